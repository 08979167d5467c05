"""One expiry of a chain, and how it is built from listed quotes."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.market.options.omissions import OUT_OF_BOUNDS, STALE, Omissions
from jaxpricer.market.options.screening import dearer_than_nearer, stale_quotes, volatilities_of
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.reports import first_few


@dataclass(frozen=True, eq=False)
class Expiry:
    """The options that settle at one time, as quoted at another.

    Attributes:
        quoted: In New York time. It and `day` are None if the table has no dates.
        maturity: Calendar years from `quoted` to settlement.
        calls: Rows of bids and asks over `strikes`, like `puts`. NaN where there is no quote.
        volatilities: Rows of bids, mids and asks as decimals, from the out-of-the-money side. NaN
            where that quote is not usable.
        settles: In New York time, like `quoted`.
        american: The calls and the puts as listed, if theirs above have lost a premium for early
            exercise.
    """

    quoted: datetime.datetime | None
    day: datetime.date | None
    is_morning: bool
    maturity: float
    forward: float
    discount: float
    strikes: np.ndarray
    calls: np.ndarray
    puts: np.ndarray
    volatilities: np.ndarray
    settles: datetime.datetime | None = None
    american: np.ndarray | None = None

    @property
    def date(self) -> datetime.date | None:
        return self.quoted and self.quoted.date()

    @property
    def last_day(self) -> datetime.date | None:
        """`day`, or where the table gives only a time to expiry, the nearest day to its end."""
        if self.day or not self.quoted:
            return self.day
        return self.quoted.date() + datetime.timedelta(round(CALENDAR_DAYS * self.maturity))

    @property
    def label(self) -> str:
        return label_of(self.day, self.is_morning, self.maturity)

    @property
    def usable(self) -> np.ndarray:
        return ~np.isnan(self.volatilities[1])

    @property
    def at_the_money(self) -> float:
        """The implied volatility at the forward, as a decimal."""
        return float(np.interp(0, self.log_strikes[self.usable], self.volatilities[1, self.usable]))

    @property
    def log_strikes(self) -> np.ndarray:
        return np.log(self.strikes / self.forward)

    def without_strikes(self, rows: np.ndarray) -> "Expiry":
        """With no quotes at these positions among the strikes."""
        is_dropped = np.isin(np.arange(len(self.strikes)), rows)
        fields = self.calls, self.puts, self.volatilities
        calls, puts, volatilities = (np.where(is_dropped, np.nan, field) for field in fields)
        return replace(self, calls=calls, puts=puts, volatilities=volatilities)

    def bids_and_asks(self, rows: np.ndarray, is_call: np.ndarray) -> np.ndarray:
        """Two rows, at these positions among the strikes. Parity stands in for a missing quote."""
        own, other = np.where([[is_call], [~is_call]], self.calls[:, rows], self.puts[:, rows])
        intrinsic = np.where(is_call, 1, -1) * self.discount * (self.forward - self.strikes[rows])
        return np.where((own > 0).all(axis=0), own, np.maximum(other + intrinsic, 0))

    def as_listed(self, rows: np.ndarray, is_call: np.ndarray) -> np.ndarray:
        """`bids_and_asks`, with any premium for early exercise: the prices that one trades at."""
        european = self.bids_and_asks(rows, is_call)
        if self.american is None:
            return european
        listed = np.where(is_call, *self.american[:, :, rows])
        return np.where((listed > 0).all(axis=0), listed, european)


def label_of(day: datetime.date | None, is_morning: bool, maturity: float) -> str:
    return f"{day}{' AM' if is_morning else ''}" if day else f"{maturity:.4g}Y"


def screen(
    strikes: np.ndarray,
    sides: np.ndarray,
    is_vol: bool,
    is_cleaned: bool,
    maturity: float,
    forward: float,
    discount: float,
    omitted: Omissions,
    label: str,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `calls`, `puts` and `volatilities` of an `Expiry`. Stale quotes are counted.

    Args:
        sides: The calls' and the puts' bids and asks, as prices or volatilities.
        is_cleaned: Someone has chosen these values, so an arbitrage among them is no stale quote.
    """
    log_strikes, value = np.log(strikes / forward), discount * forward
    intrinsic = discount * np.maximum([forward - strikes, strikes - forward], 0)[:, None]
    # A side that is in the money serves only where the table has none of the other.
    has_calls, has_puts = ~np.isnan(sides).all(axis=(1, 2))
    is_put = (log_strikes < 0) if has_calls and has_puts else np.full(len(strikes), has_puts)
    side = (is_put.astype(int), slice(None), np.arange(len(strikes)))
    bid, ask = sides[side].T
    is_quoted = (bid > 0) & (ask > 0)
    volatilities = np.where(is_quoted, [bid, (bid + ask) / 2, ask], np.nan)
    is_stale = np.zeros_like(is_quoted)
    if is_vol:
        totals = np.nan_to_num([bid, ask]) * np.sqrt(maturity)
        sides = np.where(ask > 0, value * black_time_value(totals, log_strikes) + intrinsic, np.nan)
    else:
        time_values = (volatilities - intrinsic[side].T) / value
        ends = (sides[side] - intrinsic[side]).T / value
        is_in_the_money = intrinsic[side][:, 0] > 0
        is_stale = is_quoted & dearer_than_nearer(log_strikes, ends, is_in_the_money)
        if named := [f"{strike:g}" for strike in strikes[is_stale & ~is_in_the_money]]:
            omitted.notes.append(
                f"At {label}, the strikes {first_few(named)} are bid far above those nearer to the "
                "money, and are left out. They may be from before a split."
            )
        volatilities = volatilities_of(time_values, log_strikes, maturity)
    is_outside = is_quoted & ~is_stale & np.isnan(volatilities).any(axis=0)
    if not is_cleaned:
        is_stale |= stale_quotes(log_strikes, np.where(is_stale, np.nan, volatilities), maturity)
    omitted.left_out.update({OUT_OF_BOUNDS: int(is_outside.sum()), STALE: int(is_stale.sum())})
    calls, puts = np.where(is_stale, np.nan, sides)
    return calls, puts, np.where(is_outside | is_stale, np.nan, volatilities)
