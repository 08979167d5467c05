"""Quotes, yields and the user's choices, laid out as arrays by date."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.state import PricingState
from jaxpricer.fitting.coordinates import state_parts
from jaxpricer.fitting.options.settings import MARKET_WEIGHT
from jaxpricer.fitting.states import Day
from jaxpricer.market.by_date import (
    RATE_WITHOUT_DATA,
    aligned_yields,
    first_present,
    quoted_columns,
)
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import NON_NEGATIVE, spread_to

STATE_PARTS = ("variance", "second_variance", "rate", "regime")
SECOND_SHARE = 0.25
"""Of today's variance, the share that starts in a second factor."""


class Observed(NamedTuple):
    """The data on each of a fit's dates, which are those with quotes, options or futures."""

    dates: np.ndarray | None
    strikes: np.ndarray  # Dates by the quotes' maturities. NaN is missing, as in `yields`.
    yields: np.ndarray
    quote_rows: np.ndarray  # The positions in `dates` of the quotes' dates.
    market_rows: np.ndarray  # The same for the dates with options or futures.


def observe(quotes: Quotes | None, yields: Yields | None, market_dates: list[Any]) -> Observed:
    """Lay everything out on one axis of dates. Data without a date go with a single other one."""
    own: list[Any] = []
    if quotes is not None:
        own = [None] * len(quotes.values) if quotes.dates is None else quotes.dates.tolist()
    known = sorted({*own, *market_dates} - {None})
    if market_dates and None in own and max(len(own), len(known)) > 1:
        raise InputError("the quotes have no dates to match to the options by. Set date (--date)")
    dates = np.array(known, "datetime64[D]") if known else None
    position = {day: row for row, day in enumerate(known)}
    quote_rows, market_rows = (
        np.array([i if day is None else position[day] for i, day in enumerate(days)], int)
        for days in (own, market_dates)
    )
    strikes = np.full(
        (len(known) or max(len(own), 1), 0 if quotes is None else len(quotes.maturities)), np.nan
    )
    if quotes is not None:
        strikes[quote_rows] = quotes.values
    return Observed(
        dates, strikes, aligned_yields(dates, len(strikes), yields), quote_rows, market_rows
    )


def make_days(
    data: Observed,
    shape: ModelShape,
    weights: np.ndarray,
    yield_weight: float,
    labels: np.ndarray | None,
    state: PricingState | None,
    hold: Collection[str],
) -> Day:
    """Every date's quotes, weights and starting state, and which parts of the state may move.

    Without `state`, variance starts at the shortest strike squared, the rate at the shortest
    yield, and the regimes as equally likely.
    """
    count, yields = len(data.strikes), data.yields
    swaps = quoted_columns(data.strikes)
    quoted = np.hstack([np.take_along_axis(data.strikes, swaps, axis=1), yields])
    by_date = np.zeros(data.strikes.shape)
    by_date[data.quote_rows] = weights
    weights = np.hstack(
        [np.take_along_axis(by_date, swaps, axis=1), np.full(yields.shape, yield_weight)]
    )
    if len(data.market_rows):  # Beside options, each kind counts by its mean squared error.
        for kind in (slice(swaps.shape[1]), slice(swaps.shape[1], None)):
            counts = np.sum(~np.isnan(quoted[:, kind]), axis=1, keepdims=True)
            weights[:, kind] *= MARKET_WEIGHT / np.maximum(counts, 1)

    has_yields = ~np.isnan(yields).all(axis=1) & (yield_weight > 0)
    regimes, rate = shape.regimes, shape.factors - 1
    anchor = np.full((count, shape.factors + regimes), 1 / regimes)
    anchor[:, :rate] = shared_variance((first_present(data.strikes) / 100) ** 2, shape)
    anchor[:, rate] = RATE_WITHOUT_DATA
    if has_yields.any():
        short = np.maximum(first_present(yields)[has_yields] / 100, 0)
        anchor[:, rate] = np.interp(np.arange(count), np.flatnonzero(has_yields), short)
    if state is not None:
        anchor[:] = np.concatenate(state)
    if labels is not None:
        anchor[:, shape.factors :] = np.eye(regimes)[labels]

    movable = np.tile([part not in hold for part in state_parts(shape)], (count, 1))
    movable[:, rate] &= has_yields
    movable[:, shape.factors :] &= labels is None and regimes > 1
    scale = np.where(np.isnan(quoted), 0, np.sqrt(weights))
    return Day(swaps, np.nan_to_num(quoted), scale, anchor, movable)


def shared_variance(totals: np.ndarray, shape: ModelShape) -> np.ndarray:
    """Each total variance, split among the factors along a new last axis."""
    return np.outer(totals, [1 - SECOND_SHARE, SECOND_SHARE] if shape.has_second_factor else [1])


def quote_weights(quotes: Quotes | None, weights: Any) -> np.ndarray:
    """The weight on each quote's squared error: as given, or 1 / spread^2, or 1.

    They are scaled to a mean of one, so that the loss stays in squared volatility points.
    """
    if quotes is None:
        if weights is not None:
            raise InputError(
                "weights are for quotes, and there are none. For options, set settings"
            )
        return np.zeros((0, 0))
    present = ~np.isnan(quotes.values)
    if weights is None:
        weights = 1.0 if quotes.spreads is None else 1 / np.where(present, quotes.spreads, 1) ** 2
    weights = np.where(present, spread_to("weights", weights, present.shape), 0)
    NON_NEGATIVE.check("weights", weights)
    if not (weights > 0).any(axis=1).all():
        raise InputError("weights must leave every date with at least one quote")
    return weights / weights[present].mean()
