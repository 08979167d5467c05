"""The listed instruments that a hedge may use, and what each is worth after one day."""

import datetime
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpricer.contracts.options import EuropeanOption, VixFuture
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.market.options.model_time import TimedExpiry, future_years
from jaxpricer.pricing.engine.formula import formula_of
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.pricing.settings import CLOSED_FORM
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.hedging.outcomes import Outcomes

LEAST_SESSIONS = 2
"""An instrument must have this many left, so that it is still alive tomorrow."""

# Neighbours in a chain are nearly the same hedge, so only the most liquid of each band is tried.
_BANDS_OF_EXPIRIES, _BANDS_OF_STRIKES = 9, 20
# Half spreads where none is quoted. A tick is 0.25 in S&P 500 futures and 0.05 in VIX futures.
_OF_INDEX, _OF_VIX_FUTURE = 3e-5, 0.025  # A share of the price, and index points.
_OF_OPTION, _OF_FORWARD = 0.005, 1e-5  # Shares of the option's price and of the forward, added.


class Instrument(NamedTuple):
    """`years` is on the model's clock, and `price` is the mid."""

    instrument: str
    expiry: datetime.date | None
    years: float
    strike: float
    price: float
    half_spread: float
    is_morning: bool = False


def index_at(spot: float) -> Instrument:
    return Instrument("index", None, np.nan, np.nan, spot, _OF_INDEX * spot)


def liquid_options(expiries: Sequence[TimedExpiry], ends: np.ndarray) -> Iterator[Instrument]:
    """Out-of-the-money options that span the chain. `ends` are the years to the trades' ends."""
    years = np.array([timed.years for timed in expiries])
    counts = np.array([timed.expiry.usable.sum() for timed in expiries])
    # Expiries far beyond the book's last day hedge nothing that nearer ones do not.
    reach = np.flatnonzero(years <= max(2 * ends.max(), years[:_BANDS_OF_EXPIRIES].max()))
    rows = set(reach[_best_of_bands(np.log(years[reach]), -counts[reach], _BANDS_OF_EXPIRIES)])
    rows |= {np.argmin(np.abs(years - end)) for end in np.quantile(ends, [0, 0.5, 1])}
    for row in sorted(rows):
        yield from _liquid_strikes(expiries[row])


def _liquid_strikes(timed: TimedExpiry) -> Iterator[Instrument]:
    expiry = timed.expiry
    rows = np.flatnonzero(expiry.usable)
    is_call = expiry.log_strikes[rows] >= 0
    bids, asks = expiry.as_listed(rows, is_call)
    mids, assumed = (bids + asks) / 2, _OF_OPTION * asks + _OF_FORWARD * expiry.forward
    halves = np.where(asks - bids > 1e-9 * asks, (asks - bids) / 2, assumed)
    # Bands are narrow at the money, and widen in the wings.
    deviations = expiry.log_strikes[rows] / (expiry.at_the_money * np.sqrt(expiry.maturity))
    for i in _best_of_bands(np.arcsinh(deviations), halves / mids, _BANDS_OF_STRIKES):
        kind, strike = "call" if is_call[i] else "put", float(expiry.strikes[rows[i]])
        terms = kind, expiry.last_day, timed.years, strike
        yield Instrument(*terms, mids[i], halves[i], expiry.is_morning)


def _best_of_bands(places: np.ndarray, costs: np.ndarray, bands: int) -> np.ndarray:
    """Cut `places` into equal bands, and return the index of the cheapest item in each.

    With no more items than bands, all are returned.
    """
    if len(places) <= bands:
        return np.arange(len(places))
    band = np.digitize(places, np.linspace(places.min(), places.max(), bands + 1)[1:-1])
    order = np.lexsort((costs, band))
    return order[np.unique(band[order], return_index=True)[1]]


def listed_futures(
    futures: VixFutures, row: int, date: datetime.date, options: list[TimedExpiry]
) -> Iterator[Instrument]:
    """Those of one row of `futures`, on the clock of that date's options."""
    is_listed = ~np.isnan(futures.values[row])
    maturities, prices = futures.maturities[is_listed], futures.values[row, is_listed]
    for maturity, years, price in zip(
        maturities, future_years(maturities, options), prices, strict=True
    ):
        day = date + datetime.timedelta(round(CALENDAR_DAYS * maturity))
        yield Instrument("vix_future", day, years, np.nan, price, _OF_VIX_FUTURE, is_morning=True)


def prepared_prices(
    model: Model, outcomes: Outcomes, spot: float, instruments: pd.DataFrame
) -> Callable[[], np.ndarray]:
    """A call for the model's prices, by outcome and instrument. Its programs start to compile.

    The rows of the frame are `Instrument`s.
    """
    names = model.vector_shape.factor_names
    columns = dict(zip(names, outcomes.states.factors.T[..., None], strict=True))
    states = State(**columns, regime=outcomes.states.probabilities[:, None])
    spots = spot * np.exp(outcomes.moves)[:, None]

    def prepared(rows: pd.DataFrame) -> Callable[[], Numbers]:
        kinds, years = rows["instrument"].tolist(), rows["years"].to_numpy() - outcomes.years
        if kinds[0] == "index":
            return lambda: spots
        if kinds[0] == "vix_future":
            futures = VixFuture(years)
            return formula_of(futures).prepared(model, states, futures, CLOSED_FORM)
        options = EuropeanOption(rows["strike"].to_numpy(), years, kinds)
        return formula_of(options).prepared(model, states, options, CLOSED_FORM, spots)

    # An expiry's options make one piece of work, and all futures another.
    options = instruments.dropna(subset="strike")
    pieces = [rows for _, rows in instruments.drop(options.index).groupby("instrument")]
    pieces += [rows for _, rows in options.groupby("years")]
    calls, order = list(map(prepared, pieces)), np.argsort(pd.concat(pieces).index)
    return lambda: np.hstack(list(on_threads(operator.call, calls)))[:, order]
