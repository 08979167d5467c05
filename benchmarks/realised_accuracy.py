"""Caps, volatility swaps and options against simulation, on seeded market-like models.

`python benchmarks/realised_accuracy.py [FAMILY [CASES]]`. See `FAMILIES`. Errors are in
volatility points.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import jaxpricer as jp
from jaxpricer.simulation.squares import SquaredReturns

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models import build, fitted_factor, market_like

# Years, observations and start. The first two are the coarsest sampling that is promised.
SCHEDULES = [
    (1 / 12, 21, 0),
    (0.5, 26, 0),
    (0.25, 63, 0.25),
    (0.5, 26, 0),
    (1, 252, 0),
    (1, 52, 0),
]
CAP = 2.5
PILOT_PATHS, WANTED_ERROR, MOST_PATH_STEPS = 20_000, 0.004, 6e8
FAMILIES = ("market", "high-sigma", "two-factors")
NAMES = ("volatility", "capped volatility", "capped variance", "put 0.5", "call 1", "call 2")


def draw(family: str, rng: np.random.Generator) -> tuple[jp.Model, jp.State]:
    """Sigma up to 1.5; or one factor like a fit's second, with sigma up to 5; or both."""
    parameters, state = market_like(rng)
    if family == "high-sigma":
        factor, variance = fitted_factor(rng)
        parameters |= {
            "kappa": factor["kappa"],
            "sigma": min(factor["sigma"], 5),
            "rho": factor["rho"],
        }
        state = state.replace(variance=variance)
    elif family == "two-factors":
        parameters["second_factor"], variance = fitted_factor(rng)
        state = state.replace(second_variance=variance)
    return build(parameters), state


def steps_a_year(model: jp.Model) -> float:
    """Enough that the simulation's own bias is well under its noise."""
    return max(756, *(40 * factor.sigma**2 for factor in model.variance_factors))


def compare(
    model: jp.Model, state: jp.State, schedule: tuple, returns: str, paths: int, key: int
) -> np.ndarray:
    """Two rows over NAMES: the formula less the simulation, and the standard error."""
    years, count, start = schedule
    dates = {"maturity": start + years, "observations": count, "start": start, "returns": returns}
    dates["settlement_lag"] = 2 / 252
    plain = jp.VarianceSwap(**dates)
    swaps = (
        plain,
        jp.VolatilitySwap(**dates),
        jp.VolatilitySwap(**dates, cap=CAP),
        plain.replace(cap=CAP),
    )
    mean, root, capped_root, capped = (float(jp.fair_strike(model, state, s)) for s in swaps)
    strikes, signs = mean * np.array([0.5, 1, 2]), np.array([-1, 1, 1])
    options = jp.VarianceOption(strikes, kind=["put", "call", "call"], **dates)
    prices = jp.option_price(model, state, options) / jp.bond_price(model, state, plain.payment)

    def gaps(variance: np.ndarray) -> list[np.ndarray]:
        """Each has mean zero if the formula is right. The last two are for the estimate."""
        return [
            root - np.sqrt(variance),
            capped_root - np.minimum(np.sqrt(variance), CAP * capped_root),
            capped - np.minimum(variance, CAP**2 * capped),
            *(prices[:, None] - np.maximum(signs[:, None] * (variance - strikes[:, None]), 0)),
            variance - mean,
            1 + 0 * variance,
            variance > (CAP * capped_root) ** 2,
            variance > CAP**2 * capped,
        ]

    squares = SquaredReturns(
        model, state, plain, paths, key, "qe", steps_a_year(model), False, None
    )
    means, covariance = squares.means(gaps, True, None)
    # The exact variance strike is one more control.
    slopes = covariance[:6, 6] / covariance[6, 6]
    errors = np.sqrt(np.abs(np.diag(covariance)[:6] - slopes * covariance[:6, 6]))
    bond, over = means[7], means[8:] / means[7]
    per_point = np.array([1, 1 - CAP * over[0], *[2 * np.sqrt(mean)] * 4])
    per_point[2] = 2 * np.sqrt(capped) * (1 - CAP**2 * over[1])
    return np.array([means[:6] - slopes * means[6], errors]) / (bond * per_point)


if __name__ == "__main__":
    rng, found = np.random.default_rng(13), []
    family = sys.argv[1] if sys.argv[1:] else FAMILIES[0]
    if family not in FAMILIES:
        sys.exit(f"Unknown family {family}. Choose from {', '.join(FAMILIES)}.")
    for case in range(int(sys.argv[2]) if sys.argv[2:] else 24):
        model, state = draw(family, rng)
        schedule, returns = SCHEDULES[case % 6], "simple" if case % 5 == 4 else "log"
        if family != "market" and schedule[1] < 250 * schedule[0]:
            schedule = SCHEDULES[0]  # At a high sigma, only daily sampling is promised.
        run = partial(compare, model, state, schedule, returns)
        wanted = PILOT_PATHS * (run(PILOT_PATHS, 1000 + case)[1].max() / WANTED_ERROR) ** 2
        most = MOST_PATH_STEPS / steps_a_year(model) / (schedule[0] + schedule[2])
        found.append(run(int(np.clip(wanted, PILOT_PATHS, most)), case))
        shown = " ".join(f"{gap:7.4f} ({error:.4f})" for gap, error in found[-1].T)
        print(
            f"sigma {model.variance_factors[-1].sigma:4.2f} {schedule[1]:>3} {returns:<6} {shown}",
            flush=True,
        )
    for name, gaps, errors in zip(NAMES, *np.transpose(found, (1, 2, 0)), strict=True):
        worst = np.argmax(np.abs(gaps))
        print(
            f"{name:<18} worst {gaps[worst]:7.4f} (standard error {errors[worst]:.4f}); root mean "
            f"square {np.mean(gaps**2) ** 0.5:.4f}, against {np.mean(errors**2) ** 0.5:.4f} noise"
        )
