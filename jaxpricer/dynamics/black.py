"""Black's model, the language in which option prices are quoted.

With x = -|ln(K / F)| and s the volatility times the root of the time, the out-of-the-money option
is worth discount sqrt(F K) b, where

    b = exp(x / 2) N(x / s + s / 2) - exp(-x / 2) N(x / s - s / 2).
"""

import math
from functools import reduce
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jaxpricer.compilation.programs import compiled
from jaxpricer.support.padding import padded_size
from jaxpricer.support.validation import (
    FINITE,
    POSITIVE,
    Numbers,
    Rule,
    as_numbers,
    check_choice,
    common_shape,
    is_traced,
    nan_unless,
    option_signs,
    require,
    require_float64,
)

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MAX_STEPS = 100


def implied_volatility(
    price: Numbers,
    forward: Numbers,
    strike: Numbers,
    maturity: Numbers,
    discount: Numbers = 1.0,
    kind: Numbers = "call",
    *,
    errors: Literal["raise", "nan"] = "raise",
) -> Array:
    """The volatility at which Black's formula gives a price. Arrays broadcast.

    Args:
        price: The option's price, in the units of the forward.
        forward: The underlying's forward to the expiry.
        strike: In the same units.
        maturity: In years.
        discount: The price of 1 paid at the expiry.
        kind: "call" or "put", or an array of them.
        errors: With "nan", a row with a bad or missing number is NaN, and does not stop the rest.

    Returns:
        A decimal. It is zero for a price at its discounted intrinsic value.

    Raises:
        InputError: For a price below that value, or not below the discounted forward (for a put,
            the strike). Under `jit` or `vmap` that entry is NaN instead.

    Example:
        >>> import jaxpricer as jp
        >>> print(f"{jp.implied_volatility(7.965567, forward=100, strike=100, maturity=1):.6f}")
        0.200000
    """
    require_float64()
    terms = {"forward": forward, "strike": strike, "maturity": maturity, "discount": discount}
    check_choice("errors", errors, ("raise", "nan"))
    terms = {name: as_numbers(name, value) for name, value in terms.items()}
    price, sign = as_numbers("price", price), option_signs(kind)
    shapes = {name: np.shape(value) for name, value in terms.items()}
    common_shape(price=np.shape(price), **shapes, kind=sign.shape)
    forward, strike, maturity, discount = terms.values()

    xp = jnp if is_traced(price, terms) else np
    rules = [POSITIVE.applied_to(*term) for term in terms.items()]
    rules.append(FINITE.applied_to("price", price))
    with np.errstate(all="ignore"):  # The rules catch whatever would warn here.
        # At the money both kinks must fall on one side, or their derivatives would not cancel.
        log_strike = xp.log(xp.divide(strike, forward))
        intrinsic = (xp.where(log_strike < 0, 1, -1) == sign) * sign * (forward - strike)
        time_value = xp.divide(price, discount) - intrinsic
        is_enough = time_value >= -1e-15 * (forward + strike) * (intrinsic > 0)
        is_below_cap, share = time_value < xp.minimum(forward, strike), time_value / forward
    none = "or it has no implied volatility"
    rules += [
        Rule(is_enough, "price", price, f"be at least the discounted intrinsic value, {none}"),
        Rule(is_below_cap, "price", price, f"be below the discounted forward or strike, {none}"),
    ]
    for rule in rules if errors == "raise" else ():
        require(*rule)
    valid = reduce(xp.logical_and, (rule.holds for rule in rules))

    inputs = xp.broadcast_arrays(share, log_strike, maturity, valid)
    if xp is jnp:
        return _volatilities(*inputs)
    count = inputs[0].size
    size = padded_size(count, (256, 4096, 65_536))
    padded = _volatilities(*(np.resize(field, size) for field in inputs))
    return jax.device_put(np.asarray(padded)[:count].reshape(inputs[0].shape))


@compiled()
def _volatilities(time_value: Array, log_strike: Array, maturity: Array, valid: Array) -> Array:
    time_value = jnp.where(valid, time_value, 0)
    return nan_unless(valid, total_volatility(time_value, log_strike) / jnp.sqrt(maturity))


def total_volatility(time_value: Array, log_strike: Array) -> Array:
    """s, from the out-of-the-money price over discount F, and ln(K / F)."""
    is_positive = time_value > 0
    x = jnp.where(log_strike < 0, log_strike, -log_strike)
    log_b = jnp.where(
        is_positive, jnp.log(jnp.where(is_positive, time_value, 1)) - log_strike / 2, x - 1
    )
    return jnp.where(is_positive, _solve(log_b, x), 0)


def black_time_value(total: np.ndarray, log_strike: np.ndarray) -> np.ndarray:
    """The inverse of `total_volatility`, in NumPy."""
    from scipy.special import ndtr

    side = np.where(log_strike < 0, -1, 1)
    d = total / 2 - log_strike / np.maximum(total, 1e-100)
    return side * (ndtr(side * d) - np.exp(log_strike) * ndtr(side * (d - total)))


def black_price(forward: Numbers, strike: Numbers, total: Numbers, sign: Numbers) -> np.ndarray:
    """Undiscounted, in NumPy. `sign` is 1 for a call and -1 for a put."""
    time_value = forward * black_time_value(total, np.log(strike / forward))
    return time_value + np.maximum(sign * (forward - strike), 0)


def _log_price(x: Array, s: Array) -> tuple[Array, Array, Array]:
    """ln b, and its derivatives to s and to x."""
    d = x / s + s / 2
    first, second = log_ndtr(jnp.stack([d, d - s]), series_order=8)
    gap = -jnp.expm1(second - first - x)
    log_b = x / 2 + first + jnp.log(gap)
    return log_b, jnp.exp(x / 2 - d * d / 2 - log_b) / _ROOT_TWO_PI, 1 / gap - 0.5


@jax.custom_jvp
def _solve(log_b: Array, x: Array) -> Array:
    """ln b is concave and rising in s, so Newton's method climbs to the root from below."""

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, _, steps = carry
        value, slope, _ = _log_price(x, s)
        step = jnp.where(value < log_b, (log_b - value) / slope, 0)
        step = jnp.where(jnp.isfinite(step), step, 0)
        return s + step, jnp.any(step > 1e-9 * s), steps + 1

    below = jnp.maximum(-x / jnp.sqrt(-2 * log_b), _ROOT_TWO_PI * jnp.exp(log_b))
    start = (below, jnp.asarray(True), jnp.zeros((), int))
    return jax.lax.while_loop(lambda carry: carry[1] & (carry[2] < _MAX_STEPS), improve, start)[0]


@_solve.defjvp
def _implicit(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    s = _solve(*primals)
    _, to_s, to_x = _log_price(primals[1], s)
    return s, (tangents[0] - to_x * tangents[1]) / to_s
