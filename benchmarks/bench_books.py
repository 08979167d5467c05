"""Books of synthetic daily trades up to two years long, about half of them running."""

import datetime
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
from harness import fresh, note, ratio, seconds

import jaxpricer as jp

MODEL, STATE = jp.paper_example()
CLOSES = jp.read_closes(Path(__file__).parents[1] / "examples" / "synthetic_closes.csv")


def book(size: int) -> list[jp.Trade]:
    rng, day = np.random.default_rng(size), datetime.timedelta(days=1)
    starts = datetime.date(2019, 12, 2) + day * rng.integers(0, 240, size)
    ends = starts + day * rng.integers(130, 730, size)
    return [
        jp.Trade(start=start, end=end, strike=20, vega_notional=1e5, settlement_lag=2)
        for start, end in zip(starts, ends, strict=True)
    ]


def a_third_capped(trades: list[jp.Trade]) -> list[jp.Trade]:
    """With strikes from 15 to 30, so that the caps differ too."""
    strikes = np.random.default_rng(0).uniform(15, 30, len(trades))
    return [
        replace(trade, strike=strike, cap=None if i % 3 else 2.5)
        for i, (trade, strike) in enumerate(zip(trades, strikes, strict=True))
    ]


def value(trades: jp.Trade | list[jp.Trade]) -> float:
    return jp.value(MODEL, STATE, trades, "2020-03-31", CLOSES).total


def books() -> None:
    small, large, events = book(10_000), book(100_000), []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    value(small)
    note("compilations for 10,000 trades", str(sum("backend_compile" in event for event in events)))
    value(small[0])
    together = float(np.median([seconds(lambda: value(small)) for _ in range(3)]))
    capped = a_third_capped(small)
    value(capped)
    ratio("a third capped / none", seconds(lambda: value(capped)), together, at_most=5)
    _, memory = fresh("from bench_books import *", "value(a_third_capped(book(10_000)))")
    note("peak memory with a third capped", f"{memory:.0f} MB")
    singly = seconds(lambda: [value(trade) for trade in small])
    ratio("10,000 single calls / one book", singly, together, at_least=10)
    ratio("100,000 trades / 10,000", seconds(lambda: value(large)), together, at_most=10)
    _, memory = fresh("from bench_books import book, value", "value(book(100_000))")
    note("peak memory for 100,000 trades", f"{memory:.0f} MB")
