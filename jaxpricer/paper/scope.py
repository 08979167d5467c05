"""What the paper's formula can price, checked before and after `as_printed.py` runs it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import prepare_batch
from jaxpricer.pricing.settings import CLOSED_FORM
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.errors import InputError, ResolutionError
from jaxpricer.support.validation import check_type, known, nan_unless, whole_number

_MOST_OBSERVATIONS = 10_000  # Every date is in memory at once.
_MOST_STEPS = 1024
_TOLERANCE = 5e-7  # Relative. It is on the estimated error, which can be half of the true one.
_ROUNDING = 1e-7  # Variance points, for a strike that is all but zero.


def checked_inputs(
    model: Model, state: State, swap: VarianceSwap, steps: int
) -> tuple[Model, PricingState, Array, Array, int]:
    """The model, the state, the times of the observations, that of payment, and the steps."""
    check_type("swap", swap, VarianceSwap)
    model, today, terms = prepare_batch(model, state, swap)
    count = known(swap.observations) if swap.times is None else np.asarray(len(swap.times) - 1)
    if count is None:
        raise InputError("observations is traced, but fixes a shape. Keep it out of jit and vmap")
    for what, is_given in {
        "jumps": model.jumps is not None,
        "second factor": model.second_factor is not None,
        "log returns": swap.returns == "log",
        "cap": swap.cap is not None,
        "batch of states or swaps": np.ndim(today.variance) or np.ndim(swap.maturity),
        f"more than {_MOST_OBSERVATIONS:,} observations": count.max() > _MOST_OBSERVATIONS,
    }.items():
        if is_given:
            raise InputError(f"the paper's formula takes no {what}. Use jaxpricer.fair_strike")
    if whole_number("steps", steps, 4, _MOST_STEPS) % 4:
        raise InputError(f"steps is {steps}, but must be a multiple of 4")
    even = jnp.linspace(swap.start, swap.maturity, int(count) + 1)
    # Under `jit`, a term of the swap that breaks a rule has been made NaN.
    is_spoilt = jnp.isnan(jnp.hstack(jax.tree.leaves(terms))).any()
    is_valid = model.is_valid() & today.is_valid() & ~is_spoilt
    times = nan_unless(is_valid, even if swap.times is None else jnp.asarray(swap.times))
    return model, today, times, times[-1] + swap.settlement_lag, int(steps)


def needs_more_steps(K: Array, error: Array, steps: int) -> bool:
    """Whether the error is known to be too large, and four times the steps are allowed."""
    return bool(known(jnp.abs(error) > _allowed_error(K))) and 4 * steps <= _MOST_STEPS


def checked_strike(K: Array, error: Array, model: Model, state: State, swap: VarianceSwap) -> Array:
    """K if its estimated error is small. Otherwise an error, or under `jit` NaN."""
    strike = nan_unless(jnp.abs(error) <= _allowed_error(K), K)
    if (value := known(strike)) is not None and not np.isfinite(value):
        # An ODE solver cannot tell a pole from a steep rise. The tuned path can, and raises.
        fair_strike(model, state, swap, CLOSED_FORM)
        raise ResolutionError("the paper's formula is not accurate here. Use jaxpricer.fair_strike")
    return strike


def _allowed_error(K: Array) -> Array:
    return _TOLERANCE * K + _ROUNDING
