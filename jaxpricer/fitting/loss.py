"""The loss at one point: half the sum of squared residuals, which come in named blocks.

`Objective.at` lists the blocks. Those of quotes make up the fit's error. The others are penalties,
which only steer the search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxpricer.fitting.states import Solved
from jaxpricer.support.validation import Numbers, is_traced


class Block(NamedTuple):
    """One term of the loss: residuals times the roots of their weights, and their Jacobian to w."""

    residuals: Numbers
    jacobian: Numbers


Penalty = Callable[[Numbers], Block]
"""A term that depends on w alone. It must take a traced w too, which gives its Hessian."""


@dataclass(frozen=True)
class Pull:
    """A penalty on each coordinate's distance from an anchor. `scale` is the root of its weight."""

    scale: np.ndarray
    anchor: np.ndarray

    def __call__(self, w: Numbers) -> Block:
        return Block(self.scale * (w - self.anchor), np.diag(self.scale))


class Point(NamedTuple):
    """The objective at coordinates `w`.

    Attributes:
        residuals: Those of all blocks, joined, as is `jacobian`.
        markets: The model's value for each row of each market.
        rows: Where each block lies in the residuals.
    """

    w: Numbers
    residuals: Numbers
    jacobian: Numbers
    days: Solved
    markets: tuple[Numbers, ...] = ()
    rows: dict[str, np.ndarray] = {}  # noqa: RUF012  It is never changed in place.

    @classmethod
    def of(
        cls, w: Numbers, blocks: dict[str, Block], days: Solved, markets: tuple[Numbers, ...]
    ) -> "Point":
        residuals, jacobians = zip(*blocks.values(), strict=True)
        xp = jnp if is_traced(residuals) else np
        ends = np.cumsum(list(map(len, residuals)))
        rows = dict(zip(blocks, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        return cls(w, xp.concatenate(residuals), xp.vstack(jacobians), days, markets, rows)

    @property
    def loss(self) -> Numbers:
        return self.residuals @ self.residuals / 2

    @property
    def gradient(self) -> Numbers:
        return self.residuals @ self.jacobian

    def block(self, *names: str) -> Block:
        """These blocks, joined."""
        rows = np.concatenate([self.rows[name] for name in names])
        return Block(self.residuals[rows], self.jacobian[rows])

    def with_block(self, name: str, block: Block) -> "Point":
        """With a block added, or put in the place of the one that has its name."""
        blocks = {known: self.block(known) for known in self.rows} | {name: block}
        return self.of(self.w, blocks, self.days, self.markets)
