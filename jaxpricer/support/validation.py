"""Rules for numeric input, checked by raising where values are known and by masking where not."""

import datetime
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.support.errors import InputError

Numbers = Any
"""A float, a NumPy array or a JAX array. Records are built from sequences too."""

ROUNDING = 2e-3
"""Relative room for typed decimals: 0.333 + 0.333 against 0.667, or three chances of 0.333."""


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


@contextmanager
def untraced(name: str, advice: str = "") -> Iterator[None]:
    """For code that cannot be traced: replace JAX's error by one that names it."""
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
        raise InputError(
            f"{name} cannot be under jit, grad or vmap. {advice}".rstrip(". ")
        ) from None


def require_float64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "jax_enable_x64 is off, but pricing needs float64. Unset JAX_ENABLE_X64, or call "
            'jax.config.update("jax_enable_x64", True)'
        )


def known(value: Numbers) -> np.ndarray | None:
    """The numbers in a value, or None under `jit` and `vmap`. Plain `grad` still has them."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def as_numbers(name: str, value: object) -> Numbers:
    """Convert input to a float, a read-only float64 array, or a traced float64 array."""
    if type(value) is float:
        return value
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}, but its rows must be of one length") from None
    if array.dtype.kind not in "iuf" or _holds_a_boolean(value):
        raise InputError(f"{name} is {value!r}, but must hold real numbers only")
    array = array.astype(float)
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
        return float(array) if array.ndim == 0 else array
    return array


def _holds_a_boolean(value: object) -> bool:
    """NumPy would quietly turn [True, 0.5] into numbers."""
    if isinstance(value, list | tuple):
        return any(map(_holds_a_boolean, value))
    return isinstance(value, bool)


class Rule(NamedTuple):
    """Whether a named value obeys a rule, in the order that `require` takes."""

    holds: Numbers
    name: str
    value: Numbers
    text: str  # Completes "but must ...".


class Range(NamedTuple):
    """The finite numbers from `low` to `high`, and how to say so."""

    low: float
    high: float
    rule: str

    def holds(self, value: Numbers) -> Numbers:
        return (value >= self.low) & (value <= self.high) & (abs(value) < math.inf)

    def applied_to(self, name: str, value: Numbers) -> Rule:
        return Rule(self.holds(value), name, value, self.rule)

    def check(self, name: str, value: Numbers) -> None:
        require(*self.applied_to(name, value))


FINITE = Range(-math.inf, math.inf, "be a finite number")
NON_NEGATIVE = Range(0.0, math.inf, "be finite and not negative")
POSITIVE = Range(1e-300, math.inf, "be finite and positive")
CORRELATION = Range(-1.0, 1.0, "lie between -1 and 1")


def require(holds: Numbers, name: str, value: Numbers, rule: str) -> None:
    """Raise for the first entry that breaks a rule. Does nothing under `jit` or `vmap`."""
    if holds is True:
        return
    verdicts, values = known(holds), known(value)
    if verdicts is None or values is None or verdicts.all():
        return
    index = np.unravel_index(np.argmin(verdicts), verdicts.shape)
    position = "".join(f"[{i}]" for i in index)
    culprit = np.broadcast_to(values, verdicts.shape)[index]
    raise InputError(f"{name}{position} is {culprit:.12g}, but must {rule}")


def checked(name: str, value: object, allowed: Range) -> Numbers:
    numbers = as_numbers(name, value)
    allowed.check(name, numbers)
    return numbers


def one_number(name: str, value: object, allowed: Range) -> float:
    number = checked(name, value, allowed)
    if not isinstance(number, float):
        raise InputError(f"{name} is {value!r}, but must be one number that is not traced")
    return number


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """A count that fixes a shape or a loop, and so cannot be traced."""
    number = as_numbers(name, value)
    if not (isinstance(number, float) and low <= number <= high and number.is_integer()):
        raise InputError(f"{name} is {value!r}, but must be a whole number from {low} to {high:,}")
    return int(number)


def check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}, but must be a {kind.__name__}")


def check_choice(name: str, value: object, choices: Iterable[str], listed: bool = True) -> None:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        by_case = {option.lower(): option for option in options}
        close = get_close_matches(str(value).lower(), by_case, n=1)
        hint = f". Did you mean {by_case[close[0]]!r}?" if close else ""
        rule = f"but must be one of {', '.join(options)}" if listed else "which is not known"
        raise InputError(f"{name} is {value!r}, {rule}{hint}")


def option_signs(kind: object) -> np.ndarray:
    """1 for each "call" and -1 for each "put", from one of them or an array."""
    kinds = np.asarray(kind, object)
    signs = np.asarray(1.0 * (kinds == "call") - (kinds == "put"))
    if not signs.all():
        check_choice("kind", kinds[signs == 0][0], ("call", "put"))
    return signs


def as_date(name: str, value: object) -> datetime.date:
    """A date from a date, a timestamp or ISO text, which cannot swap day and month."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    with suppress(ValueError, TypeError):
        if isinstance(value, str):
            return datetime.date.fromisoformat(value.strip())
        if isinstance(value, datetime.date):
            return datetime.date(value.year, value.month, value.day)
    raise InputError(f"{name} is {value!r}, but must be a date such as 2020-03-31")


def spread_to(name: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    numbers = as_numbers(name, value)
    try:
        return np.broadcast_to(numbers, shape)
    except ValueError:
        raise InputError(f"{name} has shape {numbers.shape}, but must fit {shape}") from None


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"shapes disagree: {listed}") from None


def nan_unless(valid: Numbers, value: Array) -> Array:
    """Spoil a traced result. Multiplying, unlike selecting, spoils its derivatives too."""
    return value * jnp.where(valid, 1.0, jnp.nan)
