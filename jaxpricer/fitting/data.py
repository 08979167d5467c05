"""Quotes, yields and the user's choices, laid out as arrays by date."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.state import PricingState
from jaxpricer.fitting.coordinates import state_parts
from jaxpricer.fitting.options.settings import MARKET_WEIGHT
from jaxpricer.fitting.states import Day
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.reading.cells import is_missing
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import NON_NEGATIVE, as_date, check_choice, spread_to

STATE_PARTS = ("variance", "second_variance", "rate", "regime")
RATE_WITHOUT_DATA = 0.03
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
        dates, strikes, _aligned_yields(dates, len(strikes), yields), quote_rows, market_rows
    )


def _aligned_yields(dates: np.ndarray | None, count: int, yields: Yields | None) -> np.ndarray:
    if yields is None:
        return np.zeros((count, 0))
    if dates is None or yields.dates is None:
        if count != len(yields.values):
            raise InputError(
                f"there are {count} curves of quotes and {len(yields.values)} of "
                "yields, and no dates to match them by. Set date (--date)"
            )
        return yields.values
    aligned = yields.to_frame().reindex(dates).to_numpy()
    if np.isnan(aligned).all():
        raise InputError(
            f"no date has both quotes ({dates[0]} to {dates[-1]}) and yields "
            f"({yields.dates[0]} to {yields.dates[-1]})"
        )
    return aligned


def regime_labels(data: Observed, labels: Any, names: Any) -> tuple[np.ndarray, Any]:
    """Each date's regime as an index, and the regimes' names if the labels are names."""
    if hasattr(labels, "items") and data.dates is not None and not _is_counted(labels):
        by_date = {as_date("a label's date", day): label for day, label in labels.items()}
        labels = [by_date.get(day, "") for day in data.dates.tolist()]
    if labels is None:
        raise InputError("assignment is 'labels', but neither labels nor a regime column is given")
    texts = [str(label) for label in np.ravel(labels).tolist()]
    if len(texts) != len(data.strikes):
        raise InputError(f"there are {len(texts)} labels for {len(data.strikes)} dates")
    for i, text in enumerate(texts):
        if is_missing(text):
            raise InputError(
                f"the regime label for {i if data.dates is None else data.dates[i]} is missing"
            )
    # A column of indices that had a gap comes back from pandas as 0.0, 1.0 and so on.
    if all(re.fullmatch(r"\d+(\.0+)?", text) and text not in (names or ()) for text in texts):
        texts = [text.partition(".")[0] for text in texts]
        if not set(texts) & set(names or ()):
            return np.array(texts).astype(int), names
    names = names or sorted(set(texts))
    for text in set(texts):
        check_choice("a regime label", text, names)
    return np.array([list(names).index(text) for text in texts]), names


def _is_counted(labels: Any) -> bool:
    """Whether a Series is indexed by position, and so not by date."""
    return all(isinstance(key, int | np.integer) for key, _ in labels.items())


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
    # Each date lists only the swaps quoted on it, so fixed expiries do not widen the arrays.
    present = ~np.isnan(data.strikes)
    swaps = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
    quoted = np.hstack([np.take_along_axis(data.strikes, swaps, axis=1), yields])
    by_date = np.zeros(present.shape)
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


def first_present(values: np.ndarray) -> np.ndarray:
    """Each row's first number that is not NaN, if it has one."""
    values = np.c_[values, np.full(len(values), np.nan)]
    return values[np.arange(len(values)), np.argmax(~np.isnan(values), axis=1)]
