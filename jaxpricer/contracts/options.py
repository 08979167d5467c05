"""Options on the price and on the VIX, and VIX futures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxpricer.contracts.contract import YEARS, Contract
from jaxpricer.support.validation import NON_NEGATIVE, Numbers, Rule, common_shape, option_signs

Kinds = str | Sequence[Any] | np.ndarray


class Option(Contract):
    """A call or a put that is exercised at `maturity` only. Its formula gives its price."""

    strike: Numbers
    maturity: Numbers
    kind: Kinds

    def __post_init__(self) -> None:
        signs = self.signs
        if signs.ndim:  # A pytree's static fields must be hashable.
            self.set_fields(kind=_as_tuples(np.asarray(self.kind).tolist()))
        super().__post_init__()
        common_shape(**{"strike and maturity": np.shape(self.strike), "kind": signs.shape})

    @cached_property
    def signs(self) -> np.ndarray:
        """1 for a call, and -1 for a put."""
        return option_signs(self.kind)

    def rules(self) -> Iterator[Rule]:
        yield NON_NEGATIVE.applied_to("strike", self.strike)
        yield YEARS.applied_to("maturity", self.maturity)


@dataclass(frozen=True, eq=False)
class EuropeanOption(Option):
    """A European call or put on the price. Arrays broadcast into a surface.

    Args:
        strike: In the units of the spot.
        maturity: Expiry and payment, in years from today.
        kind: "call" or "put", or an array of them.

    Example:
        >>> import jaxpricer as jp
        >>> surface = jp.EuropeanOption(strike=[90, 100, 110], maturity=[[0.25], [1.0]], kind="put")
        >>> print(jp.option_price(*jp.paper_example(), surface, spot=100).round(2))
        [[ 0.83  3.83 10.12]
         [ 2.98  6.34 11.35]]
    """

    strike: Numbers
    maturity: Numbers
    kind: Kinds = "call"

    needs_spot = True


@dataclass(frozen=True, eq=False)
class VixOption(Option):
    """A European call or put on the VIX. Arrays broadcast into a surface.

    Args:
        strike: In index points, as its price is.
        maturity: Expiry and payment, in years from today.
        kind: "call" or "put", or an array of them.

    Example:
        >>> import jaxpricer as jp
        >>> call = jp.VixOption(strike=22, maturity=0.25)
        >>> print(f"{jp.option_price(*jp.paper_example(), call):.2f}")
        0.85
    """

    strike: Numbers
    maturity: Numbers
    kind: Kinds = "call"


@dataclass(frozen=True, eq=False)
class VixFuture(Contract):
    """A future on the VIX, as a contract for `greeks`, `simulate_price` and `Fit.price_range`.

    For its price alone, `vix_future` is shorter.

    Args:
        maturity: Its settlement, in years from today. An array makes a curve.

    Example:
        >>> import jaxpricer as jp
        >>> future = jp.VixFuture(maturity=0.25)
        >>> print(f"{jp.simulate_price(*jp.paper_example(), future, paths=10_000).value:.0f}")
        22
    """

    maturity: Numbers

    def rules(self) -> Iterator[Rule]:
        yield YEARS.applied_to("maturity", self.maturity)


def _as_tuples(kinds: list[Any]) -> tuple[Any, ...]:
    return tuple(map(_as_tuples, kinds) if kinds and isinstance(kinds[0], list) else kinds)
