"""Every contract's Greeks beside differences, for models on the edges of the supported range."""

import numpy as np
import pytest

import jaxpricer as jp
from jaxpricer.dynamics.layout import field_of
from jaxpricer.dynamics.parameters import from_vector

CLOSED, SPOT = jp.Numerics("closed_form"), 100.0
CONTRACTS = {
    "log swap": jp.VarianceSwap(0.25, 63, "log"),
    "simple swap": jp.VarianceSwap(0.25, 63),
    "gamma swap": jp.GammaSwap(0.25, 63),
    "capped swap": jp.VarianceSwap(0.25, 63, "log", cap=2.5),
    "volatility swap": jp.VolatilitySwap(0.25, 63),
    "capped volatility swap": jp.VolatilitySwap(0.25, 63, cap=2.5),
    "continuous capped swap": jp.VarianceSwap(0.25, np.inf, "log", cap=2.5),
    "variance call": jp.VarianceOption([500.0, 3000.0], 0.25, 63),
    "european": jp.EuropeanOption([60.0, 90.0, 112.0], 0.25),
    "vix future": jp.VixFuture(0.25),
    "vix option": jp.VixOption([6.0, 26.0, 70.0], 0.25),
}
# Each edge, as changes to the model or to the state.
EDGES = {
    "no jumps": {"intensity": 0.0},
    "one size": {"volatility": 0.0},
    "no variance today": {"variance": 0.0},
    "no variance": {"variance": 0.0, "theta": [0.0, 0.0]},
    "no noise": {"sigma": 0.0},
    "no reversion": {"kappa": 0.0},
    "fast": {"kappa": 50.0},
    "rho -1": {"rho": -1.0},
    "rho 1": {"rho": 1.0},
    "no switching": {"generator": np.zeros((2, 2))},
    "no rate": {"rate": 0.0, "alpha": 0.0, "eta": 0.0},
}
# The move in each input by which an error in its derivative is judged.
MOVES = {"kappa": 1, "alpha": 1, "generator": 1, "jumps.intensity": 1, "sigma": 0.3, "rho": 0.3}
OTHER_MOVES = 0.03


def market(rng, *edges):
    """A random model and state, moved onto these edges."""
    rates = rng.uniform(0.5, 3, 2)
    drawn = {
        **{"kappa": rng.uniform(1, 5), "theta": rng.uniform(0.02, 0.08, 2)},
        **{"sigma": rng.uniform(0.2, 0.9), "rho": rng.uniform(-0.8, 0)},
        **{"alpha": 1.0, "beta": [0.03, 0.05], "eta": 0.05, "dividend_yield": 0.01},
        **{"generator": rates[:, None] * (1 - 2 * np.eye(2)), "variance": rng.uniform(0.02, 0.06)},
        **{"rate": 0.03, "intensity": rng.uniform(0.2, 1), "mean": rng.uniform(-0.3, -0.1)},
        "volatility": rng.uniform(0.1, 0.2),
    }
    for edge in edges:
        drawn |= EDGES[edge]
    state = jp.State(drawn.pop("variance"), drawn.pop("rate"))
    jumps = jp.Jumps(*map(drawn.pop, ("intensity", "mean", "volatility")))
    return jp.Model(**drawn, jumps=jumps), state


def price(model, state, contract, spot=SPOT):
    if isinstance(contract, jp.VixFuture):
        return np.asarray(jp.vix_future(model, state, contract.maturity, CLOSED))
    if isinstance(contract, jp.EuropeanOption):
        return np.asarray(jp.option_price(model, state, contract, CLOSED, spot=spot))
    pricer = jp.option_price if hasattr(contract, "strike") else jp.fair_strike
    return np.asarray(pricer(model, state, contract, CLOSED))


def slopes_and_differences(model, state, contract):
    """By input, the two as changes for a typical move."""
    spot = SPOT if contract.needs_spot else None
    greeks = jp.greeks(model, state, contract, CLOSED, spot=spot)
    inputs = np.append(model.to_vector(), [state.variance, state.rate])
    found = {}
    for name, unit in zip(greeks.names, np.eye(len(inputs)), strict=True):
        move = MOVES.get(field_of(name), OTHER_MOVES)
        # One-sided and of second order. The edge itself is left out, as a price there may be
        # clipped to its bound.
        step = 0.0005 * move * (-1 if name == "rho" and model.rho > 0 else 1)
        near, middle, far = (
            price(from_vector(x[:-2], model), jp.State(*x[-2:]), contract)
            for x in (inputs + n * step * unit for n in (1, 2, 3))
        )
        difference = (8 * middle - 5 * near - 3 * far) / (2 * step)
        found[name] = move * _field(greeks, name), move * difference
    if spot:
        down, level, up = (price(model, state, contract, SPOT + h) for h in (-0.1, 0, 0.1))
        found["delta"] = 10 * greeks.delta, 10 * (up - down) / 0.2
        found["gamma"] = 100 * greeks.gamma, 100 * (up - 2 * level + down) / 0.01
    return found


def _field(greeks, name):
    field, _, index = name.rstrip("]").partition("[")
    holder = greeks.jumps if field.startswith("jumps.") else greeks
    slopes = np.asarray(getattr(holder, field.removeprefix("jumps.")))
    return slopes[(..., *map(int, index.split(",")))] if index else slopes


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTRACTS)
def test_greeks_match_differences_on_the_edges(name):
    rng = np.random.default_rng(19)
    # With no variance and no spread of jumps either, a root or a kink has no derivative.
    smooth = [edge for edge in EDGES if edge != "no variance"]
    cases = [*zip(EDGES), *(rng.choice(smooth, 2, replace=False) for _ in range(4))]
    if "capped" in name:  # Its fair strike may then be near zero, and too curved for differences.
        cases.remove(("no variance",))
    for edges in cases:
        found = slopes_and_differences(*market(rng, *edges), CONTRACTS[name])
        largest = max(np.abs(difference).max() for _, difference in found.values())
        for input_name, (slope, difference) in found.items():
            message = f"{input_name} with {', '.join(edges)}"
            np.testing.assert_allclose(slope, difference, 0, 0.005 * largest, err_msg=message)


@pytest.mark.slow
@pytest.mark.parametrize("years", [1 / 252, 1.0])
def test_with_no_variance_a_european_has_no_gamma(years):
    model, state = market(
        np.random.default_rng(0), "no variance", "no jumps", "no rate", "no noise"
    )
    calls = jp.EuropeanOption([60.0, 95.0, 105.0], years)
    greeks = jp.greeks(model, state, calls, CLOSED, spot=SPOT)
    np.testing.assert_allclose(greeks.gamma, 0, atol=1e-6)
    np.testing.assert_allclose(greeks.delta, np.exp(-0.01 * years) * np.array([1, 1, 0]), atol=1e-7)
    np.testing.assert_allclose(greeks.variance, 0, atol=1e-3)
