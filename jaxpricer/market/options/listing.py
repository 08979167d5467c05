"""An option table of any layout, as one option a row."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from jaxpricer.market.options.american import Exercise
from jaxpricer.market.options.fields import SET_COLUMNS, Fields
from jaxpricer.market.options.terms import leave_out_other_instruments, read_terms
from jaxpricer.market.options.timestamps import Stamp
from jaxpricer.market.options.timing import Timing
from jaxpricer.market.options.venues import BLANK, NO_QUOTE, US, Venue, vendor_of, venue_of
from jaxpricer.reading import cells
from jaxpricer.support.errors import InputError

Units = Literal["price", "vol", "vol_points", "coin"]
Field = Literal["quotes", "last", "iv"]

_PRICES = (None, "price", "coin")
_EXERCISES = {name: style for style in get_args(Exercise) for name in (style, style[0])}
_TRADED = re.compile("clos|cls|last|ltp", re.IGNORECASE)  # In the heading of a trade's price.
_PAIRS = {
    "quotes": (("bid", "ask"), ("bid_iv", "ask_iv"), ("price", "price"), ("iv", "iv")),
    "last": (("last", "last"),),
    "iv": (("iv", "iv"),),
}


@dataclass
class Listing:
    """One table, and the user's choices for it."""

    fields: Fields
    units: Units | None
    field: Field
    stamp: Stamp | None
    settles: str | None
    calendar: str | None
    underlying: str | None
    exercise: Exercise | None

    def rows(self) -> pd.DataFrame:
        """Bids and asks are prices, or decimals where `is_vol`. A sign of zero is either side."""
        leave_out_other_instruments(self.fields)
        frame = pd.DataFrame({name: self._levels(name) for name in ("forward", "discount")})
        frame["rate"] = self._rates("rate")
        frame["spot"] = self._if_readable(self._levels, "spot")
        frame["dividend_yield"] = self._if_readable(self._rates, "dividend_yield")
        frame = frame.join(read_terms(self.fields, self.underlying))
        venue = self._venue(frame[frame["is_picked"]].iloc[0])
        stated = self.fields.each("exercise", lambda _, text: _EXERCISES.get(text.lower(), ""))
        frame["exercise"] = self.exercise or np.where(stated == "", venue.exercise, stated)
        timing = Timing(self.fields, self.stamp, self.settles, venue, self.field == "last")
        frame = frame.assign(**timing.times(frame), calendar=venue.calendar)
        halves = [frame.assign(**quotes) for quotes in self._quotes(frame["sign"].to_numpy())]
        rows = pd.concat(halves, ignore_index=True)
        if trades := self.fields.last_trades():
            rows["is_traded"] &= _traded_on_the_day(rows, trades * len(halves))
        rows["is_old"] = rows["is_of_trades"] & ~rows["is_traded"] & (rows["ask"] > 0)
        rows = rows[rows["is_picked"] & rows["is_wanted"]]
        return self._in_currency(rows) if self._is_in_coin(rows) else rows

    def _is_in_coin(self, rows: pd.DataFrame) -> bool:
        """Whether prices are shares of the underlying, as options in the money show."""
        if rows["is_vol"].any() or self.units is not None:
            return self.units == "coin" and not rows["is_vol"].any()
        level = rows["forward"].fillna(rows["spot"])
        intrinsic = rows["sign"] * (level - rows["strike"])
        is_deep = (intrinsic > 0.02 * level) & (rows["ask"] > 0)
        # In currency this ratio is the level or more, and in coin it is a little over one.
        ratios = (rows["ask"] * level / intrinsic)[is_deep]
        is_the_level = 0.25 < (rows["strike"] / level).median() < 4 if is_deep.any() else False
        return bool(is_the_level and 0.9 < ratios.median() < level.median() / 4)

    def _in_currency(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Coin is converted at the forward, where it is known, so nothing is left to discount."""
        fields = self.fields
        if "spot" not in fields.given and vendor_of(fields.table).spot_is_forward:
            rows = rows.assign(forward=rows["forward"].fillna(rows["spot"]))
        level = rows["forward"].fillna(rows["spot"])
        if level.isna().any():
            raise InputError(
                f"{self.fields.source}: prices in coin need spot (--spot), or a forward"
            )
        self.fields.note("prices are in coin, and are converted to the strikes' currency.")
        undiscounted = rows["discount"].mask(rows["forward"].notna(), 1.0)
        return rows.assign(bid=rows["bid"] * level, ask=rows["ask"] * level, discount=undiscounted)

    def _venue(self, first: pd.Series) -> Venue:
        """The one that the table shows, on the user's calendar if there is one."""
        venue = venue_of(self.fields.table, first["symbol"], first["underlying"])
        if self.calendar is not None:
            # A name that only looks like a US ticker says nothing of hours abroad.
            known = Venue() if venue is US and self.calendar != US.calendar else venue
            return known._replace(calendar=self.calendar)
        is_timed = self.stamp is not None and self.stamp.moment is not None
        return venue._replace(calendar=None) if venue.needs_a_time and not is_timed else venue

    def _levels(self, name: str) -> np.ndarray:
        values = self.fields.numbers(name)
        values[values == BLANK] = np.nan
        self.fields.refuse(name, values <= 0, "is not positive")
        if name == "discount":
            self.fields.refuse(name, values > 1.5, "is not a discount factor")
        return values

    def _if_readable(self, read: Callable[[str], np.ndarray], name: str) -> np.ndarray:
        """For a column that only stands in where parity fails."""
        try:
            return read(name)
        except InputError as error:
            self.fields.notes.append(f"{error}. That column is not used.")
            return np.full(len(self.fields.table.rows), np.nan)

    def _rates(self, name: str) -> np.ndarray:
        rates = self.fields.numbers(name, ("%",))
        if name in self.fields.given or name not in self.fields:
            return rates
        percent = self.fields.is_percent(name)
        self.fields.refuse(
            name, ~percent & (np.abs(rates) > 0.15), "could be in percent. Write it with %"
        )
        return np.where(percent, rates / 100, rates)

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
                    if side + low in self.fields and side + high in self.fields
                ]
                if found:
                    return found
        wanted = (
            "bid and ask, price or implied volatility" if self.field == "quotes" else self.field
        )
        has_last = any(f"{side}last" in self.fields for side in ("", "call_", "put_"))
        hint = ", or for last trades set field to last (--field)" * has_last
        raise InputError(
            f"{self.fields.source} has no column of {wanted}. Head one so, or {SET_COLUMNS}{hint}"
        )

    def _values(self, side: str, low: str, high: str, is_sided: Any) -> dict[str, Any]:
        bid, ask = (self.fields.numbers(side + name, ("%",)) for name in (low, high))
        for name, values in ((low, bid), (high, ask)):
            values[values == BLANK] = np.nan
            values[values == NO_QUOTE] = 0
            self.fields.refuse(side + name, values < 0, "is negative. Leave a missing quote blank")
        units, percent = self.units, self.fields.is_percent(side + high)
        typical = np.median(ask[ask > 0]) if (ask > 0).any() else 0
        if low.endswith("iv") or percent.any():
            inferred: Units = "vol_points" if percent.any() or typical > 3 else "vol"
            units = inferred if units in _PRICES or percent.any() else units
        if units in _PRICES and not is_sided:
            raise InputError(
                f"{self.fields.source} does not say which quotes are calls and which are puts. If "
                "they are implied volatilities, set units (--chain-units) to vol or vol_points"
            )
        if (units == "vol" and typical > 5) or (units == "vol_points" and 0 < typical < 1):
            raise InputError(
                f"{self.fields.source}: quotes near {typical:g} cannot be in {units}. "
                "Set units (--chain-units)"
            )
        scale = 0.01 if units == "vol_points" else 1
        is_vol, is_cleaned = units in ("vol", "vol_points"), low == high and self.field == "quotes"
        heading = self.fields.table.headings[self.fields.column(side + high)]
        return {"bid": scale * bid, "ask": scale * ask, "is_vol": is_vol} | {
            "is_cleaned": is_cleaned,
            "is_of_trades": low == "last" or (low == "price" and bool(_TRADED.search(heading))),
            "is_traded": self._has_volume(side + "volume"),
        }

    def _has_volume(self, name: str) -> Any:
        """True throughout if the table does not say."""
        with suppress(InputError):
            return name not in self.fields or self.fields.numbers(name, tuple(cells.SCALES)) > 0
        return True


def _traded_on_the_day(rows: pd.DataFrame, trades: list[Stamp | None]) -> np.ndarray:
    """yfinance keeps the volume of an option's last active day, so only its date can tell."""
    latest = max(trade.date for trade in trades if trade)
    days = [latest if quoted is None else quoted.date() for quoted in rows["quoted"]]
    return np.array([bool(t and t.date >= day) for t, day in zip(trades, days, strict=True)])
