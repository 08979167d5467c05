"""One day of a backtest: refit, mark, explain and hedge."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.backtesting.result import CAUSES
from jaxpricer.fitting.calibration import calibrate
from jaxpricer.market.calendars import sessions_a_year
from jaxpricer.market.clock import years_between
from jaxpricer.market.closes import Closes
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.support.activity import doing
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.hedging.book_strip import BookStrip, strips_against
from jaxpricer.trades.hedging.one_day import hedge
from jaxpricer.trades.hedging.result import Hedge
from jaxpricer.trades.listed.position import Listed
from jaxpricer.trades.market_day import MarketDay, valuation_day
from jaxpricer.trades.placed import Entry
from jaxpricer.trades.profit.causes import explain
from jaxpricer.trades.result import Valuation, is_listed
from jaxpricer.trades.valuation import value


class EndOfDay(NamedTuple):
    """What a day leaves to the next. `hedge` is None once there is nothing to hedge or to sell."""

    market: MarketDay
    hedge: Hedge | None
    strip: BookStrip
    row: dict[str, Any]

    @property
    def held(self) -> tuple[Listed, ...]:
        """The hedge's positions."""
        return self.hedge.held if self.hedge else ()


class Desk(NamedTuple):
    """What stays the same from day to day.

    Attributes:
        first_fit: The keywords of the first day's `calibrate`.
        limits: Those of `hedge`.
    """

    book: list[Entry]
    closes: Closes
    vix_futures: VixFutures | None
    first_fit: dict[str, Any]
    limits: dict[str, Any]
    jump_adjustment: bool
    facts: MarketFacts

    def day(self, chain: Chain, date: datetime.date, last: EndOfDay | None) -> EndOfDay:
        closes, facts = self._known_on(date)
        curves: dict[str, Any] = {
            "quotes": chain.variance_quotes(),
            "options": chain,
            "vix_futures": self.vix_futures,
        }
        start = self.first_fit
        if last:
            start = {"initial": last.market.model, "initial_state": last.market.state}
        with doing("fitting", str(date)):
            fit = calibrate(options=chain, **start)
        if not fit.converged:
            warn_user([f"The fit is {fit.status}."])
        model, state, book = fit.model, fit.state, self.book
        today = MarketDay(date, model, state, **curves)

        marking: dict[str, Any] = {**curves, **facts, "jump_adjustment": self.jump_adjustment}
        with doing("hedging", str(date)):
            marked = value(model, state, book, date, closes, **marking)
            held = last.held if last else ()
            hedged = None
            if _has_risk(marked) or any(one.quantity for one in held):
                hedged = hedge(
                    model, state, book, date, closes, held=held, **marking, **self.limits
                )
            day = valuation_day(today, closes, facts)
            strip = strips_against(marked, today, day, last.strip.held if last else ())
        row = {
            "date": date,
            "value": marked.total,
            "fit_error": fit.option_rmse,
            "cost": hedged.cost if hedged else 0.0,
            "strip_cost": strip.cost,
        }
        if last:
            with doing("explaining", str(date)):
                row |= self._profits(last, today, closes, facts)
        return EndOfDay(today, hedged, strip, row)

    def _known_on(self, date: datetime.date) -> tuple[Closes, MarketFacts]:
        """The closes and disrupted days up to this date. Later ones could change its results."""
        is_known = self.closes.dates <= np.datetime64(date)
        if not is_known.any():
            raise InputError(f"the closes begin on {self.closes.dates[0]}")
        closes = Closes(self.closes.dates[is_known], self.closes.prices[is_known])
        disrupted = [d for d in self.facts["disrupted"] if as_date("a disrupted day", d) <= date]
        return closes, self.facts | {"disrupted": disrupted}

    def _profits(
        self, last: EndOfDay, today: MarketDay, closes: Closes, facts: MarketFacts
    ) -> dict[str, Any]:
        entries = [*self.book, *last.held, *last.strip.held]
        found = explain(
            entries, closes, last.market, today, jump_adjustment=self.jump_adjustment, **facts
        )
        ends = len(self.book) + np.array([0, len(last.held)])
        book, of_hedge, of_strip = (part.sum() for part in np.split(found.by_trade, ends))
        causes = dict.fromkeys(CAUSES, 0.0)
        for cause, part in found.parts.items():
            if (name := "quotes" if cause.startswith("quote") else cause) in causes:
                causes[name] += part[: len(self.book)].sum()

        sessions = _sessions_between(last.market, today)
        return {
            "sessions": sessions,
            "book_profit": book,
            "hedge_profit": of_hedge,
            "left": book + of_hedge,
            "reported_risk": last.hedge.risk_after * np.sqrt(sessions) if last.hedge else 0.0,
            "strip_profit": of_strip,
            "strip_left": book + of_strip,
            **causes,
        }


def _sessions_between(before: MarketDay, after: MarketDay) -> int:
    calendar = getattr(after.options, "calendar", None) or DEFAULT_CALENDAR
    (years,) = years_between(calendar, *np.array([[before.date], [after.date]], "M8[D]"))
    return max(round(years * sessions_a_year(calendar)), 1)


def _has_risk(marked: Valuation) -> bool:
    return bool(
        np.any(marked.remaining) or np.any(is_listed(marked.method) & (marked.status == "running"))
    )
