"""Choices of method and accuracy."""

from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Literal, Self

import jax

from jaxpricer.numerics.riccati import Solver, solve_in_closed_form, solve_with_diffrax
from jaxpricer.support.cache import active_cache
from jaxpricer.support.validation import Numbers, Range, check_choice, one_number

_SOLVERS: dict[str, Solver] = {"diffrax": solve_with_diffrax, "closed_form": solve_in_closed_form}
_RTOL = Range(1e-11, 1e-3, "lie between 1e-11 and 1e-3")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Numerics:
    """How a price is computed: the solver, and its tolerance.

    Every pricing function takes one as `numerics`. Each distinct value compiles once, and may be
    passed through `jax.jit`.

    Args:
        riccati: "diffrax" integrates the Riccati equations. "closed_form" gives the same prices
            faster.
        rtol: The relative error to stay within.

    Example:
        >>> import jaxpricer as jp
        >>> swap, faster = jp.VarianceSwap(maturity=1, observations=52), jp.Numerics("closed_form")
        >>> print(f"{jp.fair_strike(*jp.paper_example(), swap, faster):.2f}")
        496.40
    """

    riccati: Literal["diffrax", "closed_form"] = "diffrax"
    rtol: float = 1e-6

    def __post_init__(self) -> None:
        check_choice("riccati", self.riccati, _SOLVERS)
        object.__setattr__(self, "rtol", one_number("rtol", self.rtol, _RTOL))
        # Importing diffrax in the middle of a user's `jit` makes JAX compile that function twice,
        # so import it now. With the cache on, skip the slow import: kept programs do not need it.
        if self.riccati == "diffrax" and active_cache() is None:
            import diffrax  # noqa: F401

    @property
    def solver(self) -> Solver:
        """The function that `riccati` names."""
        return _SOLVERS[self.riccati]

    @property
    def in_closed_form(self) -> "Numerics":
        """The same tolerance, with the closed form."""
        return Numerics("closed_form", self.rtol)

    def loosened(self, slack: Numbers) -> Self:
        """With a traced factor on the tolerance, so that one compilation serves every factor."""
        loosened = copy(self)
        object.__setattr__(loosened, "rtol", slack * self.rtol)
        return loosened


@cache
def default_numerics() -> Numerics:
    return Numerics()


CLOSED_FORM = Numerics("closed_form")
"""The default for options, books and calibration."""
