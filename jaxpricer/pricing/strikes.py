"""The fair strike of a variance swap."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import VARIANCE_POINTS, Returns, VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.numerics.autodiff import reversible
from jaxpricer.numerics.compilation import compiled
from jaxpricer.pricing.dispatch import (
    Spot,
    chosen,
    float64,
    prepare,
    raise_on_failure,
    require_float64,
)
from jaxpricer.pricing.periods import EvenPeriods, UnevenPeriods, squared_returns
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix
from jaxpricer.dynamics.state import State
from jaxpricer.support.validation import Numbers, check_type, common_shape, is_traced, nan_unless

SECOND_MOMENT = "the second moment of a return"

# Nothing cancels as periods shrink, so this many of them are the continuous limit to rounding.
_CONTINUOUS = 1e15


def fair_strike(
    model: Model, state: State, swap: VarianceSwap, numerics: Numerics | None = None
) -> Array:
    """The strike, in variance points, at which the swap is worth nothing today.

        K = 100^2 / (maturity - start) * sum_j E[return_j^2]

    The expectation is under the measure of the bond that matures when the swap pays. A batch of
    states or swaps gives an array of strikes.

    Raises:
        InputError: For invalid input. Under `jit` or `vmap` that lane is NaN instead.
        InfiniteMomentError: If a simple return has no second moment. The lane is inf.
        ResolutionError: If the tolerance cannot be met. The lane is NaN.

    >>> import jaxpricer as jp
    >>> model, state = jp.paper_example()
    >>> round(float(fair_strike(model, state, VarianceSwap(maturity=1, observations=52))), 4)
    496.4002
    """
    numerics = chosen(numerics)
    vector = pack(model, state, swap)
    if vector is not None:
        strike = _PACKED_STRIKE[numerics.riccati](vector, model.regimes, swap.returns, numerics)
    else:
        strike = evaluate_batch(strike_of, model, state, swap, numerics)
    return raise_on_failure(strike, SECOND_MOMENT)


def strike_of(
    model: Model,
    spot: Spot,
    periods: EvenPeriods | UnevenPeriods,
    years: Array,
    returns: Returns,
    numerics: Numerics,
) -> Array:
    """One strike from prepared input. It never raises, and allows forward mode only."""
    squares, bonds = squared_returns(model, spot.variance, spot.rate, periods, returns, numerics)
    return VARIANCE_POINTS / years * mix(squares, bonds, spot.probabilities)


def pack(model: Model, state: State, swap: VarianceSwap) -> np.ndarray | None:
    """All input as one vector, or None for a trace, a batch or an uneven swap."""
    require_float64()
    check_type("model", model, Model)
    check_type("state", state, State)
    check_type("swap", swap, VarianceSwap)
    if model._packed is None or state._packed is None or swap._packed is None:
        return None
    return np.concatenate((model._packed, state._packed_for(model), swap._packed))


def unpack(vector: Array, regimes: int) -> tuple[Model, Spot, EvenPeriods, Array]:
    model, rest = Model._unpack(vector, regimes)
    return model, Spot(rest[0], rest[1], rest[2:-4]), *_even_periods(*rest[-4:])


def evaluate_batch(
    kernel: Callable[..., Array], model: Model, state: State, swap: VarianceSwap, numerics: Numerics
) -> Array:
    """Run a function with the arguments of `strike_of` on input that `pack` cannot hold."""
    model, spot = prepare(model, state)
    common_shape(state=np.shape(spot.variance), swap=np.shape(swap.maturity))
    return _over_batch(kernel, model, spot, *_prepare_swap(swap), swap.returns, numerics)


def _prepare_swap(swap: VarianceSwap) -> tuple[EvenPeriods | UnevenPeriods, Array]:
    """The swap's periods and their total length, which is NaN where a traced swap is invalid."""
    swap._verify()
    maturity, number, start, lag = (float64(getattr(swap, name)) for name in swap._leaves[:4])
    if is_traced(swap):
        maturity = nan_unless(swap._valid(), maturity)
    if swap.times is None:
        return _even_periods(maturity, number, start, lag)
    # Padding to a few sizes keeps each new schedule from compiling anew.
    size = next(size for size in (64, 1024, 16_384, 131_072) if size >= len(swap.times))
    times = float64(swap.times)
    padded = (jnp if is_traced(times) else np).pad(times, (0, size - len(times)))
    periods = UnevenPeriods(padded, float64(len(times) - 1), times[-1] + lag)
    # An uneven swap moves with its times alone.
    return periods, (times[-1] - times[0]) + 0 * maturity


def _even_periods(
    maturity: Numbers, observations: Numbers, start: Numbers, lag: Numbers
) -> tuple[EvenPeriods, Numbers]:
    if is_traced(observations):
        number = jax.lax.stop_gradient(jnp.minimum(observations, _CONTINUOUS))
    else:
        number = np.minimum(observations, _CONTINUOUS)
    years = maturity - start
    return EvenPeriods(start, years / number, number, maturity + lag), years


def _packed_strike(vector: Array, regimes: int, returns: Returns, numerics: Numerics) -> Array:
    return strike_of(*unpack(vector, regimes), returns, numerics)


# The default solver is the one that must start quickly; the closed form is the one for hot loops.
_PACKED_STRIKE = {
    "diffrax": compiled(1, 2, 3)(_packed_strike),
    "closed_form": compiled(1, 2, 3, one_kernel=True)(_packed_strike),
}


@compiled(0, 5, 6)
def _over_batch(
    kernel: Callable[..., Array],
    model: Model,
    spot: Spot,
    periods: EvenPeriods | UnevenPeriods,
    years: Array,
    returns: Returns,
    numerics: Numerics,
) -> Array:
    def one(variance: Array, rate: Array, chances: Array, years: Array, *fields: Array) -> Array:
        spot = Spot(variance, rate, chances)
        result = reversible(kernel)(
            model, spot, type(periods)(*fields), years, returns=returns, numerics=numerics
        )
        return nan_unless(model._valid() & spot.valid(), result).ravel()

    fields = "(),(),(),(),()" if isinstance(periods, EvenPeriods) else "(m),(),()"
    results = jnp.vectorize(one, signature=f"(),(),(n),(),{fields}->(k)")(*spot, years, *periods)
    return results[..., 0] if results.shape[-1] == 1 else results
