"""A trade on realised variance, as its term sheet has it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jaxpricer.contracts.contract import MAX_UNEVEN_OBSERVATIONS
from jaxpricer.contracts.sampling import RETURNS, Returns
from jaxpricer.support.clock import DEFAULT_CALENDAR, TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    FINITE,
    POSITIVE,
    Range,
    as_date,
    check_choice,
    check_type,
    one_number,
    whole_number,
)
from jaxpricer.trades.payoffs import CAPPED, PAYOFFS, Payoff

OBSERVATIONS_A_YEAR = {"daily": TRADING_DAYS, "weekly": 52, "monthly": 12}

_STRIKE = Range(1.0, 1000.0, "lie between 1 and 1000 volatility points (20% is 20)")
_CAP = Range(np.nextafter(1, 2), np.inf, "be above 1, as a multiple of the strike such as 2.5")
_NOTIONAL = POSITIVE._replace(rule="be finite and positive; set side for a short")


@dataclass(frozen=True, kw_only=True)
class Trade:
    """A term sheet: a swap or an option on realised variance, with dates and a size.

    A long variance swap receives variance notional times (realised variance - strike^2), where::

        realised variance = 100^2 * annualisation / expected_observations * sum(return^2)

    Args:
        start: The date of the first fixing. Any date that is no session moves to the next one.
        end: The date of the last fixing.
        strike: In volatility points.
        vega_notional: Money for each volatility point, near the strike.
        variance_notional: Money for each variance point, which is vega_notional / (2 strike).
            Give one of the two notionals.
        side: "long" or "short".
        returns: "log" or "simple".
        frequency: "daily", "weekly" or "monthly".
        calendar: A name from `exchange_calendars`.
        annualisation: By default 252, 52 or 12, following `frequency`.
        expected_observations: By default the number of returns in the schedule.
        settlement_lag: Sessions from the last fixing to payment.
        name: Labels the trade in reports.
        kind: "variance" is as above. A "volatility" swap pays vega notional times (sqrt(realised
            variance) - strike). A "gamma" swap weights each square by its closing price over the
            first fixing. A "call" or a "put" is an option on realised variance, struck at strike^2.
        cap: For a variance or volatility swap, limits realised variance to (cap * strike)^2.
        first_level: An agreed level for the first fixing, in place of that day's close.
        ends_at: "close", or "open" for the last day's opening print. That print comes from
            `openings` in `jaxpricer.value`.
        price_paid: The money that the long paid the short to enter, such as an option's premium.

    Example:
        >>> import jaxpricer as jp
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=20, vega_notional=100_000)
        >>> trade.exposure
        2500.0
    """

    start: Any
    end: Any
    strike: float
    vega_notional: float | None = None
    variance_notional: float | None = None
    side: Literal["long", "short"] = "long"
    returns: Returns = "log"
    frequency: Literal["daily", "weekly", "monthly"] = "daily"
    calendar: str = DEFAULT_CALENDAR
    annualisation: float | None = None
    expected_observations: int | None = None
    settlement_lag: int = 0
    name: str = ""
    kind: str = "variance"
    cap: float | None = None
    first_level: float | None = None
    ends_at: Literal["close", "open"] = "close"
    price_paid: float | None = None

    def __post_init__(self) -> None:
        fields: dict[str, Any] = {
            "start": as_date("start", self.start),
            "end": as_date("end", self.end),
            "strike": one_number("strike", self.strike, _STRIKE),
            "settlement_lag": whole_number("settlement_lag", self.settlement_lag, 0, 250),
        }
        if not 0 < (fields["end"] - fields["start"]).days < 36_500:
            raise InputError(
                f"end is {self.end}, but must come after start ({self.start}), within 100 years"
            )
        check_choice("side", self.side, ("long", "short"))
        check_choice("returns", self.returns, RETURNS)
        check_choice("frequency", self.frequency, OBSERVATIONS_A_YEAR)
        check_choice("kind", self.kind, PAYOFFS)
        check_choice("ends_at", self.ends_at, ("close", "open"))
        check_type("calendar", self.calendar, str)
        check_type("name", self.name, str)
        if (self.vega_notional is None) == (self.variance_notional is None):
            raise InputError("give exactly one of vega_notional and variance_notional")
        if self.cap is not None and self.kind not in CAPPED:
            raise InputError(f"kind is {self.kind!r}, but only {' and '.join(CAPPED)} take a cap")
        if payoff_of(self).is_root and self.vega_notional is None:
            raise InputError(f"a {self.kind} swap needs vega_notional, not variance_notional")
        optional = {
            "cap": _CAP,
            "vega_notional": _NOTIONAL,
            "variance_notional": _NOTIONAL,
            "annualisation": POSITIVE,
            "first_level": POSITIVE,
            "price_paid": FINITE,
        }
        for name, allowed in optional.items():
            if (value := getattr(self, name)) is not None:
                fields[name] = one_number(name, value, allowed)
        if (count := self.expected_observations) is not None:
            fields["expected_observations"] = whole_number(
                "expected_observations", count, 1, MAX_UNEVEN_OBSERVATIONS
            )
        self.__dict__.update(fields)

    @property
    def exposure(self) -> float:
        """Money for each point in the payoff's variance or volatility. Negative for a short."""
        per_vega = 1 if payoff_of(self).is_root else 2 * self.strike
        notional = self.variance_notional or (self.vega_notional or 0) / per_vega
        return notional if self.side == "long" else -notional

    @property
    def paid(self) -> float:
        """The money that went out to enter. Negative if it came in, and NaN if it is not known."""
        sign = 1 if self.side == "long" else -1
        return np.nan if self.price_paid is None else sign * self.price_paid

    @property
    def level(self) -> float:
        """The realised variance at which the payoff has a kink, in variance points, or inf."""
        multiple = 1 if payoff_of(self).is_option else self.cap or np.inf
        return (multiple * self.strike) ** 2

    @property
    def is_linear(self) -> bool:
        """Whether the payoff is linear in the sum of squares, so that its mean is enough."""
        return not payoff_of(self).of_limited


def payoff_of(trade: Trade) -> Payoff:
    return (PAYOFFS if trade.cap is None else CAPPED)[trade.kind]
