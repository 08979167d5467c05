"""A book's change in value between two days, by cause."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from locations import EXAMPLES
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

MODEL, STATE = jp.paper_example()
FLAT = MODEL.replace(theta=[0.05] * 3, beta=[0.05] * 3)  # It expects the state to stay.
CLOSES = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
FIRST, NEXT = "2020-03-26", "2020-03-27"
SWAP = jp.Trade(start="2020-01-17", end="2020-08-21", strike=20, vega_notional=1e5)
CAPPED = replace(SWAP, cap=2.5, side="short", name="capped")
BOOK = [
    SWAP,
    CAPPED,
    replace(SWAP, start="2020-01-06", frequency="weekly", returns="simple"),
    replace(SWAP, start="2020-06-19", end="2020-12-18"),
    replace(SWAP, kind="gamma"),
    replace(SWAP, end="2020-03-25", settlement_lag=1),
]
TENORS, STRIKES = ["1M", "3M", "6M", "1Y"], np.array([28.0, 26, 25, 24])
QUOTES, YIELDS = jp.Quotes(TENORS, STRIKES), jp.Yields(["3M", "2Y"], [3.0, 4.0])
CENT = 0.01


def day(date, model=MODEL, state=STATE, **market):
    return jp.MarketDay(date, model, state, **market)


def value(trades, end, closes=CLOSES, **choices):
    market = {name: getattr(end, name) for name in ("quotes", "yields", "spot", "day_fraction")}
    return jp.value(end.model, end.state, trades, end.date, closes, **market, **choices)


def causes(profit):
    return [cause for cause, part in profit.parts.items() if part.any()]


def replicated(date, expiries, strikes):
    years = (np.array(expiries, "M8[D]") - np.datetime64(date)).astype(float) / 365
    return jp.Quotes(years, strikes, dates=[date], expiries=expiries, log_contract=True)


def test_one_close_gives_the_textbook_amount():
    log_return = np.diff(np.log(CLOSES.on(np.array([FIRST, NEXT], "M8[D]"))))[0]
    profit = jp.explain(SWAP, CLOSES, day(FIRST, FLAT), day(NEXT, FLAT))
    count, discount = jp.resolve(SWAP, NEXT, CLOSES), value(SWAP, day(NEXT, FLAT)).discount_factor
    per_point = discount * SWAP.exposure / count.expected_observations
    textbook = per_point * 100**2 * (252 * log_return**2 - 0.05)
    assert causes(profit) == ["realised", "time"]
    assert profit.parts["realised"] == pytest.approx([textbook], abs=1e-3 * per_point * 500)
    # With the expected variance flat, time only unwinds the discount.
    assert profit.parts["time"] == pytest.approx(profit.value_before * 0.05 / 252, rel=0.01)


def test_between_fixings_a_quiet_day_loses_its_expected_variance_too():
    weekly = replace(SWAP, start="2020-01-06", frequency="weekly")
    before = day(FIRST, FLAT)
    quiet = day(NEXT, FLAT, spot=CLOSES.on(np.array([FIRST], "M8[D]"))[0])
    per_square = value(weekly, quiet).discount_factor * weekly.exposure
    per_square *= jp.resolve(weekly, FIRST, CLOSES).points_per_square
    realised = jp.explain(weekly, CLOSES, before, quiet).parts["realised"]
    assert realised == pytest.approx([-per_square * 0.05 / 252], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bumped", range(4))
def test_a_change_in_one_quote_lands_in_its_part_alone(bumped):
    before, same = day(FIRST, quotes=QUOTES), day(NEXT, quotes=QUOTES)
    after = replace(same, quotes=jp.Quotes(TENORS, STRIKES + np.eye(4)[bumped]))
    base, profit = (jp.explain(BOOK, CLOSES, before, end) for end in (same, after))
    own = f"quote[{TENORS[bumped]}]"
    assert causes(base) == ["realised", "time"]
    assert set(causes(profit)) <= {"realised", "time", own}
    for cause in causes(base):
        np.testing.assert_array_equal(profit.parts[cause], base.parts[cause])
    change = value(BOOK, after).value - value(BOOK, same).value
    np.testing.assert_allclose(profit.parts[own], change, atol=CENT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ({}, {"state": STATE.replace(variance=0.07, regime=1)}, "state"),
        ({}, {"state": STATE.replace(rate=0.02)}, "rates"),
        ({}, {"yields": YIELDS}, "rates"),
        ({}, {"model": MODEL.replace(kappa=3)}, "parameters"),
        ({}, {"quotes": QUOTES}, "quotes"),
        ({"quotes": QUOTES}, {}, "quotes"),
        ({"quotes": QUOTES}, {"quotes": jp.Quotes(["1M", "3M", "1Y"], [28, 26, 24])}, "quote[6M]"),
        ({"quotes": QUOTES}, {"quotes": QUOTES, "state": STATE.replace(regime=1)}, "parameters"),
        ({"spot": 100}, {}, "realised"),
    ],
)
def test_on_one_day_each_input_has_its_own_part(before, after, cause):
    before, after = day(FIRST, **before), day(FIRST, **after)
    profit = jp.explain(BOOK, CLOSES, before, after)
    assert causes(profit) == [cause]
    change = value(BOOK, after).value - value(BOOK, before).value
    np.testing.assert_allclose(profit.parts[cause], change, atol=CENT)


@pytest.mark.slow
def test_with_everything_changed_the_parts_add_up_to_two_valuations():
    expiries = ["2020-03-27", "2020-04-17", "2020-06-19", "2020-09-18", "2021-01-15"]
    model = MODEL.replace(jumps=jp.Jumps([0.3] * 3, -0.05, 0.05))
    before = day(FIRST, model, quotes=replicated(FIRST, [*expiries[:4], "2020-12-18"], [30] * 5))
    after = day(
        "2020-03-30",
        model.replace(sigma=0.3),
        STATE.replace(variance=0.08, rate=0.04),
        quotes=replicated("2020-03-30", expiries[1:], [33, 31, 29, 28]),
        yields=YIELDS,
    )
    book = [SWAP, BOOK[3], BOOK[5]]
    for adjusts in (True, False):
        profit = jp.explain(book, CLOSES, before, after, jump_adjustment=adjusts)
        old, new = (value(book, end, jump_adjustment=adjusts).value for end in (before, after))
        np.testing.assert_allclose(profit.value_before, old, atol=CENT)
        np.testing.assert_allclose(profit.value_after, new, atol=CENT)
        np.testing.assert_allclose(sum(profit.parts.values()), profit.by_trade, atol=1e-8)
    quotes = [f"quote[{expiry}]" for expiry in (*expiries[1:], "2020-12-18")]
    assert list(profit.parts)[:-2] == ["realised", "time", *quotes, "rates", "parameters"]
    assert list(profit.to_frame())[4:] == [*profit.parts, "total"]
    assert f"{profit.total:,.0f}" in repr(profit)


@pytest.mark.slow
def test_daily_totals_add_up_to_the_payoff_less_the_first_value():
    swap = replace(SWAP, start="2020-03-10", end="2020-03-25", settlement_lag=2)
    book = [swap, replace(swap, frequency="weekly"), replace(CAPPED, end=swap.end, strike=8)]
    rng, dates = np.random.default_rng(0), CLOSES.dates[CLOSES.dates >= np.datetime64("2020-03-06")]
    days = [day(date, state=STATE.replace(variance=rng.uniform(0.03, 0.1))) for date in dates]
    profits = [jp.explain(book, CLOSES, *pair) for pair in pairwise(days)]
    prices = CLOSES.prices[(CLOSES.dates >= np.datetime64(swap.start))][:12]
    payoff = swap.exposure * (jp.realised_variance(prices) - swap.strike**2)
    assert sum(profit.payments[0] for profit in profits) == pytest.approx(payoff, abs=CENT)
    payoffs = [value(book, day(date)).value for date in ("2020-03-27", swap.end)]
    expected = np.array([*payoffs[0][:2], payoffs[1][2]]) - value(book, days[0]).value
    np.testing.assert_allclose(sum(sum(p.parts.values()) for p in profits), expected, atol=CENT)
    whole = jp.explain(book, CLOSES, days[0], days[-1])
    np.testing.assert_allclose(whole.by_trade, expected, atol=CENT)


def test_trades_join_and_leave_at_their_later_value():
    new, paid = replace(SWAP, start=NEXT, name="new"), BOOK[-1]
    before, after = day(FIRST), day(NEXT)
    profit = jp.explain([SWAP, new], CLOSES, before, after, trades_before=[paid, SWAP, SWAP])
    assert list(profit.name) == ["trade 1", "new", "trade 3", "trade 4"]
    held, joined = value([SWAP, new], after).value
    np.testing.assert_allclose(profit.parts["new trades"], [0, joined, 0, 0], atol=CENT)
    np.testing.assert_allclose(profit.parts["ended trades"], [0, 0, 0, -held], atol=CENT)
    np.testing.assert_allclose(profit.payments, [0, 0, value(paid, before).value, 0], atol=CENT)
    assert profit.total == pytest.approx(held + joined - 2 * value(SWAP, before).value)
    np.testing.assert_allclose(sum(profit.parts.values()), profit.by_trade, atol=1e-8)


@pytest.mark.slow
def test_a_history_of_quotes_serves_both_days():
    history = jp.Quotes(TENORS, [STRIKES, STRIKES + 1], dates=[FIRST, NEXT])
    apart = day(FIRST, quotes=QUOTES), day(NEXT, quotes=jp.Quotes(TENORS, STRIKES + 1))
    together = (replace(end, quotes=history) for end in apart)
    assert jp.explain(SWAP, CLOSES, *together).by_cause == jp.explain(SWAP, CLOSES, *apart).by_cause


@pytest.mark.slow
def test_a_state_of_another_shape_counts_with_the_parameters():
    other = MODEL.replace(theta=[0.06], beta=[0.05], generator=[[0]], regime_names=None)
    profit = jp.explain(SWAP, CLOSES, day(FIRST), day(FIRST, other, STATE.replace(variance=0.1)))
    assert causes(profit) == ["parameters"]


@pytest.mark.slow
def test_quotes_that_have_all_expired_and_an_empty_book():
    short = replace(SWAP, end=NEXT)
    before = day(FIRST, quotes=replicated(FIRST, [NEXT], [30]))
    profit = jp.explain(short, CLOSES, before, day("2020-03-31"))
    assert profit.total == pytest.approx(value(short, day(NEXT)).value - value(short, before).value)
    assert jp.explain([], None, day(FIRST), day(NEXT)).total == 0


@pytest.mark.slow
def test_the_command_prints_saves_and_draws(write, tmp_path):
    header, row = "name,start,end,strike,vega_notional\n", "=1+1,2020-01-17,2020-08-21,20,100000\n"
    quotes = write(f"date,1M,1Y\n{FIRST},28,24\n{NEXT},30,25\n", "quotes.csv")
    words = (
        *("explain", write(header + 2 * row), "--book-before", write(header + row, "old.csv")),
        *("--model", EXAMPLES / "model.toml", "--closes", EXAMPLES / "synthetic_closes.csv"),
        *("--date-before", FIRST, "--date", NEXT, "--quotes", quotes, "--rate", 0.04),
        *("--out", tmp_path / "out.csv", "--plot", tmp_path / "profit.svg", "--json"),
    )
    printed = json.loads(CliRunner().invoke(app, list(map(str, words))).stdout)
    history = jp.read_quotes(quotes)
    days = day(FIRST, quotes=history), day(NEXT, state=STATE.replace(rate=0.04), quotes=history)
    expected = jp.explain([SWAP, SWAP], CLOSES, *days, trades_before=SWAP)
    assert (printed["total"], printed["parts"]) == (expected.total, expected.by_cause)
    saved = pd.read_csv(tmp_path / "out.csv")
    assert (saved["name"][0], printed["trades"][0]["name"]) == ("'=1+1", "=1+1")
    np.testing.assert_allclose(saved["total"], expected.by_trade, rtol=1e-12)
    assert "<svg" in (tmp_path / "profit.svg").read_text()


def test_the_waterfall_ends_at_the_total():
    parts = {"realised": -30} | {f"quote[{n}M]": n for n in range(1, 10)} | {"rates": 0, "time": 5}
    arrays = {cause: np.array([amount], float) for cause, amount in parts.items()}
    ax = jp.plots.profit(jp.Profit(FIRST, NEXT, ["swap"], *np.c_[[0, 20, 0]], arrays))
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["realised", *list(parts)[4:10], "other quotes", "time", "total"]
    assert [bar.get_x() + bar.get_width() for bar in ax.patches[-2:]] == [20, 20]


UNTIL_FIRST = jp.Closes(CLOSES.dates[:-3], CLOSES.prices[:-3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"after": day("2020-03-25")}, "wrong order: 2020-03-26 is not before 2020-03-25"),
        ({"after": day(FIRST, spot=100, day_fraction=0.5)}, "wrong order.*at day_fraction 0.5"),
        ({"before": FIRST}, "before"),
        ({"spot": 100}, "spot belongs to one day"),
        ({"closes": UNTIL_FIRST}, "no close for 2020-03-27"),
        (
            {
                "closes": UNTIL_FIRST,
                "trades": replace(CAPPED, end=NEXT),
                "after": day("2020-03-31"),
            },
            r"trade 1 \(capped\): no close for 2020-03-27",
        ),
        ({"trades_before": ["swap"]}, "a trade"),
    ],
)
def test_bad_input_is_named(arguments, message):
    usual = {"trades": SWAP, "closes": CLOSES, "before": day(FIRST), "after": day(NEXT)}
    with pytest.raises(jp.InputError, match=message):
        jp.explain(**usual | arguments)


def test_a_market_day_checks_its_fields():
    with pytest.raises(jp.InputError, match="quotes"):
        day(FIRST, quotes=YIELDS)
    with pytest.raises(jp.InputError, match="date"):
        day("soon")
