"""The state of the market today."""

import datetime
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.model import Model
from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    ROUNDING,
    Numbers,
    as_date,
    as_numbers,
    check_choice,
    common_shape,
    is_traced,
    known,
    nan_unless,
    require,
)


class _Omitted(float):
    """A zero that the user did not give, and which is therefore no leaf of the pytree."""


_OMITTED = _Omitted()


@dataclass(frozen=True, eq=False)
class State(Record):
    """The market today: what changes from day to day while the `Model` stays the same.

    Arrays of variances or rates make a batch of states. A swap is priced in all of them at once,
    far faster than in a loop.

    Args:
        variance: The instantaneous variance, as a decimal; 20% volatility is 0.04.
        rate: The short rate, as a decimal.
        regime: An index, a name from the model, or a vector of probabilities. In a batch it may
            also be an integer array of the batch's shape, or probabilities along a last axis.
        second_variance: That of the model's `second_factor`. It is a leaf of the pytree only if it
            is given, so give it, even as 0.0, for `jax.grad` to find its derivative. Otherwise it
            is None in a state that JAX has rebuilt.
        date: The day that it was fitted on, so that a valuation can warn if it is old. No price
            depends on it. `==` ignores it, and a state that JAX has rebuilt has none.

    Example:
        >>> import jaxpricer as jp
        >>> model, _ = jp.paper_example()
        >>> jp.State(variance=0.04, rate=0.05, regime="trough").probabilities(model).tolist()
        [0.0, 1.0, 0.0]
        >>> batch = jp.State(variance=[0.03, 0.04, 0.05], rate=0.05, regime=[0.2, 0.5, 0.3])
    """

    variance: Numbers
    rate: Numbers
    regime: Numbers = 0
    second_variance: Numbers = _OMITTED
    date: datetime.date | None = field(default=None, kw_only=True)

    leaf_names = ("variance", "rate", "regime", "second_variance")
    static_names = ("_regime_name",)
    _regime_name = None

    def __post_init__(self) -> None:
        given = {name: as_numbers(name, value) for name, value in self._given_factors().items()}
        shape = common_shape(**{name: np.shape(value) for name, value in given.items()})
        regime = self.regime
        if isinstance(regime, str):
            self.set_fields(_regime_name=regime)
        else:
            regime = as_numbers("regime", regime)
            if np.ndim(regime) == 0 or (regime.shape == shape and _has_integers(self.regime)):
                regime = _spread(regime, shape)
            else:
                shape = common_shape(states=shape, regime=regime.shape[:-1])
                regime = _spread(regime, (*shape, regime.shape[-1]))
            if isinstance(regime, float) and regime.is_integer():
                regime = int(regime)
        spread = {name: _spread(value, shape) for name, value in given.items()}
        self.set_fields(**{"second_variance": _OMITTED} | spread, regime=regime)
        if self.date is not None:
            self.set_fields(date=as_date("date", self.date))
        self.check()

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        if np.ndim(self.regime) and not self._has_probabilities:
            changes = {"regime": self.regime.astype(int), **changes}
        return super().replace(**changes)

    def _given_factors(self) -> dict[str, Numbers]:
        given = {"variance": self.variance, "rate": self.rate}
        if not isinstance(self.second_variance, _Omitted | None):
            given["second_variance"] = self.second_variance
        return given

    @property
    def _batch_axes(self) -> int:
        return max(map(np.ndim, self._given_factors().values()))

    @property
    def _has_probabilities(self) -> bool:
        return np.ndim(self.regime) > self._batch_axes

    def probabilities(self, model: Model) -> Numbers:
        """The probability of each of the model's regimes, along the last axis."""
        n, regime = model.regimes, self.regime
        if isinstance(regime, str):
            check_choice("regime", regime, model.regime_labels)
            regime = model.regime_labels.index(regime)
        if not is_traced(regime):
            regime = np.asarray(regime)
        if self._has_probabilities:
            if regime.shape[-1] != n:
                raise InputError(
                    f"regime has {regime.shape[-1]} probabilities, but the model has {n} regimes"
                )
            total = regime.sum(axis=-1, keepdims=True)
            if is_traced(total):
                total = nan_unless(abs(total - 1) <= ROUNDING, total)
            return regime / total
        require(regime < n, "regime", regime, f"be below {n}, the number of regimes")
        return (regime[..., None] == np.arange(n)) * 1.0

    def factors(self, model: Model) -> Numbers:
        """The variance, any second variance and the rate, along a new last axis."""
        given = self._given_factors()
        if model.second_factor is None and "second_variance" in given:
            is_zero = self.second_variance == 0
            rule = "be zero, as the model has no second_factor"
            require(is_zero, "second_variance", self.second_variance, rule)
            if known(is_zero) is None:
                given["variance"] = nan_unless(is_zero, self.variance)
        values = [given.get(name, 0.0) for name in model.vector_shape.factor_names]
        xp = jnp if any(isinstance(value, Array) for value in values) else np
        return xp.stack(xp.broadcast_arrays(*values), axis=-1, dtype=float)

    def check_against(self, model: Model) -> None:
        """Raise `InputError` if the model lacks the state's regime or its second variance."""
        self.probabilities(model)
        self.factors(model)

    def check(self) -> None:
        for name, value in self._given_factors().items():
            NON_NEGATIVE.check(name, value)
        if isinstance(self.regime, str):
            return
        NON_NEGATIVE.check("regime", self.regime)
        if self._has_probabilities:
            total = self.regime.sum(axis=-1)
            require(abs(total - 1) <= ROUNDING, "the sum of regime probabilities", total, "be 1")
        else:
            require(self.regime % 1 == 0, "regime", self.regime, "be a whole number")

    def to_vector(self) -> np.ndarray | None:
        return None if self._batch_axes else np.array([*self._given_factors().values()], float)

    def packed_for(self, model: Model) -> np.ndarray:
        """The factors and the probabilities. Remembered, as a plain price takes microseconds."""
        key = (model.regimes, model.regime_names, model.second_factor is None)
        remembered = self.__dict__.setdefault("packed_by_model", {})
        if key not in remembered:
            remembered[key] = np.append(self.factors(model), self.probabilities(model))
        return remembered[key]

    def tree_flatten(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        keyed, static = super().tree_flatten()
        leaves = [*self._given_factors()] + (["regime"] if self._regime_name is None else [])
        return [(key, leaf if key.name in leaves else None) for key, leaf in keyed], static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        variance, rate, regime, second = leaves
        return super().tree_unflatten(static, (variance, rate, static[0] or regime, second))

    def compared(self, name: str) -> Numbers:
        value = getattr(self, name)
        return 0.0 if name == "second_variance" and not np.any(value) else value


class PricingState(NamedTuple):
    """A `State` as formulas take it. Any axes of a batch come first.

    Attributes:
        factors: Today's v, any w, and r, in the order of the sweep's Riccati equations.
        probabilities: Of each regime.
    """

    factors: Numbers
    probabilities: Numbers

    @classmethod
    def split_vector(cls, vector: Numbers, shape: ModelShape) -> tuple[Self, Numbers]:
        """The state at the head of a vector, and the rest of the vector."""
        middle, end = shape.factors, shape.factors + shape.regimes
        return cls(vector[..., :middle], vector[..., middle:end]), vector[..., end:]

    def take(self, rows: Any) -> "PricingState":
        """These states of a batch, or this one."""
        return PricingState(self.factors[rows], self.probabilities[rows])

    def distinct(self) -> tuple["PricingState", np.ndarray]:
        """The different states of a batch, and which of them each of its own is."""
        _, firsts, which = np.unique(
            np.hstack(self), return_index=True, return_inverse=True, axis=0
        )
        return self.take(firsts), which.ravel()

    def as_batch(self) -> "PricingState":
        return self if self.factors.ndim > 1 else self.take(np.newaxis)

    @property
    def variance(self) -> Numbers:
        return self.factors[..., 0]

    @property
    def variances(self) -> Numbers:
        """v and any w, along the last axis."""
        return self.factors[..., :-1]

    @property
    def rate(self) -> Numbers:
        return self.factors[..., -1]

    def is_valid(self) -> Array:
        chances, in_range = self.probabilities, jnp.all(NON_NEGATIVE.holds(self.factors), axis=-1)
        return in_range & jnp.all(chances >= 0, axis=-1) & (jnp.sum(chances, axis=-1) > 0)


def _has_integers(value: object) -> bool:
    array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    return array.dtype.kind in "iu"


def _spread(value: Numbers, shape: tuple[int, ...]) -> Numbers:
    if np.shape(value) == shape:
        return value
    return (jnp if is_traced(value) else np).broadcast_to(value, shape)
