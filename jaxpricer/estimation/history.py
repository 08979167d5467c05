"""Quotes, closes, yields and labels, laid out as the steps that the filter takes.

There is a step for each date with quotes, and for each close between them. So weekly quotes still
get the benefit of daily closes. A step lasts for as many sessions as have passed since the last.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.market.by_date import aligned_yields, first_present, quoted_columns, regime_labels
from jaxpricer.market.calendars import schedule, sessions_a_year
from jaxpricer.market.clock import years_between
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import YIELD_KINDS, Quotes, Yields
from jaxpricer.market.discounting import zero_rates
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers, check_type

UNLABELLED = -1

# The filter prices a swap as if it sampled continuously. With weekly sampling that is out by about
# rho sigma / 100 of the variance.
_LONGEST_PERIOD = 1 / 48
_MOST_AMISS = 0.1  # The share of dates that may lack a close, or lie off the calendar.
_GRACE = np.timedelta64(7, "D")  # By which the closes may start late or end early.


class Panel(NamedTuple):
    """Strikes as decimal variances, or yields as decimal zero rates. A row is a step.

    Attributes:
        maturities: All that are quoted on any date, in the model's years.
        columns: Each value's position among those.
        scales: What each value's noise is a multiple of.
        known_noise: The variance of any noise that comes on top, from a quote's spread.
        first_level: The first date's shortest value, which is where the filter starts.
    """

    maturities: Numbers
    columns: Numbers
    values: Numbers
    is_quoted: Numbers
    scales: Numbers
    known_noise: Numbers
    first_level: Numbers


class History(NamedTuple):
    """What the filter observes.

    Attributes:
        gaps: The different lengths of the steps, in years.
        gap_of_step: Each step's position among those.
        returns: The log return over each step, where `has_return`.
        labels: Each step's regime, or `UNLABELLED`.
    """

    gaps: Numbers
    gap_of_step: Numbers
    returns: Numbers
    has_return: Numbers
    labels: Numbers
    strikes: Panel
    yields: Panel | None


class Market(NamedTuple):
    """A `History`, and what it was made from.

    Attributes:
        dates: Of the steps. `quote_rows` are the positions of the quotes' dates among them.
        names: Of the regimes, if the labels are names.
    """

    history: History
    dates: np.ndarray
    quote_rows: np.ndarray
    quotes: Quotes
    calendar: str
    names: Sequence[str] | None
    notes: tuple[str, ...]


def lay_out(
    quotes: Quotes,
    closes: Closes | None,
    yields: Yields | None,
    labels: Any,
    calendar: str,
    names: Sequence[str] | None = None,
) -> Market:
    """Check the data, and put them on one axis. `names` are those that the labels may use."""
    _check_quotes(quotes)
    dates = quotes.dates
    if closes is not None:
        _check_closes(closes, dates)
        dates = np.union1d(
            dates, closes.dates[(closes.dates > dates[0]) & (closes.dates < dates[-1])]
        )
    quote_rows = dates.searchsorted(quotes.dates)
    prices = np.full(len(dates), np.nan) if closes is None else closes.on(dates)
    returns = np.diff(np.log(prices), prepend=np.nan)
    regimes = np.full(len(dates), UNLABELLED)
    if labels is not None:
        regimes[quote_rows], names = regime_labels(quotes.dates, len(quote_rows), labels, names)
    gaps, gap_of_step = np.unique(_step_lengths(dates, calendar), return_inverse=True)
    history = History(
        gaps=gaps,
        gap_of_step=gap_of_step,
        returns=np.nan_to_num(returns),
        has_return=~np.isnan(returns),
        labels=regimes,
        strikes=_strike_panel(quotes, quote_rows, len(dates), calendar),
        yields=None if yields is None else _yield_panel(yields, dates),
    )
    notes = tuple(_notes(quotes, closes, yields, history))
    return Market(history, dates, quote_rows, quotes, calendar, names, notes)


def _check_quotes(quotes: Quotes) -> None:
    check_type("quotes", quotes, Quotes)
    if quotes.dates is None:
        raise InputError("the quotes have no dates, which the filter needs to link them in time")
    periods = quotes.maturities / quotes.observations
    if periods.max() > _LONGEST_PERIOD:
        raise InputError(
            f"the {quotes.tenors[periods.argmax()]} swap samples {1 / periods.max():.3g} times a "
            "year, but the filter needs swaps that sample weekly or more often. Use calibrate"
        )


def _check_closes(closes: Closes, dates: np.ndarray) -> None:
    check_type("closes", closes, Closes)
    lacking = dates[np.isnan(closes.on(dates))]
    is_short = closes.dates[0] > dates[0] + _GRACE or closes.dates[-1] < dates[-1] - _GRACE
    if is_short or len(lacking) > max(_MOST_AMISS * len(dates), 1):
        raise InputError(
            f"the closes ({closes.dates[0]} to {closes.dates[-1]}) do not cover the quotes "
            f"({dates[0]} to {dates[-1]}): {len(lacking):,} of {len(dates):,} dates have no close, "
            f"starting with {lacking[0]}. Give more closes, or fewer dates (--since, --until)"
        )


def _step_lengths(dates: np.ndarray, calendar: str) -> np.ndarray:
    """In years. The first step, and a date that is no session, count as one session."""
    known = schedule(calendar, dates[0], dates[-1])
    known.check_covers(dates[0].item(), dates[-1].item())
    sessions = np.diff(known.sessions.searchsorted(dates, "right"))
    if np.sum(sessions == 0) > max(_MOST_AMISS * len(dates), 2):
        raise InputError(
            f"{np.sum(sessions == 0):,} of {len(dates):,} dates are not sessions of {calendar}, "
            f"starting with {dates[1:][sessions == 0][0]}. Set calendar (--calendar), such as 24/7"
        )
    return np.maximum(np.append(1, sessions), 1) / sessions_a_year(calendar)


def _strike_panel(quotes: Quotes, rows: np.ndarray, steps: int, calendar: str) -> Panel:
    columns = quoted_columns(quotes.values)
    volatilities = np.take_along_axis(quotes.values, columns, axis=1) / 100
    is_quoted, years = ~np.isnan(volatilities), quotes.maturities[columns]
    variances = volatilities**2
    if quotes.expiries is not None:
        # Their maturities are calendar time. Keep the total variance, and count sessions.
        expiries = np.take_along_axis(quotes.expiries, columns, axis=1)[is_quoted]
        dates = quotes.dates[np.nonzero(is_quoted)[0]]
        on_clock = np.maximum(
            years_between(calendar, dates, expiries), 1 / sessions_a_year(calendar)
        )
        variances[is_quoted] *= years[is_quoted] / on_clock
        years[is_quoted] = on_clock
    spreads = 0 if quotes.spreads is None else np.take_along_axis(quotes.spreads, columns, axis=1)
    # The fair strike is taken to lie anywhere between the bid and the ask.
    known_noise = (2 * volatilities * spreads / 100) ** 2 / 12

    def by_step(by_date: np.ndarray) -> np.ndarray:
        spread = np.full((steps, columns.shape[1]), np.nan)
        spread[rows] = by_date
        return spread

    scales = _recent_levels(years, variances)
    return _panel(*map(by_step, (years, variances, scales, known_noise)))


def _recent_levels(years: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The median of the last three curves, at each quote's maturity.

    Noise grows with the level. A quote's own level would not do: one that is far too low would
    then count as the most precise.
    """
    levels = np.empty((3, *years.shape))
    for row, is_quoted in enumerate(~np.isnan(variances)):
        curve = years[row, is_quoted], variances[row, is_quoted]
        if row == 0:
            levels[:, :3] = np.interp(years[:3], *curve)
        for age, later in enumerate(range(row + 1, min(row + 4, len(years)))):
            levels[age, later] = np.interp(years[later], *curve)
    return np.median(levels, axis=0)


def _yield_panel(yields: Yields, dates: np.ndarray) -> Panel:
    check_type("yields", yields, Yields)
    percents = aligned_yields(dates, len(dates), yields)
    rates = np.full(percents.shape, np.nan)
    patterns, pattern_of_row = np.unique(~np.isnan(percents), return_inverse=True, axis=0)
    for number, is_quoted in enumerate(patterns):
        cells = np.ix_(pattern_of_row.ravel() == number, is_quoted)
        rates[cells] = zero_rates(yields.maturities[is_quoted], percents[cells], yields.kind)
    years = np.broadcast_to(yields.maturities, rates.shape)
    return _panel(years, rates, np.ones(rates.shape), np.zeros(rates.shape))


def _panel(
    years: np.ndarray, values: np.ndarray, scales: np.ndarray, known_noise: np.ndarray
) -> Panel:
    """With harmless numbers in place of NaN, which would spoil every gradient."""
    is_quoted = ~np.isnan(values)
    maturities = np.unique(years[is_quoted])
    return Panel(
        maturities=maturities,
        columns=np.where(is_quoted, maturities.searchsorted(years), 0),
        values=np.where(is_quoted, values, 0),
        is_quoted=is_quoted,
        scales=np.where(is_quoted, scales, 1),
        known_noise=np.where(is_quoted, known_noise, 0),
        first_level=first_present(values[is_quoted.any(axis=1)])[0],
    )


def _notes(
    quotes: Quotes, closes: Closes | None, yields: Yields | None, history: History
) -> Iterator[str]:
    yield from quotes.notes
    if closes is not None and (lacking := np.isnan(closes.on(quotes.dates)).sum()):
        yield f"{lacking:,} of the quotes' dates have no close, so their returns are left out."
    if yields is None or history.yields is None:
        return
    yield from yields.notes
    yield f"Yields are taken as {YIELD_KINDS[yields.kind]}."
    if bare := np.sum(~history.yields.is_quoted.any(axis=1)):
        yield f"{bare:,} dates have no yields."
    if negative := np.sum(history.yields.values < 0):
        yield f"{negative:,} yields are negative, which a CIR rate cannot reach."
