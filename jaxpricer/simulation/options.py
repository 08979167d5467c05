"""Monte Carlo prices of options and VIX futures, which take no number from the formulas."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.options import EuropeanOption, VixFuture, VixOption
from jaxpricer.contracts.sampling import Sampled
from jaxpricer.contracts.variance_option import VarianceOption
from jaxpricer.dynamics.black import black_time_value
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.parallel import Devices, Progress, map_chunks
from jaxpricer.simulation.keys import known_key_data, wrap_key
from jaxpricer.simulation.schemes import (
    CHUNK,
    MAX_PATHS,
    Grid,
    Scheme,
    advance,
    log_return,
    make_grid,
    start_paths,
)
from jaxpricer.simulation.squares import SquaredReturns, require_finite_mean
from jaxpricer.support.clock import VIX_WINDOW
from jaxpricer.support.errors import InputError, ResolutionError
from jaxpricer.support.validation import POSITIVE, Numbers, is_traced, one_number, whole_number

_STRIKES_AT_ONCE = 256


class SimulatedPrice(NamedTuple):
    """What `simulate_price` returns: estimates, with their standard errors.

    Attributes:
        value: The estimate, in the units and the shape of the contract's price.
        standard_error: Of each estimate. It leaves out the bias of the time step.
        paths: How many were simulated.
        steps: The time steps in each.

    Example:
        >>> import jaxpricer as jp
        >>> calls = jp.EuropeanOption(strike=[90, 100, 110], maturity=1)
        >>> jp.simulate_price(*jp.paper_example(), calls, paths=10_000, spot=100).value.shape
        (3,)
    """

    value: Numbers
    standard_error: Numbers
    paths: int
    steps: int


class _Ends(NamedTuple):
    """Each path at expiry. Its log return is normal, with this mean and variance."""

    mean: Numbers
    return_variance: Numbers
    regime: Numbers
    discount: Numbers
    variances: Numbers  # A row for v, and one for any w.


def simulate_price(
    model: Model,
    state: State,
    contract: EuropeanOption | VixOption | VixFuture | VarianceOption,
    paths: int = 200_000,
    key: Array | int = 0,
    *,
    spot: float | None = None,
    scheme: Scheme = "qe",
    steps_per_year: float | None = None,
    devices: Devices = None,
    progress: Progress | None = None,
) -> SimulatedPrice:
    """A Monte Carlo estimate of `option_price` or `vix_future`.

    The strikes of one expiry share their paths. For a European, the price's own noise is averaged
    out exactly.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        contract: A `EuropeanOption`, `VixOption`, `VixFuture` or `VarianceOption`.
        paths, key, scheme, steps_per_year, devices, progress: As in `simulate_strike`.
        spot: Today's price, for a `EuropeanOption`.

    Returns:
        A `SimulatedPrice`.

    Example:
        >>> import jaxpricer as jp
        >>> call = jp.EuropeanOption(strike=100, maturity=1)
        >>> found = jp.simulate_price(*jp.paper_example(), call, paths=10_000, spot=100)
        >>> print(f"{found.value:.1f}, with a standard error of {found.standard_error:.2f}")
        11.5, with a standard error of 0.05
    """
    if isinstance(contract, VarianceOption) and not is_traced(contract):
        contract.check_spot(spot)
        stepping = (paths, key, scheme, steps_per_year, False, devices)
        return _variance_options(model, state, contract, stepping, progress)
    model, today = prepare_one(model, state)
    if not isinstance(contract, EuropeanOption | VixOption | VixFuture) or is_traced(contract):
        raise InputError(
            "contract must be a concrete EuropeanOption, VixOption, VixFuture or VarianceOption"
        )
    contract.check_if_rebuilt()
    contract.check_spot(spot)
    spot = 1.0 if spot is None else one_number("spot", spot, POSITIVE)
    paths, key_data = whole_number("paths", paths, 100, MAX_PATHS), known_key_data(key)
    maturities, strikes, signs = np.broadcast_arrays(
        contract.maturity, getattr(contract, "strike", 0.0), getattr(contract, "signs", 1.0)
    )
    a, b = _vix_coefficients(model)

    def payoffs(ends: _Ends, strikes: np.ndarray, signs: np.ndarray) -> np.ndarray:
        if isinstance(contract, EuropeanOption):
            level, time_value = _given_the_other_paths(ends, spot, strikes)
        else:
            level, time_value = 100 * np.sqrt(a @ ends.variances + b[ends.regime.astype(int)]), 0
        discount = 1 if isinstance(contract, VixFuture) else ends.discount
        return discount * (np.maximum(signs * (level - strikes), 0) + time_value)

    expiries, sums, steps = np.unique(maturities), np.zeros((2, maturities.size)), 0
    for done, expiry in enumerate(expiries):
        grid = make_grid(model, np.array([expiry]), scheme, steps_per_year)
        rows, steps = np.flatnonzero(maturities == expiry), int(grid.steps[0])
        firsts = range(0, paths, CHUNK)
        chunks = ((model, today, grid, key_data, first // CHUNK) for first in firsts)
        for first, found in zip(firsts, map_chunks(_ends, (scheme,), chunks, devices), strict=True):
            mean, variance, regime, discount, *variances = found[:, : paths - first]
            ends = _Ends(mean, variance, regime, discount, np.array(variances))
            for some in np.split(rows, range(_STRIKES_AT_ONCE, len(rows), _STRIKES_AT_ONCE)):
                paid = payoffs(ends, strikes.flat[some][:, None], signs.flat[some][:, None])
                sums[:, some] += [paid.sum(axis=1), (paid**2).sum(axis=1)]
            if progress:
                progress(done * paths + first + len(ends.mean), len(expiries) * paths)
    if not np.isfinite(sums).all():
        raise ResolutionError("the simulated prices overflow; the model's moments are too large")
    mean, square = sums.reshape(2, *maturities.shape) / paths
    return SimulatedPrice(
        mean, np.sqrt(np.maximum(square - mean**2, 0) / (paths - 1)), paths, steps
    )


def _variance_options(
    model: Model,
    state: State,
    options: VarianceOption,
    stepping: tuple[Any, ...],
    progress: Progress | None,
) -> SimulatedPrice:
    """Options on the same returns share their paths."""
    options.check_if_rebuilt()
    dates = {name: getattr(options, name) for name in Sampled.number_names}
    strikes, signs, *columns = np.broadcast_arrays(options.strike, options.signs, *dates.values())
    by_contract = np.stack(columns, -1).reshape(-1, len(dates))
    schedules, which = np.unique(by_contract, return_inverse=True, axis=0)
    values, errors = np.zeros((2, strikes.size))
    shape, steps, count = strikes.shape, 0, 0
    for number, schedule in enumerate(schedules):
        terms = options.replace(strike=0.0, kind="call", **dict(zip(dates, schedule, strict=True)))
        squares = SquaredReturns(model, state, terms, *stepping)
        rows, steps, count = np.flatnonzero(which.ravel() == number), squares.steps, squares.paths
        if (signs.flat[rows] > 0).any():
            require_finite_mean(model, state, terms)
        for some in np.split(rows, range(_STRIKES_AT_ONCE, len(rows), _STRIKES_AT_ONCE)):
            payoffs = partial(_intrinsic, strikes.flat[some], signs.flat[some])
            values[some], covariance = squares.means(payoffs, stepping[2] == "qe", progress)
            errors[some] = np.sqrt(np.maximum(np.diag(covariance), 0))
    return SimulatedPrice(values.reshape(shape)[()], errors.reshape(shape)[()], count, steps)


def _intrinsic(strikes: np.ndarray, signs: np.ndarray, variance: Numbers) -> list[Numbers]:
    return list(np.maximum(signs[:, None] * (variance - strikes[:, None]), 0))


def _ends(chunk: tuple[Model, PricingState, Grid, Array, Array], scheme: Scheme) -> Array:
    model, state, grid, key_data, number = chunk
    start_key, step_key = jax.random.split(jax.random.fold_in(wrap_key(key_data), number))
    interval = grid.interval(0)
    now, made = advance(model, start_paths(state, start_key, CHUNK), interval, step_key, scheme)
    variances, discount = jnp.maximum(now.variances, 0), jnp.exp(-made.rate)
    return jnp.vstack(_Ends(*log_return(model, interval, made), now.regime, discount, variances))


def _given_the_other_paths(
    ends: _Ends, spot: float, strikes: np.ndarray
) -> tuple[Numbers, Numbers]:
    """Each path's forward, and Black's time value on it."""
    forward = np.maximum(spot * np.exp(ends.mean + ends.return_variance / 2), 1e-100)
    log_strikes = np.log(np.maximum(strikes, 1e-100) / forward)
    return forward, forward * black_time_value(np.sqrt(ends.return_variance), log_strikes)


def _vix_coefficients(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """(VIX / 100)^2 = a . variances + b[regime], from the linear equations that the means obey."""
    from scipy.linalg import expm

    # A row vector of the regimes' probabilities, each variance's mean, and the integral so far.
    n = model.regimes
    drift = np.zeros((n + len(model.variance_factors) + 1,) * 2)
    drift[:n, :n] = balanced_generator(model.generator)
    for i, factor in enumerate(model.variance_factors, n):
        drift[:n, i] = factor.kappa * factor.theta
        drift[i, [i, -1]] = -factor.kappa, 1
    if (jumps := model.jumps) is not None:
        drift[:n, -1] = 2 * jumps.intensity * (jumps.mean_return - jumps.mean)
    means = np.maximum(expm(VIX_WINDOW * drift)[:, -1], 0) / VIX_WINDOW
    return means[n:-1], means[:n]
