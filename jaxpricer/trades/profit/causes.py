"""A book's change in value between two days, split by cause."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.market.closes import Closes
from jaxpricer.pricing.engine.checks import chosen
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_type
from jaxpricer.trades.engine.parts import Priced
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.positions import Position, ValuationDay, describe, missing_closes
from jaxpricer.trades.profit.expected import expected_positions
from jaxpricer.trades.profit.market_day import MarketDay
from jaxpricer.trades.profit.quote_steps import after_each_quote, are_of_one_kind
from jaxpricer.trades.profit.result import Profit
from jaxpricer.trades.profit.revaluation import Method
from jaxpricer.trades.quoted_variance import last_expiry
from jaxpricer.trades.trade import Trade
from jaxpricer.trades.valuation import as_trades, names_of, warn_of_simulation


def explain(
    trades: Trade | Iterable[Trade],
    closes: Closes | None,
    before: MarketDay,
    after: MarketDay,
    *,
    trades_before: Trade | Iterable[Trade] | None = None,
    jump_adjustment: bool = True,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Profit:
    """Split each trade's change in value between two days, with any payment, by its cause.

    The book is revalued in full after each of these steps, so the parts add up to the whole:

    1. It moves to the later day in the earlier market. "time" is the change if every squared return
       had been as expected, and "realised" is what the true closes add to that.
    2. Each quote, nearest first, takes its later value. Without quotes, the "state" does.
    3. The yields and the short rate take theirs, which is "rates".
    4. The model and what is left of its state take theirs, which is "parameters".
    5. "new trades" join, and "ended trades" leave, at their later value. A new one's
       `price_paid` is a payment.

    Args:
        trades: The book on the later day.
        closes: `Closes` up to the later day.
        before, after: The two days, each a `MarketDay`.
        trades_before: The book on the earlier day, if it differed. A trade whose name or terms
            have changed counts as one ended and one new.
        jump_adjustment, numerics, devices: As in `jaxpricer.value`.
        **market: Likewise, but `spot` and `day_fraction` belong to each `MarketDay`.

    Returns:
        A `Profit`, in money.

    Raises:
        InputError: If the days are in the wrong order, or a trade cannot be valued on either.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=22, vega_notional=1e5)
        >>> closes = jp.Closes(["2024-03-01", "2024-03-04"], [100, 97])
        >>> before = jp.MarketDay("2024-03-01", model, state)
        >>> after = jp.MarketDay("2024-03-04", model, state.replace(variance=0.06))
        >>> parts = jp.explain(trade, closes, before, after).by_cause
        >>> print(f"{parts['realised']:,.0f} from the fall, {parts['state']:,.0f} from variance")
        19,644 from the fall, 107,783 from variance
    """
    first_day, last_day = _valuation_days(before, after, closes, market)
    book, was_held, is_held = _both_books(trades, trades_before)
    method = Method(jump_adjustment, chosen(numerics, CLOSED_FORM), devices)
    earlier = list(first_day.positions(book))
    later, is_paid = _with_payments(earlier, last_day)
    notes = [*last_day.notes(), *last_day.warn(after.state)]

    opening = method.book(earlier, first_day, before)
    closing = method.book(later, last_day, after)
    notes += opening.warn() + closing.warn()
    held = before.held_until(after.date)
    as_expected = expected_positions(earlier, later, first_day, before, method)
    steps = {
        "opening": opening.values(),
        "time": method.book(as_expected, last_day, held).values(),
        **dict(_market_steps(later, last_day, held, after, method)),
        "parameters": closing.values(),
    }
    values, errors, is_simulated = map(np.array, zip(*steps.values(), strict=True))
    notes += warn_of_simulation(is_simulated.max(axis=0), (errors[0] + errors[-1]).sum(), book)

    changes = dict(zip(list(steps)[1:], np.diff(values, axis=0) * was_held, strict=True))
    parts = {"realised": changes["realised"], **changes}
    paid = np.nan_to_num([trade.paid for trade in book]) * ~was_held
    parts["new trades"] = values[-1] * ~was_held - paid
    parts["ended trades"] = -values[-1] * (~is_held & ~is_paid)
    return Profit(
        before.date,
        after.date,
        names_of(book),
        value_before=values[0] * was_held + 0.0,
        value_after=values[-1] * (is_held & ~is_paid) + 0.0,
        payments=values[-1] * is_paid - paid + 0.0,
        parts={cause: part + 0.0 for cause, part in parts.items()},  # No -0.0, for printing.
        notes=tuple(dict.fromkeys(notes)),
    )


def _market_steps(
    positions: Sequence[Position],
    day: ValuationDay,
    market: MarketDay,
    after: MarketDay,
    method: Method,
) -> Iterator[tuple[str, Priced]]:
    """Change `market` into `after` as far as the rates, yielding each cause and the values."""

    def revalued(market: MarketDay) -> Priced:
        return method.book(positions, day, market).values()

    current = method.book(positions, day, market)
    yield "realised", (priced := current.values())

    old_quotes, market = market.quotes, replace(market, quotes=after.quotes)
    if are_of_one_kind(old_quotes, after.quotes):
        yield from after_each_quote(current, priced, method.marks(day, market))
    elif old_quotes or after.quotes:
        yield "quotes", revalued(market)
    if after.quotes is None and _share_a_state(market.model, after.model):
        market = replace(market, state=after.state.replace(rate=market.state.rate))
        yield "state", revalued(market)

    state = market.state.replace(rate=after.state.rate)
    yield "rates", revalued(replace(market, state=state, yields=after.yields))


def _share_a_state(model: Model, other: Model) -> bool:
    """Whether a state of one is a state of the other."""
    factors = [len(one.variance_factors) for one in (model, other)]
    return model.regime_labels == other.regime_labels and factors[0] == factors[1]


def _valuation_days(
    before: MarketDay, after: MarketDay, closes: Closes | None, facts: MarketFacts
) -> list[ValuationDay]:
    check_type("before", before, MarketDay)
    check_type("after", after, MarketDay)
    if (after.date, after.day_fraction) < (before.date, before.day_fraction):
        times = [
            f"{end.date}"
            + (f" at day_fraction {end.day_fraction:g}" if end.day_fraction < 1 else "")
            for end in (before, after)
        ]
        raise InputError(f"the dates are in the wrong order: {times[0]} is not before {times[1]}")
    for name in ("spot", "day_fraction"):
        if name in facts:
            raise InputError(f"{name} belongs to one of the two days. Give it to that MarketDay")
    horizon = max(last_expiry(end.quotes) or end.date for end in (before, after))
    # Both days read the disrupted ones, which may have come as an iterator.
    facts = ValuationDay(after.date, closes, facts).facts

    def day_of(end: MarketDay) -> ValuationDay:
        own = facts | {"spot": end.spot, "day_fraction": end.day_fraction}
        return ValuationDay(end.date, closes, own, horizon=horizon)

    return [day_of(before), day_of(after)]


def _both_books(
    trades: Trade | Iterable[Trade], trades_before: Trade | Iterable[Trade] | None
) -> tuple[list[Trade], np.ndarray, np.ndarray]:
    """The trades of both days, which of them were held before, and which are held after.

    The later book comes first, and then the trades that have left it.
    """
    later = as_trades(trades)
    earlier = later if trades_before is None else as_trades(trades_before)
    for trade in (*later, *earlier):
        check_type("a trade", trade, Trade)
    unmatched, was_held = Counter(earlier), []
    for trade in later:
        was_held.append(unmatched[trade] > 0)
        unmatched[trade] -= 1
    gone = list(unmatched.elements())
    was_held += [True] * len(gone)
    is_held = [True] * len(later) + [False] * len(gone)
    return [*later, *gone], np.array(was_held, bool), np.array(is_held, bool)


def _with_payments(
    earlier: Sequence[Position], day: ValuationDay
) -> tuple[list[Position], np.ndarray]:
    """The positions on the later day, and which trades have been paid since the earlier one.

    Those are put back to their day of payment, when their value is the money that changes hands.
    """
    later = list(day.positions([at.trade for at in earlier]))
    is_paid = np.zeros(len(later), bool)
    for row, (old, new) in enumerate(zip(earlier, later, strict=True)):
        if old.status != new.status == "paid":
            if np.isnan(new.accrued):  # A valuation alone would not have needed its closes.
                fault = missing_closes(new.trade, day.exchange_of_trade[row])
                raise InputError(f"{describe(new.trade, row + 1)}: {fault}")
            later[row] = replace(new, status="awaiting payment")
            is_paid[row] = True
    return later, is_paid
