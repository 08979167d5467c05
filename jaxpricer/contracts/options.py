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
    """A European option on the price.

    Attributes:
        strike: In the units of the spot.
        maturity: Expiry and payment, in years from today.
        kind: "call" or "put".

    Arrays of any of them broadcast into a surface.
    """

    strike: Numbers
    maturity: Numbers
    kind: Kinds = "call"

    needs_spot = True


@dataclass(frozen=True, eq=False)
class VixOption(Option):
    """A European option on the VIX. As `EuropeanOption`, with the strike in index points."""

    strike: Numbers
    maturity: Numbers
    kind: Kinds = "call"


@dataclass(frozen=True, eq=False)
class VixFuture(Contract):
    """The VIX at `maturity`, in years from today. An array makes a curve."""

    maturity: Numbers

    def rules(self) -> Iterator[Rule]:
        yield YEARS.applied_to("maturity", self.maturity)


def _as_tuples(kinds: list[Any]) -> tuple[Any, ...]:
    return tuple(map(_as_tuples, kinds) if kinds and isinstance(kinds[0], list) else kinds)
