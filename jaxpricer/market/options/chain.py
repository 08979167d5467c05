"""An option chain: smiles by expiry, and the variance that they replicate."""

import datetime
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, groupby
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxpricer.market.curves import Quotes
from jaxpricer.market.naming import is_named
from jaxpricer.market.options.cboe_index import cboe_variance, expiries_around, index_between
from jaxpricer.market.options.doubts import about_index, about_strikes
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.omissions import Omissions, total_left_out
from jaxpricer.market.options.replication import Replicated, replicate
from jaxpricer.market.options.smiles import FEWEST_STRIKES, Smile, fit_smiles
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.validation import POSITIVE, as_date, one_number

_LEAST_SPREAD = 1e-9  # A table of single prices has none, but for rounding.
# The columns of `summary`, each with its printed heading and format.
_COLUMNS = {
    "expiry": ("expiry", ""),
    "maturity": ("years", ".4f"),
    "forward": ("forward", ".2f"),
    "discount": ("discount", ".5f"),
    "quotes": ("quotes", "d"),
    "strike": ("replicated", ".3f"),
    "tail_share": ("from tails", ".1%"),
    "bid": ("bid", ".2f"),
    "ask": ("ask", ".2f"),
}


@dataclass(frozen=True, repr=False, eq=False)
class Chain(Report):
    """Listed options on one underlying, on one date or several. `read_chain` builds one.

    Printing it shows each expiry's forward and replicated strike, and what was left out.

    Attributes:
        expiries: In order of date and maturity.
        underlying: Its symbol, if the file gives one.
        left_out: How many quotes were not used, by reason.
        notes: What was inferred or passed over.
        calendar: The exchange that was given, or that the file shows. None if it is not known.
        omissions: For each date, what was left out or mended. Printing the chain names it.

    Example:
        With a flat smile, the replicated strike is that smile's volatility.

        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"strike": range(60, 150, 2), "iv": 0.2, "forward": 100})
        >>> jp.read_chain(table, maturity="3M").variance_quotes().values.round(2)
        array([[20.]])
    """

    expiries: tuple[Expiry, ...]
    underlying: str = ""
    left_out: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    calendar: str | None = None
    omissions: tuple[Omissions, ...] = ()

    @property
    def dates(self) -> list[datetime.date | None]:
        """The days of the quotes. A table without dates has the one date None."""
        return list(dict.fromkeys(expiry.date for expiry in self.expiries))

    def between(self, start: Any = None, end: Any = None) -> Self:
        """The dates from `start` to `end`, both included. Either may be left open."""
        first = datetime.date.min if start is None else as_date("start", start)
        last = datetime.date.max if end is None else as_date("end", end)
        kept = tuple(e for e in self.expiries if e.date and first <= e.date <= last)
        if not kept:
            dates = f"{self.dates[0]} to {self.dates[-1]}" if self.dates[0] else "not known"
            raise InputError(
                f"the chain has no quotes from {start} to {end}; its dates are {dates}"
            )
        if not self.omissions:  # It was built by hand, or pickled by an older release.
            return replace(self, expiries=kept)
        omissions = tuple(o for o in self.omissions if o.date and first <= o.date <= last)
        return replace(self, expiries=kept, left_out=total_left_out(omissions), omissions=omissions)

    def without(self, *names: Any) -> Self:
        """The same chain, less these expiries.

        Args:
            *names: Dates, or maturities in years. "2022-03-18 AM" or "PM" picks one of two that
                settle on a day.
        """
        days = np.array([expiry.last_day for expiry in self.expiries], "datetime64[D]")
        maturities = np.array([expiry.maturity for expiry in self.expiries])
        halves = np.array([" AM" if expiry.is_morning else " PM" for expiry in self.expiries])
        is_kept = np.ones(len(days), bool)
        for name in names:
            among: Any = True
            if str(name).endswith((" AM", " PM")):
                name, among = name[:-3], halves == name[-3:]
            its_days = np.where(among, days, np.datetime64("NaT", "D"))
            is_kept &= ~is_named(name, its_days, maturities, [e.label for e in self.expiries])
        listed = ", ".join(map(str, names))
        if not is_kept.any():
            raise InputError(f"without {listed}, no expiry is left")
        kept = tuple(compress(self.expiries, is_kept))
        return replace(self, expiries=kept, notes=(*self.notes, f"Left out: {listed}."))

    def vix(self, days: float = 30, date: Any = None) -> float:
        """The volatility index by Cboe's published rule, in index points.

        It warns if the listed strikes miss much of the variance.

        Args:
            days: The index's window in calendar days. Cboe's own are 9, 30, 93 and 184.
            date: Which day's index, for a chain of several dates.
        """
        chain = self if date is None else self.between(date, date)
        if len(chain.dates) > 1:
            raise InputError(f"the chain has {len(chain.dates)} dates. Set date to one of them")
        days = one_number("days", days, POSITIVE)
        ends = expiries_around(chain.expiries, days)
        index = index_between(ends, list(map(cboe_variance, ends)), days)
        whole = dict(zip(chain.expiries, chain.replicated, strict=True))
        for doubt in about_index(index, days, ends, [whole[expiry] for expiry in ends]):
            warnings.warn(doubt, stacklevel=2)
        return index

    @cached_property
    def smiles(self) -> dict[Expiry, Smile]:
        """The curve that is fitted to each expiry with enough quotes around the forward."""
        by_date = groupby(self.expiries, attrgetter("date"))
        return dict(pair for _, expiries in by_date for pair in fit_smiles(list(expiries)).items())

    @cached_property
    def replicated(self) -> list[Replicated | None]:
        """What each expiry replicates. None where it has too few quotes around the forward."""
        return [replicate(self.smiles[e]) if e in self.smiles else None for e in self.expiries]

    @property
    def doubts(self) -> list[str]:
        """What was mended, and what still looks wrong. `variance_quotes` warns of each."""
        has_dates = len(self.omissions) > 1
        mended = [
            f"On {omitted.date}: {doubt}" if has_dates else doubt
            for omitted in self.omissions
            for doubt in omitted.doubts
        ]
        return [*mended, *about_strikes(self._with_strikes())]

    def _with_strikes(self) -> list[tuple[Expiry, Replicated]]:
        return [(e, r) for e, r in zip(self.expiries, self.replicated, strict=True) if r]

    def variance_quotes(self) -> Quotes:
        """The strike that each expiry's options replicate, which prices the log contract.

        The result's `tail_shares` say how much of each variance lies beyond the quoted strikes.
        Its `spreads` are the strip at the asks less the strip at the bids.
        """
        found, doubts = self._with_strikes(), self.doubts
        if not found:
            raise InputError(f"no expiry has {FEWEST_STRIKES} usable quotes around its forward")
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        dates = list(dict.fromkeys(expiry.date for expiry, _ in found))
        maturities, columns = np.unique(
            [round(e.maturity, 12) for e, _ in found], return_inverse=True
        )
        strikes, spreads, tails, forwards = np.full((4, len(dates), len(maturities)), np.nan)
        expiries = np.full(strikes.shape, "NaT", "datetime64[D]")
        for (expiry, result), column in zip(found, columns, strict=True):
            place = dates.index(expiry.date), column
            strikes[place], expiries[place] = result.strike, expiry.last_day
            tails[place] = result.low_tail + result.high_tail
            spreads[place], forwards[place] = result.ask - result.bid, expiry.forward
        has_spreads = all(result.ask > result.bid + _LEAST_SPREAD for _, result in found)
        return Quotes(
            maturities,
            strikes,
            dates=dates if dates[0] else None,
            observations=np.inf,
            log_contract=True,
            tail_shares=tails,
            forwards=forwards,
            calendar=self.calendar,
            spreads=spreads if has_spreads else None,
            expiries=expiries if all(expiry.last_day for expiry, _ in found) else None,
            notes=(
                f"Up to {np.nanmax(tails):.1%} of a replicated variance is from the tails.",
                *doubts,
            ),
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each usable strike, with implied volatilities in points."""
        frames = (
            pd.DataFrame(
                {"date": e.date, "expiry": e.label, "maturity": e.maturity}
                | {"forward": e.forward, "discount": e.discount, "strike": e.strikes}
                | dict(zip(("bid", "mid", "ask"), 100 * e.volatilities, strict=True))
            )[e.usable]
            for e in self.expiries
        )
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """One row for each expiry, with its replicated strike, bid and ask in volatility points."""
        rows = [
            (e.date, e.label, e.maturity, e.forward, e.discount, int(e.usable.sum()))
            + ((r.strike, r.low_tail + r.high_tail, r.bid, r.ask) if r else (np.nan,) * 4)
            for e, r in zip(self.expiries, self.replicated, strict=True)
        ]
        return pd.DataFrame(rows, columns=["date", *_COLUMNS])

    def describe(self) -> str:
        """A line on what was kept and what was left out."""
        counts = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
        usable = sum(int(expiry.usable.sum()) for expiry in self.expiries)
        return f"{usable:,} strikes have a usable quote. Quotes left out: {counts or 'none'}."

    def report_tables(self) -> list[ReportTable]:
        last = self.between(self.dates[-1]) if len(self.dates) > 1 else self
        headings, forms = zip(*_COLUMNS.values(), strict=True)
        rows = [
            ["" if pd.isna(x) else format(x, form) for x, form in zip(row, forms, strict=True)]
            for row in last.summary()[list(_COLUMNS)].itertuples(index=False)
        ]
        title = f"{self.underlying} options".strip()
        if quoted := last.expiries[0].quoted:
            title += f" at {quoted:%Y-%m-%d %H:%M}"
        notes = [] if last is self else [f"This is the last of {len(self.dates)} dates."]
        notes += [
            "Replicated strikes price the log contract, in volatility points.",
            self.describe(),
            *self.notes,
            *(note for omitted in last.omissions for note in omitted.notes),
            *last.doubts,
        ]
        return [ReportTable(title[0].upper() + title[1:], headings, "l" + "r" * 8, rows, notes)]
