"""A position in a listed instrument."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    as_date,
    check_choice,
    check_type,
    one_number,
)

Instrument = Literal["index", "future", "call", "put", "vix_future"]

INSTRUMENTS = get_args(Instrument)
SIGNS = {"call": 1, "put": -1}


@dataclass(frozen=True, kw_only=True)
class Listed:
    """A position in the underlying or in a listed contract, which a book holds beside its trades.

    Its value is its quantity times its price. That holds for a future too, so a future's gain is
    its value less what was `paid`.

    Args:
        instrument: "index", "future", "call", "put" or "vix_future". "index" is the underlying
            itself, whatever that is.
        quantity: The money gained for each point in its price, which is the number of contracts
            times their multiplier. Negative is short.
        expiry: Its last day. The index has none.
        strike: An option's, in the units of the closes.
        is_morning: Whether it settles at that day's opening. By default it settles at the close,
            unless the chain lists only the morning's.
        price_paid: The price at which it was bought or sold.
        name: Labels it in reports. By default its terms do.

    Example:
        >>> import jaxpricer as jp
        >>> jp.Listed(instrument="put", expiry="2026-12-18", strike=6500, quantity=-2500).label
        'put 2026-12-18 6500'
    """

    instrument: Instrument
    quantity: float
    expiry: Any = None
    strike: float | None = None
    is_morning: bool | None = None
    price_paid: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        check_choice("instrument", self.instrument, INSTRUMENTS)
        check_type("name", self.name, str)
        fields: dict[str, Any] = {"quantity": one_number("quantity", self.quantity, FINITE)}
        needs = {"expiry": self.instrument != "index", "strike": self.instrument in SIGNS}
        for name, is_needed in needs.items():
            is_given = pd.isna(getattr(self, name)) is not True  # A table's blank cell is NaN.
            if is_given != is_needed:
                problem = "needs its" if is_needed else "takes no"
                raise InputError(f"instrument is {self.instrument!r}, which {problem} {name}")
        fields["expiry"] = as_date("expiry", self.expiry) if needs["expiry"] else None
        fields["strike"] = one_number("strike", self.strike, POSITIVE) if needs["strike"] else None
        if self.is_morning is not None:
            if not isinstance(self.is_morning, bool | np.bool_):
                raise InputError(f"is_morning is {self.is_morning!r}, but must be True or False")
            fields["is_morning"] = bool(self.is_morning)
        if self.price_paid is not None:
            fields["price_paid"] = one_number("price_paid", self.price_paid, NON_NEGATIVE)
        self.__dict__.update(fields)

    @property
    def label(self) -> str:
        """Its name, or else its terms."""
        strike = "" if self.strike is None else f"{self.strike:.10g}"
        terms = self.instrument, expiry_label(self.expiry, self.is_morning), strike
        return self.name or " ".join(filter(None, terms))

    @property
    def paid(self) -> float:
        """The money that went out to enter. Negative if it came in, and NaN if it is not known."""
        return np.nan if self.price_paid is None else self.quantity * self.price_paid


def expiry_label(day: datetime.date | None, is_morning: bool | None) -> str:
    return "" if day is None else f"{day}{' AM' * bool(is_morning)}"
