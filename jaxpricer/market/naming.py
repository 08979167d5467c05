"""Finding the expiry or the tenor that a user names."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpricer.reading.cells import tenor
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import first_few
from jaxpricer.support.validation import as_date

_PRINTED_DIGITS = 5e-4  # A maturity is shown to four figures.
_MOST_LISTED = 12


def is_named(
    name: Any, days: np.ndarray, maturities: np.ndarray, known: Sequence[str]
) -> np.ndarray:
    """Which of these quotes a date, a tenor or a number of years means. `days` may hold NaT.

    Raises:
        InputError: If it means none. The message lists `known`.
    """
    text = str(name).strip()
    if isinstance(name, datetime.date | np.datetime64) or re.match(r"\d{4}-", text):
        found = days == np.datetime64(as_date("an expiry", name))
    else:
        try:
            years = tenor(text, TRADING_DAYS) or float(text)
        except ValueError:
            years = np.nan
        found = np.isclose(maturities, years, rtol=_PRINTED_DIGITS, atol=0)
    if not found.any():
        listed = first_few(list(dict.fromkeys(known)), _MOST_LISTED)
        raise InputError(f"there is no quote at {name!r}. There are some at {listed}")
    return found
