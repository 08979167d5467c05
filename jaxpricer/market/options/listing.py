"""An option table of any layout, as one option a row."""

import dataclasses
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxpricer.market.options import timestamps
from jaxpricer.market.options.columns import SIDES
from jaxpricer.market.options.symbols import parse_symbol, settles_in_the_morning, underlying_of
from jaxpricer.market.tables.maturities import column_of_maturities, is_expiry_date
from jaxpricer.reading import cells
from jaxpricer.reading.table import Table
from jaxpricer.support.clock import CALENDAR_DAYS, DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError

Units = Literal["price", "vol", "vol_points"]
Field = Literal["quotes", "last", "iv"]

_SET_COLUMNS = "set columns (--chain-column)"
_SIGNS = {"c": 1, "call": 1, "calls": 1, "p": -1, "put": -1, "puts": -1}
_MORNING = {"1": True, "am": True, "true": True, "0": False, "pm": False, "false": False}
_YEARS_IN = {"years": 1, "days": 1 / CALENDAR_DAYS, "minutes": 1 / (CALENDAR_DAYS * 24 * 60)}
_PAIRS = {
    "quotes": (("bid", "ask"), ("bid_iv", "ask_iv"), ("price", "price"), ("iv", "iv")),
    "last": (("last", "last"),),
    "iv": (("iv", "iv"),),
}
_FEWEST_TRADES = 10  # On the last day, to show that the chain was downloaded on it.


@dataclass
class Listing:
    """One table, the user's choices for it, and notes on what was inferred.

    Attributes:
        given: Numbers that stand in for the columns "years", "rate", "spot" and "dividend_yield".
    """

    table: Table
    columns: dict[str, int]
    units: Units | None
    field: Field
    stamp: datetime.datetime | None
    calendar: str | None
    underlying: str | None
    given: dict[str, float]
    notes: list[str] = dataclasses.field(default_factory=list)

    def rows(self) -> pd.DataFrame:
        """Bids and asks are prices, or decimals where `is_vol`. A sign of zero is either side."""
        frame = pd.DataFrame(
            {name: self._numbers(name) for name in ("forward", "discount", "spot")}
        )
        frame[["rate", "dividend_yield"]] = np.c_[
            self._rates("rate"), self._rates("dividend_yield")
        ]
        frame = frame.assign(**self._contracts())
        frame = frame.assign(**self._times(frame))
        halves = [frame.assign(**quotes) for quotes in self._quotes(frame["sign"].to_numpy())]
        return self._of_one_underlying(pd.concat(halves, ignore_index=True))

    def _numbers(self, name: str, units: tuple[str, ...] = ()) -> np.ndarray:
        if name in self.given or name not in self.columns:
            return np.full(len(self.table.rows), self.given.get(name, np.nan))
        values = self.table.numbers(self.columns[name], units)
        if name in ("forward", "discount", "spot"):
            self._refuse(name, values <= 0, "is not positive")
        if name == "discount":
            self._refuse(name, values > 1.5, "is not a discount factor")
        return values

    def _refuse(self, name: str, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise self.table.fault(int(np.argmax(faulty)), self.columns[name], problem)

    def _is_percent(self, name: str) -> np.ndarray:
        column = self.columns[name]
        return (self.table.units(column) == "%") | ("%" in self.table.columns[column].label)

    def _rates(self, name: str) -> np.ndarray:
        rates = self._numbers(name, ("%",))
        if name in self.given or name not in self.columns:
            return rates
        percent = self._is_percent(name)
        self._refuse(
            name, ~percent & (np.abs(rates) > 0.15), "could be in percent. Write it with %"
        )
        return np.where(percent, rates / 100, rates)

    def _each(self, name: str, read: Callable[[int, str], Any]) -> np.ndarray:
        """read(row, text) for each cell of a column, and once for each distinct text."""
        texts, found = self.table.texts(self.columns[name]), {}
        for row, text in enumerate(texts):
            if text not in found:
                found[text] = read(row, text)
        return pd.Series([found[text] for text in texts], dtype=object).to_numpy()

    def _choices(self, name: str, meanings: dict[str, Any], problem: str) -> np.ndarray:
        found = self._each(name, lambda _, text: meanings.get(text.lower()))
        self._refuse(name, pd.isna(found), problem)
        return found

    def _contracts(self) -> dict[str, Any]:
        """The strike, sign, root and expiry date: from their columns, or else from the symbol."""
        table, columns = self.table, self.columns
        terms: dict[str, Any] = {"sign": 0, "root": "", "expiry": None, "underlying": ""}
        if name := next((n for n in ("call_symbol", "put_symbol", "symbol") if n in columns), None):
            symbols = self._each(name, lambda _, text: parse_symbol(text))
            if all(symbols):
                terms |= pd.DataFrame(list(symbols)).to_dict("series")  # type: ignore[arg-type]
            elif not any(symbols) and len(set(table.texts(columns[name]))) <= len(symbols) / 4:
                terms["root"] = table.texts(columns[name])
            else:
                terms["root"] = [symbol.root if symbol else "" for symbol in symbols]
        terms |= {n: table.texts(columns[n]) for n in ("root", "underlying") if n in columns}
        if "kind" in columns and not all(
            any(n.startswith(side) for n in columns) for side in SIDES
        ):
            terms["sign"] = self._choices("kind", _SIGNS, "is neither a call nor a put").astype(int)
        if "expiry" in columns and table.holds(columns["expiry"], is_expiry_date):
            terms["expiry"] = self._each(
                "expiry", lambda row, _: table.date(row, columns["expiry"])
            )
        if "strike" in columns:
            strikes = self._numbers("strike", ("%",))
            self._refuse("strike", self._is_percent("strike"), "is a percentage, not a strike")
            self._refuse("strike", ~(strikes > 0), "is not a positive strike")
            is_option_metrics = table.named("exdate") and table.named("strike_price")
            terms["strike"] = strikes / 1000 if is_option_metrics else strikes
        elif "strike" not in terms:
            raise InputError(
                f"{table.name} has no column of strikes. Head one strike, or {_SET_COLUMNS}"
            )
        return terms

    def _times(self, frame: pd.DataFrame) -> dict[str, Any]:
        """The time of each quote, its settlement, and the years between them."""
        years, is_dated = self._stated_years(), frame["expiry"].notna().all()
        stamps = self._stamps(frame, years)
        is_american = frame["root"].any() or "morning" in self.columns or self._title_stamp
        calendar = self.calendar or (DEFAULT_CALENDAR if is_american else None)
        traded = {s: s and timestamps.as_traded(s, calendar) for s in set(stamps)}
        self.notes += [
            f"{self.table.name}: {stamp:%A %Y-%m-%d} is taken as the close of {moment:%Y-%m-%d}."
            for stamp, moment in traded.items()
            if stamp and moment.date() != stamp.date()
        ][:1]
        quoted = pd.Series([traded[stamp] for stamp in stamps], dtype=object)
        if not is_dated:
            if years is None:
                raise InputError(
                    f"{self.table.name} has no column of expiries. Head one expiry, years or days, "
                    "or set maturity (--maturity)"
                )
            return {"quoted": quoted, "maturity": years, "is_morning": False}

        # Until 2015 an option's official expiry was the Saturday after its last day.
        is_official = bool(self.table.named("exdate"))
        last_days = {
            day: timestamps.last_session(day, calendar)
            if day.weekday() == 5 and (day.year <= 2015 or is_official)
            else day
            for day in set(frame["expiry"])
        }
        expiries = [last_days[day] for day in frame["expiry"]]
        mornings = list(map(settles_in_the_morning, frame["root"], expiries))
        for name in {"morning", "settlement"} & set(self.columns):
            if name == "morning" or not self.table.holds(self.columns[name], cells.is_number):
                mornings = list(self._choices(name, _MORNING, "is neither AM nor PM"))
        if years is None:
            if None in traded:
                raise InputError(
                    f"{self.table.name} does not say when it was quoted. {timestamps.SET_DATE}"
                )
            years = np.array(list(map(timestamps.years_until, quoted, expiries, mornings)))
        return {"quoted": quoted, "maturity": years, "expiry": expiries, "is_morning": mornings}

    def _stated_years(self) -> np.ndarray | None:
        """The time to expiry, if the table states it. A count of days gives way to dates."""
        table, columns = self.table, self.columns
        has_dates = "expiry" in columns and table.holds(columns["expiry"], is_expiry_date)
        has_stamp = "date" in columns or self.stamp or self._title_stamp
        names = [n for n in _YEARS_IN if n in {*columns, *self.given}]
        if names and not (names == ["days"] and has_dates and has_stamp):
            name, years = names[0], self._numbers(names[0]) * _YEARS_IN[names[0]]
        elif "expiry" in columns and not has_dates:
            name, years = "expiry", column_of_maturities(table, columns["expiry"], None, None, "--")
        else:
            return None
        if name not in self.given:
            self._refuse(name, np.isnan(years), "is not a time to expiry")
            is_count = (years % 1 == 0).all() and years.max() > 5
            is_bare = cells.words(table.headings[columns[name]]) not in ("years", "days", "minutes")
            is_bare &= table.holds(columns[name], cells.is_number)
            too_long = (years > 30) | (is_count & is_bare & (years > 5))
            self._refuse(name, too_long, "could be days or years. Head the column days or years")
        return years

    @cached_property
    def _title_stamp(self) -> datetime.datetime | None:
        return None if self.stamp else timestamps.find_stamp(self.table.titles)

    def _stamps(self, frame: pd.DataFrame, years: np.ndarray | None) -> list[Any]:
        """Each row's date and time: from its column, the user, a title, or what else shows it."""

        def read(name: str) -> list[Any]:
            def moment(row: int, text: str) -> datetime.datetime | None:
                if name == "last_trade" and cells.is_missing(text):
                    return None
                day = self.table.date(row, self.columns[name])
                return timestamps.with_time(day, re.sub(r"(?<=\d)T", " ", text))

            return list(self._each(name, moment))

        if "date" in self.columns:
            return read("date")
        stamp, source = self.stamp or self._title_stamp, None
        if stamp is None and years is not None and frame["expiry"].notna().all():
            ends = np.array(list(frame["expiry"]), "datetime64[D]")
            days = np.unique(ends - np.round(365.25 * years).astype("timedelta64[D]"))
            if len(days) == 1:
                stamp, source = timestamps.with_time(days[0].item(), ""), "the times to expiry"
        elif stamp is None and "last_trade" in self.columns:
            trades = sorted(filter(None, read("last_trade")))[-_FEWEST_TRADES:]
            if len(trades) == _FEWEST_TRADES and trades[0].date() == trades[-1].date():
                stamp, source = trades[-1], "the latest trade"
        if source:
            self.notes.append(
                f"{self.table.name}: the date is that of {source}. Set date to change it."
            )
        return [stamp] * len(frame)

    def _quotes(self, signs: np.ndarray) -> list[dict[str, Any]]:
        """The bids and asks of each side that has columns."""
        pairs = _PAIRS[self.field]
        if self.field == "quotes" and self.units in ("vol", "vol_points"):
            pairs = (pairs[1], pairs[0], pairs[3], pairs[2])  # type: ignore[misc]
        for low, high in pairs:
            for sides in ({"call_": 1, "put_": -1}, {"": signs}):
                found = [
                    {"sign": sign, **self._values(side, low, high, np.all(sign))}
                    for side, sign in sides.items()
                    if side + low in self.columns and side + high in self.columns
                ]
                if found:
                    return found
        wanted = (
            "bid and ask, price or implied volatility" if self.field == "quotes" else self.field
        )
        hint = ", or for last trades set field to last (--field)" * ("last" in self.columns)
        raise InputError(
            f"{self.table.name} has no column of {wanted}. Head one so, or {_SET_COLUMNS}{hint}"
        )

    def _values(self, side: str, low: str, high: str, is_sided: Any) -> dict[str, Any]:
        bid, ask = (self._numbers(side + name, ("%",)) for name in (low, high))
        for name, values in ((low, bid), (high, ask)):
            self._refuse(side + name, values < 0, "is negative. Leave a missing quote blank")
        units, percent = self.units, self._is_percent(side + high)
        typical = np.median(ask[ask > 0]) if (ask > 0).any() else 0
        if low.endswith("iv") or percent.any():
            inferred: Units = "vol_points" if percent.any() or typical > 3 else "vol"
            units = inferred if units in (None, "price") or percent.any() else units
        if units in (None, "price") and not is_sided:
            raise InputError(
                f"{self.table.name} does not say which quotes are calls and which are puts. If "
                "they are implied volatilities, set units (--chain-units) to vol or vol_points"
            )
        if (units == "vol" and typical > 5) or (units == "vol_points" and 0 < typical < 1):
            raise InputError(
                f"{self.table.name}: quotes near {typical:g} cannot be in {units}. "
                "Set units (--chain-units)"
            )
        if low == "last" and side + "volume" in self.columns:  # Else it is from an earlier day.
            bid = ask = np.where(self._numbers(side + "volume") > 0, ask, 0)
        scale = 0.01 if units == "vol_points" else 1
        is_vol, is_cleaned = units in ("vol", "vol_points"), low == high and self.field == "quotes"
        return {"bid": scale * bid, "ask": scale * ask, "is_vol": is_vol, "is_cleaned": is_cleaned}

    def _of_one_underlying(self, frame: pd.DataFrame) -> pd.DataFrame:
        names = frame["underlying" if "underlying" in self.columns else "root"]
        frame["underlying"] = names.map({name: underlying_of(name) for name in set(names)})
        found = sorted(set(frame["underlying"]) - {""})
        wanted = None if self.underlying is None else underlying_of(str(self.underlying))
        if (len(found) > 1 and wanted is None) or (found and wanted not in (None, *found)):
            raise InputError(
                f"{self.table.name} holds options on {', '.join(found[:6])}. Set underlying "
                "(--underlying) to one"
            )
        return frame[frame["underlying"] == wanted] if found and wanted else frame
