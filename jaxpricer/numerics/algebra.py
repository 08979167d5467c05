"""Number systems in which the same solver can run.

An element is a real array whose first axis holds its components. Running a computation on
`Differences` yields its second difference, or its second derivative, with no subtraction of
nearly equal numbers. That is how the paper's f(2) - 2 f(1) + 1 keeps its digits for a short period.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxpricer.numerics.shapes import Element, Floats

Elementwise = Callable[[Array], Array]
Stack = Array | np.ndarray | list[Array]


def weighted_sum(weights: Stack, terms: Stack) -> Inexact[Array, "..."]:
    """sum_j weights[j] * terms[j], unrolled: XLA fuses this, but not a small `dot`."""
    return reduce(jnp.add, (weights[j] * terms[j] for j in range(len(terms))))


def transform(
    matrix: Float[np.ndarray, "terms ..."], x: Inexact[Array, "terms ..."]
) -> Inexact[Array, "..."]:
    """sum_j matrix[j, ...] x[j], with the remaining axes of x last."""
    return weighted_sum(matrix.reshape(matrix.shape + (1,) * (x.ndim - 1)), x)


class Algebra(ABC):
    """Arithmetic on arrays of shape (components, ...)."""

    @property
    @abstractmethod
    def table(self) -> Float[np.ndarray, "components components components"]:
        """table[i, j, k] is component k of the product of basis elements i and j."""

    @abstractmethod
    def apply(self, function: Elementwise, x: Element) -> Element:
        """Evaluate an analytic function of ordinary numbers at an element."""

    @abstractmethod
    def values(self, x: Element) -> Inexact[Array, "values ..."]:
        """The ordinary numbers that an element stands for, along the first axis."""

    def magnitude(self, x: Element) -> Floats:
        """The size against which an error in each component is judged."""
        return jnp.abs(x)

    def constant(self, value: Floats | np.ndarray | float) -> Element:
        return transform(np.eye(len(self.table))[:1], jnp.asarray(value)[None])

    def multiplier(self, x: Element) -> Float[Array, "components components ..."]:
        """The matrix m for which `weighted_sum(m, y)` is x times y."""
        return transform(self.table, x)

    def multiply(self, x: Element, y: Element) -> Element:
        return weighted_sum(self.multiplier(x), y)

    def pull_back(self, x: Element, cotangent: Element) -> Element:
        """The transpose of multiplying by x."""
        return weighted_sum(transform(self.table.swapaxes(1, 2), x), cotangent)

    def exp(self, x: Element) -> Element:
        return self.apply(jnp.exp, x)

    def invert(self, x: Element) -> Element:
        return self.apply(jnp.reciprocal, x)


@dataclass(frozen=True)
class Reals(Algebra):
    @property
    def table(self) -> Float[np.ndarray, "components components components"]:
        return np.ones((1, 1, 1))

    def apply(self, function: Elementwise, x: Element) -> Element:
        return function(x)

    def values(self, x: Element) -> Inexact[Array, "values ..."]:
        return x


@dataclass(frozen=True)
class Complexes(Algebra):
    """Complex numbers as real pairs, which is how diffrax prefers them."""

    @property
    def table(self) -> Float[np.ndarray, "components components components"]:
        return np.array([[[1.0, 0], [0, 1]], [[0, 1], [-1, 0]]])

    def apply(self, function: Elementwise, x: Element) -> Element:
        value = function(self.values(x))
        return jnp.concatenate([value.real, value.imag])

    def values(self, x: Element) -> Inexact[Array, "values ..."]:
        return jax.lax.complex(x[:1], x[1:])

    def magnitude(self, x: Element) -> Floats:
        return jnp.abs(self.values(x))


@dataclass(frozen=True)
class Differences(Algebra):
    """A function f held as its divided differences f[0], f[0, h] and f[0, h, 2h].

    Twice the last component is f(2) - 2 f(1) + f(0) for spacing h = 1, and f''(0) for h = 0.
    These are the coefficients of the parabola through the three points, in the basis 1, x and
    x (x - h). So a product is that of two parabolas, less any multiple of x (x - h) (x - 2h).
    """

    spacing: int

    @property
    def identity(self) -> Float[np.ndarray, "3"]:
        """The function f(x) = x."""
        return np.array([0.0, 1.0, 0.0])

    @property
    def table(self) -> Float[np.ndarray, "components components components"]:
        h = self.spacing
        times_x = np.array([[0.0, 1, 0], [0, h, 1], [0, 0, 2 * h]])
        return np.stack([np.eye(3), times_x, times_x @ (times_x - h * np.eye(3))])

    def values(self, x: Element) -> Inexact[Array, "values ..."]:
        if self.spacing == 0:
            return x[:1]
        return transform(np.array([[1.0, 1, 1], [0, 1, 2], [0, 0, 2]]), x)

    def apply(self, function: Elementwise, x: Element) -> Element:
        if self.spacing == 1:
            f = function(self.values(x))
            return jnp.stack([f[0], f[1] - f[0], ((f[2] - f[1]) - (f[1] - f[0])) / 2])

        def with_slope(at: Array) -> tuple[Array, Array]:
            return jax.jvp(function, (at,), (jnp.ones_like(at),))

        (value, slope), (_, curvature) = jax.jvp(with_slope, (x[0],), (jnp.ones_like(x[0]),))
        return jnp.stack([value, slope * x[1], slope * x[2] + curvature * x[1] ** 2 / 2])

    def invert(self, x: Element) -> Element:
        """Unlike `apply`, this and `exp` subtract no values of the function."""
        h = self.spacing
        at_h, at_2h = x[0] + h * x[1], x[0] + 2 * h * (x[1] + h * x[2])
        second = x[1] * (x[1] + 2 * h * x[2]) - x[2] * at_h
        return jnp.stack([at_h * at_2h, -x[1] * at_2h, second]) / (x[0] * at_h * at_2h)

    def exp(self, x: Element) -> Element:
        if self.spacing == 0:
            first, second = x[1], x[2] + x[1] ** 2 / 2
        else:
            first = jnp.expm1(x[1])
            second = (first**2 + (1 + first) ** 2 * jnp.expm1(2 * x[2])) / 2
        return jnp.exp(x[0]) * jnp.stack([jnp.ones_like(first), first, second])
