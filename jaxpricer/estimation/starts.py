"""Where the search for an estimate starts."""

import numpy as np
import pandas as pd

from jaxpricer.estimation.coordinates import USUAL_RHO, Coordinates
from jaxpricer.estimation.history import UNLABELLED, History, Panel
from jaxpricer.market.by_date import first_present

_SPEED, _RATE_SPEED = 2.0, 0.3
_SPREAD = 0.3  # Of the random moves in each coordinate.
# The shares of the dates that lie beyond the lowest regime's level, and beyond the highest's. A
# rare regime needs a small share, and a history with a crash needs a large one.
_TAILS = (0.03, 0.1, 0.01)


def origins(coordinates: Coordinates, history: History, count: int, seed: int) -> list[np.ndarray]:
    """The usual start, and seeded moves from its variants."""
    generator = np.random.default_rng(seed)
    variants = (
        usual_start(coordinates, history, _TAILS[i % len(_TAILS)], is_first_factor_slow=i % 2 == 0)
        for i in range(count)
    )
    return [next(variants), *(generator.normal(variant, _SPREAD) for variant in variants)]


def usual_start(
    coordinates: Coordinates,
    history: History,
    tail: float = _TAILS[0],
    is_first_factor_slow: bool = True,
) -> np.ndarray:
    """Usual values for an equity index, with each regime's levels taken from the data."""
    n, k = coordinates.regimes, coordinates.factors
    speeds = np.array([_SPEED] if k == 1 else [1.0, 6.0] if is_first_factor_slow else [6.0, 1.0])
    thetas = _regime_levels(history.strikes, _SPEED, history.labels, n, tail)
    second_theta = (k - 1) * thetas.min() / 2
    values = {
        "speed": speeds,
        "real_speed": speeds,
        "inflow": speeds[0] * (thetas - second_theta),
        "second_inflow": speeds[-1] * second_theta,
        "sigma": np.sqrt(speeds * thetas.mean()),
        # From quick switches and a tight fit, the search tends to give up on a regime.
        "switching": 0.3 / max(n - 1, 1),
        "quote_noise": 0.1,
        "level": 1.0,
    }
    if history.yields is not None:
        betas = _regime_levels(history.yields, _RATE_SPEED, history.labels, n, tail)
        values |= {"alpha": _RATE_SPEED, "real_alpha": _RATE_SPEED, "eta": 0.05}
        values |= {"rate_inflow": _RATE_SPEED * betas, "yield_noise": 0.003}
    places = coordinates.places
    point = np.zeros(max(place.stop for place in places.values()))
    for name, value in values.items():
        if len(point[places[name]]):
            point[places[name]] = np.log(value)
    point[places["rho"]] = np.arctanh(USUAL_RHO)
    return point


def _regime_levels(
    panel: Panel, speed: float, labels: np.ndarray, regimes: int, tail: float
) -> np.ndarray:
    """Spread over the range of the dates' long-run levels, or the median of a regime's own."""
    rows = panel.is_quoted.any(axis=1)
    implied = _long_run_levels(panel, rows, speed)
    low, high = np.quantile(implied, [tail, 1 - tail] if regimes > 1 else [0.5, 0.5])
    levels = np.geomspace(low, max(high, low * 1.2 ** (regimes - 1)), regimes)
    for regime in set(labels[rows]) - {UNLABELLED}:
        levels[regime] = np.median(implied[labels[rows] == regime])
    return levels


def _long_run_levels(panel: Panel, rows: np.ndarray, speed: float) -> np.ndarray:
    """Where each date's curve would settle at this speed, from its shortest and longest quotes."""

    def ends(by_quote: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        quoted = np.where(panel.is_quoted, by_quote, np.nan)[rows]
        return first_present(quoted), first_present(quoted[:, ::-1])

    fading = speed * panel.maturities[panel.columns]
    short, long = ends(panel.values)
    kept_in_short, kept_in_long = ends(-np.expm1(-fading) / fading)  # Of today's level.
    levels = long + (long - short) * kept_in_long / np.maximum(kept_in_short - kept_in_long, 0.1)
    steady = pd.Series(levels).rolling(11, center=True, min_periods=1).median()
    return np.maximum(steady.to_numpy(), 0.002)
