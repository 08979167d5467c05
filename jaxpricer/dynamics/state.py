"""The state of the market today."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.model import Model, ModelShape
from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    ROUNDING,
    Numbers,
    as_numbers,
    check_choice,
    common_shape,
    is_traced,
    nan_unless,
    require,
)


@dataclass(frozen=True, eq=False)
class State(Record):
    """The market today.

    Attributes:
        variance: Instantaneous variance, as a decimal (20% volatility is 0.04).
        rate: Short rate, as a decimal.
        regime: An index, a name from the model, or a vector of probabilities.

    Arrays of variances or rates make a batch of states, which one sweep prices together. Its
    `regime` may then be an integer array of the same shape, or probabilities along a last axis.
    """

    variance: Numbers
    rate: Numbers
    regime: Numbers = 0

    leaf_names = ("variance", "rate", "regime")
    static_names = ("_regime_name",)
    _regime_name = None

    def __post_init__(self) -> None:
        variance, rate = as_numbers("variance", self.variance), as_numbers("rate", self.rate)
        shape = common_shape(variance=np.shape(variance), rate=np.shape(rate))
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
        self.set_fields(variance=_spread(variance, shape), rate=_spread(rate, shape), regime=regime)
        self.check()

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        if np.ndim(self.regime) and not self._has_probabilities:
            changes = {"regime": self.regime.astype(int), **changes}
        return super().replace(**changes)

    @property
    def _has_probabilities(self) -> bool:
        return np.ndim(self.regime) > max(np.ndim(self.variance), np.ndim(self.rate))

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
        """The variance and the rate, along a new last axis."""
        values = [getattr(self, name) for name in model.vector_shape.factor_names]
        xp = jnp if any(isinstance(value, Array) for value in values) else np
        return xp.stack(xp.broadcast_arrays(*values), axis=-1, dtype=float)

    def check(self) -> None:
        NON_NEGATIVE.check("variance", self.variance)
        NON_NEGATIVE.check("rate", self.rate)
        if isinstance(self.regime, str):
            return
        NON_NEGATIVE.check("regime", self.regime)
        if self._has_probabilities:
            total = self.regime.sum(axis=-1)
            require(abs(total - 1) <= ROUNDING, "the sum of regime probabilities", total, "be 1")
        else:
            require(self.regime % 1 == 0, "regime", self.regime, "be a whole number")

    def to_vector(self) -> np.ndarray | None:
        if np.ndim(self.variance) or np.ndim(self.rate):
            return None
        return np.array([self.variance, self.rate], dtype=float)

    def packed_for(self, model: Model) -> np.ndarray:
        """The factors and the probabilities. Remembered, as a plain price takes microseconds."""
        key = (model.regimes, model.regime_names)
        remembered = self.__dict__.setdefault("packed_by_model", {})
        if key not in remembered:
            remembered[key] = np.append(self.factors(model), self.probabilities(model))
        return remembered[key]

    def tree_flatten(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        keyed, static = super().tree_flatten()
        if self._regime_name is not None:
            keyed[-1] = (keyed[-1][0], None)
        return keyed, static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        variance, rate, regime = leaves
        return super().tree_unflatten(static, (variance, rate, static[0] or regime))


class PricingState(NamedTuple):
    """A `State` as formulas take it. Any axes of a batch come first.

    Attributes:
        factors: Today's v and r, in the order of the sweep's Riccati equations.
        probabilities: Of each regime.
    """

    factors: Numbers
    probabilities: Numbers

    @classmethod
    def split_vector(cls, vector: Numbers, shape: ModelShape) -> tuple[Self, Numbers]:
        """The state at the head of a vector, and the rest of the vector."""
        middle, end = shape.factors, shape.factors + shape.regimes
        return cls(vector[..., :middle], vector[..., middle:end]), vector[..., end:]

    @property
    def variance(self) -> Numbers:
        return self.factors[..., 0]

    @property
    def rate(self) -> Numbers:
        return self.factors[..., 1]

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
