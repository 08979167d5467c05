"""The listed instruments that a hedge may use."""

import datetime
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from jaxpricer.market.curves import as_years
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.market.options.model_time import TimedExpiry
from jaxpricer.market.options.smiles import FEWEST_STRIKES
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import POSITIVE, as_date, one_number
from jaxpricer.trades.listed.book import ListedBook
from jaxpricer.trades.listed.market import futures_on
from jaxpricer.trades.listed.marking import half_spreads
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.listed.surface import Surface, day_after

LEAST_SESSIONS = 2
"""An instrument must have this many left, so that it is still alive tomorrow."""

_LASTING = datetime.timedelta(14)  # By default a new one has this long, if the book does.
# Neighbours in a chain are nearly the same hedge, so only the most liquid of each band is tried.
_BANDS_OF_EXPIRIES, _BANDS_OF_STRIKES = 9, 20
_NEIGHBOURS = 7  # The strikes, with its own, whose spreads say what is usual for an option.


class Limits(NamedTuple):
    """What a user allows. None is no limit."""

    quantity: float
    first: datetime.date | None
    last: datetime.date | None

    @classmethod
    def of(cls, date: datetime.date, quantity: Any, first: Any, last: Any) -> "Limits":
        size = np.inf if quantity is None else one_number("max_quantity", quantity, POSITIVE)
        return cls(size, _as_day("min_expiry", first, date), _as_day("max_expiry", last, date))

    def allow(self, day: datetime.date) -> bool:
        return (self.first or day) <= day <= (self.last or day)


def _as_day(name: str, given: Any, date: datetime.date) -> datetime.date | None:
    """From a date, or from a tenor or years after `date`."""
    if given is None:
        return None
    if isinstance(given, datetime.date | np.datetime64) or re.match(r"\d{4}-", str(given)):
        return as_date(name, given)
    return day_after(date, as_years(name, given)[0])


def liquid_options(
    surface: Surface, ends: Sequence[datetime.date], limits: Limits, session: float
) -> Iterator[Listed]:
    """Out-of-the-money options that span the chain. `ends` are where the book's periods end."""
    expiries = _usable_expiries(surface, max(ends), limits, session)
    days = np.array([(surface.day_of(timed.expiry) - surface.date).days for timed in expiries])
    counts = np.array([timed.expiry.usable.sum() for timed in expiries])
    wanted = np.unique([(end - surface.date).days for end in ends])
    # Expiries far beyond the book's last day hedge nothing that nearer ones do not.
    reach = np.flatnonzero(days <= max(2 * wanted[-1], days[:_BANDS_OF_EXPIRIES].max()))
    rows = set(reach[_best_of_bands(np.log1p(days[reach]), -counts[reach], _BANDS_OF_EXPIRIES)])
    for end in np.quantile(wanted, np.linspace(0, 1, _BANDS_OF_EXPIRIES), method="nearest"):
        rows.add(np.lexsort((-counts, np.abs(days - end)))[0])
    for expiry in (expiries[row].expiry for row in sorted(rows)):
        strikes, mids, halves = _out_of_the_money(expiry)
        # Bands are narrow at the money, and widen in the wings.
        x = np.log(strikes / expiry.forward)
        places = np.arcsinh(x / (expiry.at_the_money * np.sqrt(expiry.maturity)))
        for i in _best_of_bands(
            places, np.maximum(halves, _usual(halves)) / mids, _BANDS_OF_STRIKES
        ):
            yield Listed(
                instrument="call" if x[i] >= 0 else "put",
                expiry=surface.day_of(expiry),
                strike=strikes[i],
                is_morning=expiry.is_morning,
                quantity=0,
            )


def _usable_expiries(
    surface: Surface, end: datetime.date, limits: Limits, session: float
) -> list[TimedExpiry]:
    kept = [
        timed
        for timed in surface.timed
        if lasts(timed.years, session)
        and timed.expiry.usable.any()
        and limits.allow(surface.day_of(timed.expiry))
    ]
    if (count := sum(int(timed.expiry.usable.sum()) for timed in kept)) < FEWEST_STRIKES:
        within = " within min_expiry and max_expiry" * bool(limits.first or limits.last)
        raise InputError(
            f"the chain has {count} usable options with {LEAST_SESSIONS} or more sessions left"
            f"{within}, but a hedge needs at least {FEWEST_STRIKES}"
        )
    first = limits.first or min(surface.date + _LASTING, end, surface.day_of(kept[-1].expiry))
    return [timed for timed in kept if surface.day_of(timed.expiry) >= first]


def lasts(years: Any, session: float) -> Any:
    return years > 0.999 * LEAST_SESSIONS * session


def _out_of_the_money(expiry: Expiry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The usable strikes, their mids and their half spreads."""
    rows = np.flatnonzero(expiry.usable)
    bids, asks = expiry.as_listed(rows, expiry.log_strikes[rows] >= 0)
    return expiry.strikes[rows], (bids + asks) / 2, half_spreads(bids, asks, expiry.forward)


def _usual(halves: np.ndarray) -> np.ndarray:
    return median_filter(halves, _NEIGHBOURS, mode="mirror")


def prudent_half_spreads(book: ListedBook) -> np.ndarray:
    """No tighter than an option's neighbours, since an oddly tight quote is for a small size."""
    found = book.at.half_spread.copy()
    for smile, rows in book.smiles:
        if smile.quotes is not None and smile.quotes.usable.any():
            strikes, _, halves = _out_of_the_money(smile.quotes)
            usual = np.interp(book.strikes[rows], strikes, _usual(halves))
            found[rows] = np.maximum(found[rows], usual)
    return found


def _best_of_bands(places: np.ndarray, costs: np.ndarray, bands: int) -> np.ndarray:
    """Cut `places` into equal bands, and return the index of the cheapest item in each.

    With no more items than bands, all are returned.
    """
    if len(places) <= bands:
        return np.arange(len(places))
    band = np.digitize(places, np.linspace(places.min(), places.max(), bands + 1)[1:-1])
    order = np.lexsort((costs, band))
    return order[np.unique(band[order], return_index=True)[1]]


def quoted_futures(futures: VixFutures, date: datetime.date) -> Iterator[Listed]:
    for maturity in futures_on(futures, date, "hedge")[0]:
        expiry = day_after(date, maturity)
        yield Listed(instrument="vix_future", expiry=expiry, is_morning=True, quantity=0)
