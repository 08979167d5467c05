"""A book's change in value between two days, split by cause."""

from collections import Counter
from collections.abc import Iterator, Sequence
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
from jaxpricer.trades.figures import warn_of_simulation
from jaxpricer.trades.market_day import MarketDay, valuation_day
from jaxpricer.trades.placed import Entries, Entry, Method, PlacedBook, as_entries
from jaxpricer.trades.positions import Position, ValuationDay, describe, missing_closes
from jaxpricer.trades.profit.expected import expected_positions
from jaxpricer.trades.profit.listed_steps import listed_steps
from jaxpricer.trades.profit.quote_steps import after_each_quote, are_of_one_kind
from jaxpricer.trades.profit.result import Profit
from jaxpricer.trades.quoted_variance import last_expiry


def explain(
    trades: Entries,
    closes: Closes | None,
    before: MarketDay,
    after: MarketDay,
    *,
    trades_before: Entries | None = None,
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
    5. Listed positions take their own later marks, which is "smiles".
    6. "new trades" join, and "ended trades" leave, at their later value. A new one's
       `price_paid` is a payment. A listed position with none is traded at its later mark.

    Args:
        trades: The book on the later day.
        closes: `Closes` up to the later day.
        before, after: The two days, each a `MarketDay`. Listed positions need its `options`.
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
    entries, was_held, is_held = _both_books(trades, trades_before)
    method = Method(jump_adjustment, chosen(numerics, CLOSED_FORM), devices)
    earlier = PlacedBook(entries, first_day, before, method)
    later = PlacedBook(entries, last_day, after, method)
    notes = [*last_day.notes(), *last_day.warn(after.state)]
    was_unpaid, is_listed = earlier.listed.at.status != "paid", later.is_listed
    notes += earlier.listed.warn(was_unpaid & was_held[is_listed]) + later.listed.warn(was_unpaid)

    of_trades, doubts = _trade_steps(earlier, later)
    steps = _joined_steps(later, of_trades, dict(listed_steps(earlier, later)))
    values = np.array(list(steps.values()))
    changes = dict(zip(list(steps)[1:], np.diff(values, axis=0) * was_held, strict=True))
    parts = {"realised": changes["realised"], **changes}

    opening, closing = values[[0, -1]]
    is_paid = later.is_paid() & ~earlier.is_paid()
    has_left = ~is_held & ~is_paid
    paid = np.array([entry.paid for entry in entries], float)
    paid = np.where(np.isnan(paid), closing * is_listed, paid) * ~was_held
    received = closing * has_left * is_listed
    parts["new trades"] = closing * ~was_held - paid
    parts["ended trades"] = received - closing * has_left
    return Profit(
        before.date,
        after.date,
        later.names(),
        value_before=opening * was_held + 0.0,
        value_after=closing * (is_held & ~is_paid) + 0.0,
        payments=closing * is_paid + received - paid + 0.0,
        parts={cause: part + 0.0 for cause, part in parts.items()},  # No -0.0, for printing.
        notes=tuple(dict.fromkeys(notes + doubts)),
    )


def _trade_steps(earlier: PlacedBook, later: PlacedBook) -> tuple[dict[str, np.ndarray], list[str]]:
    """The trades' values after each step, and the warnings that were given."""
    method, day, after = later.method, later.day, later.market
    positions = _with_payments(earlier.positions, later.positions, day)
    opening, closing = earlier.marked, method.book(positions, day, after)
    doubts = opening.warn() + closing.warn()
    held = earlier.market.held_until(after.date)
    expected = expected_positions(earlier.positions, positions, earlier.day, earlier.market, method)
    steps = {
        "opening": opening.values(),
        "time": method.book(expected, day, held).values(),
        **dict(_market_steps(positions, day, held, after, method)),
        "parameters": closing.values(),
    }
    values, errors, is_simulated = map(np.array, zip(*steps.values(), strict=True))
    error = (errors[0] + errors[-1]).sum()
    doubts += warn_of_simulation(is_simulated.max(axis=0), error, later.trades)
    return dict(zip(steps, values, strict=True)), doubts


def _joined_steps(
    book: PlacedBook, of_trades: dict[str, np.ndarray], of_listed: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """A step that one part of the book lacks leaves its values as they were."""
    steps, trades, listed = {}, np.zeros(0), np.zeros(0)
    for cause in of_trades | of_listed:
        trades, listed = of_trades.get(cause, trades), of_listed.get(cause, listed)
        steps[cause] = book.joined(trades, listed)
    return steps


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
    horizon = max(last_expiry(end.quotes) or end.date for end in (before, after))
    # Both days read the disrupted ones, which may have come as an iterator.
    facts = ValuationDay(after.date, closes, facts).facts
    return [valuation_day(end, closes, facts, horizon) for end in (before, after)]


def _both_books(
    trades: Entries, trades_before: Entries | None
) -> tuple[list[Entry], np.ndarray, np.ndarray]:
    """The trades of both days, which of them were held before, and which are held after.

    The later book comes first, and then the trades that have left it.
    """
    later = as_entries(trades)
    earlier = later if trades_before is None else as_entries(trades_before)
    unmatched, was_held = Counter(earlier), []
    for trade in later:
        was_held.append(unmatched[trade] > 0)
        unmatched[trade] -= 1
    gone = list(unmatched.elements())
    was_held += [True] * len(gone)
    is_held = [True] * len(later) + [False] * len(gone)
    return [*later, *gone], np.array(was_held, bool), np.array(is_held, bool)


def _with_payments(
    earlier: Sequence[Position], later: Sequence[Position], day: ValuationDay
) -> list[Position]:
    """`later`, with each trade that has been paid since the earlier day put back to its payment.

    Its value is then the money that changes hands.
    """
    positions = list(later)
    for row, (old, new) in enumerate(zip(earlier, later, strict=True)):
        if old.status != new.status == "paid":
            if np.isnan(new.accrued):  # A valuation alone would not have needed its closes.
                fault = missing_closes(new.trade, day.exchange_of_trade[row])
                raise InputError(f"{describe(new.trade, row + 1)}: {fault}")
            positions[row] = replace(new, status="awaiting payment")
    return positions
