"""Many swaps from a few, for a history that is quoted by listed expiry.

Such a history has a new maturity on almost every date. But a strike is smooth in its maturity T
and its period h: it is close to a sum of averaged exponentials,

    (1 - exp(-speed T)) / (speed T),     times 1, h or h^2,

whose speeds are kappa and those of the chain. Over all speeds these functions span only about
twenty dimensions. A pivoted QR factorisation picks as many of the quoted swaps, and each other
swap is a fixed combination of those. `confirmed` then measures the error at the optimum.
"""

from dataclasses import replace

import jax
import numpy as np
from jax import Array
from scipy.linalg import qr, solve_triangular

from jaxpricer.compilation.programs import compiled
from jaxpricer.fitting.instruments import Instruments, PriceTerms, model_strikes
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.search import Search

MOST_PRICED = 32
"""Up to this many swaps are each priced directly."""

_LARGEST_ERROR = 1000  # Times rtol, in volatility points.
_FASTEST = 200.0
_TURNING = 0.6  # A chain of three regimes oscillates at most this fast, for its speed of decay.


def interpolated(instruments: Instruments, tolerance: float) -> Instruments:
    """The same instruments, with only enough swaps priced to meet about this relative error."""
    maturities, observations = instruments.maturities, instruments.observations
    if len(maturities) <= MOST_PRICED:
        return instruments
    triangle, order = qr(_shapes(maturities, observations).T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    rank = np.count_nonzero(sizes > tolerance * sizes[0])
    if rank >= len(maturities):
        return instruments
    combinations = np.empty((len(maturities), rank))
    combinations[order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    return instruments._replace(
        maturities=maturities[order[:rank]],
        observations=observations[order[:rank]],
        combinations=combinations,
        quoted_maturities=maturities,
    )


def confirmed(
    search: Search, objective: Objective, point: Point, quoted: Instruments
) -> tuple[Objective, Point, list[str]]:
    """Check interpolated strikes against exact ones, which then take their place.

    If the error is too large, the fit goes on with more swaps priced, and at last with all.
    """
    rtol = objective.numerics.rtol
    for tolerance in (rtol / 100, None):
        if objective.instruments.combinations is None:
            break
        exact, fitted = _exact_strikes(objective, point, quoted), np.array(point.days.fitted)
        swaps = slice(exact.shape[1])
        error = np.abs(exact - fitted[:, swaps])[objective.days.scale[:, swaps] > 0].max()
        if error <= _LARGEST_ERROR * rtol:
            fitted[:, swaps] = exact
            remark = (
                f"The search priced {len(objective.instruments.maturities)} of the "
                f"{len(quoted.maturities):,} maturities and interpolated the rest, to within "
                f"{error:.0e} volatility points. The results are priced exactly."
            )
            return objective, point._replace(days=point.days._replace(fitted=fitted)), [remark]
        finer = quoted if tolerance is None else interpolated(quoted, tolerance)
        objective = replace(objective, instruments=finer)
        point = search.resume(objective, point)
    return objective, point, []


def _exact_strikes(objective: Objective, point: Point, quoted: Instruments) -> np.ndarray:
    """The strikes in `point.days.fitted`, with every swap in `quoted` priced directly."""
    few = objective.instruments
    count, rank = few.combinations.shape
    blocks = []
    # Blocks of the interpolation's own shape reuse its compiled program.
    for first in range(0, count, rank):
        swaps = np.minimum(np.arange(first, first + rank), count - 1)
        block = few._replace(
            maturities=quoted.maturities[swaps],
            observations=quoted.observations[swaps],
            combinations=np.eye(count, rank),
            quoted_maturities=np.resize(quoted.maturities[swaps], count),
        )
        terms, _ = replace(objective, instruments=block).price_terms(point.w)
        blocks.append([np.asarray(field)[:rank] for field in terms[:2]])
    strike_terms, weights = map(np.concatenate, zip(*blocks, strict=True))
    exact = PriceTerms(strike_terms, weights, terms.bonds)
    return np.asarray(_strikes_by_date(exact, quoted, objective.days.swaps, point.days.state))


@compiled()
def _strikes_by_date(
    terms: PriceTerms, instruments: Instruments, swaps: Array, states: Array
) -> Array:
    return jax.vmap(model_strikes, (None, None, 0, 0))(terms, instruments, swaps, states)


def _shapes(maturities: np.ndarray, observations: np.ndarray) -> np.ndarray:
    """One column for each function of (T, h) that a strike may be made of."""
    decays = np.geomspace(0.03 / maturities.max(), _FASTEST, 40)
    speeds = np.concatenate([[1e-9], decays, decays[decays < _FASTEST / 2] * (1 + _TURNING * 1j)])
    maturity, period = maturities[:, None], (maturities / observations)[:, None]
    continuous = -np.expm1(-speeds * maturity) / (speeds * maturity)
    sampled = continuous * speeds * period / -np.expm1(-speeds * period)
    shapes = np.hstack([continuous, continuous * period, sampled * period, sampled * period**2])
    return np.hstack([shapes.real, shapes.imag])
