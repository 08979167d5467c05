"""What a fit to options takes from a chain, before anything is priced."""

import numpy as np
import pandas as pd
import pytest
from chains import FORWARD, TABLE, YEARS, black_table, cboe, stamped

import jaxpricer as jp
from jaxpricer.fitting.options.markets import QUOTE_KINDS, REPLICATED
from jaxpricer.fitting.options.selection import select


def selected(options, futures=None, **settings):
    listed = select(options, None, futures, None, jp.OptionSettings(**settings), rates_vary=False)
    rows = pd.concat([pd.DataFrame(market.rows._asdict()) for market in listed.markets])
    return rows.assign(kind=np.array(QUOTE_KINDS)[rows["kind"]]), " ".join(listed.notes)


def dated(date="2022-02-04", expiry="2022-04-29", **reading):
    return jp.read_chain(TABLE.assign(expiry=expiry), date=date, **reading)


# From Friday 2022-02-04 to Friday 2022-04-29 are 60 weekdays. New York was shut on two of them,
# and London on two others.
@pytest.mark.parametrize(
    ("reading", "sessions"),
    [
        ({}, 58),
        ({"date": "2022-02-04 12:45"}, 58.5),
        ({"date": "2022-02-06 20:30", "calendar": "XNYS"}, 58),
        ({"expiry": "2022-04-29 09:30"}, 57 + 1 / 3),
        ({"expiry": "2022-04-19", "calendar": "XLON"}, 50),
        ({"expiry": "2022-03-01", "calendar": "XLON"}, 17),
        ({"expiry": "2022-03-01"}, 16),
    ],
)
def test_a_dated_chain_is_timed_in_sessions(reading, sessions):
    chain = dated(**reading)
    rows, notes = selected(chain)
    np.testing.assert_allclose(252 * rows["years"], sessions)
    np.testing.assert_array_equal(rows["maturity"], chain.expiries[0].maturity)
    assert "trading time" in notes


def test_the_clock_is_that_of_a_trade(write):
    chain = jp.read_chain(write(cboe(stamped("February 4, 2022 at 4:15 PM EST"))))
    trade = jp.Trade(start="2022-02-04", end="2022-04-29", strike=20, vega_notional=1)
    rows, _ = selected(chain)
    np.testing.assert_allclose(rows["years"], jp.resolve(trade, "2022-02-04").swap.maturity)


@pytest.mark.parametrize(
    ("read", "reason"),
    [
        (lambda: jp.read_chain(TABLE, maturity=0.23), "does not date"),
        (lambda: jp.read_chain(TABLE, maturity=0.23, date="2022-02-04"), "does not date"),
        (lambda: dated(calendar="24/7"), "never closes"),
        (lambda: dated(expiry="2022-04-30"), "on a weekend"),
        (lambda: dated(expiry="2045-04-28", calendar="XBOM"), "known only"),
    ],
)
def test_other_tables_stay_in_calendar_time(read, reason):
    rows, notes = selected(read(), max_days=10_000)
    np.testing.assert_array_equal(rows["years"], rows["maturity"])
    assert reason in notes


def test_futures_take_the_clock_of_the_options():
    table = pd.DataFrame({"date": ["2022-02-04"], "expiry": "2022-02-16", "settle": 23.0})
    futures = jp.read_vix_futures(table)
    beside_options = selected(dated(), futures)[0].query("kind == 'vix_futures'")
    assert beside_options["years"].tolist() == pytest.approx([(7 + 1 / 3) / 252])
    assert selected(None, futures)[0]["years"].tolist() == list(futures.maturities)


def test_a_far_put_weighs_what_it_changes_in_the_replicated_strike():
    strikes = np.arange(1500.0, 6500, 10)

    def chain(far_rise=0.0, edge=0.0):
        volatilities = 0.2 - 0.15 * np.log(strikes / FORWARD) + far_rise * (strikes < edge)
        table = pd.DataFrame({"strike": strikes, "iv": volatilities, "forward": FORWARD})
        return jp.read_chain(table, maturity=YEARS)

    rows = selected(chain(), far_put_weight=1)[0].set_index("kind")
    far, edge = rows.loc["far_puts"], rows.loc["options", "strike"].min()
    assert (len(far), far["strike"].min()) == (4, 1500)
    assert far["strike"].max() < edge
    change = chain(0.001, edge).replicated[0].strike - chain().replicated[0].strike
    slopes = np.sqrt(far["weight"] / rows.loc["replicated", "weight"])
    assert 0.1 * slopes.sum() == pytest.approx(change, rel=0.02)
    assert "far_puts" not in set(selected(chain(), replicated_weight=0)[0]["kind"])


def test_a_very_wide_quote_weighs_less():
    table = black_table(YEARS)
    table.loc[table["strike"] == 4200, ["put_bid", "put_ask"]] += [-60, 60]
    chain = jp.read_chain(table, maturity=YEARS)
    rows = selected(chain)[0].query("kind == 'options'").set_index("strike")
    assert rows.loc[4200, "ask"] - rows.loc[4200, "bid"] > 15
    assert rows.loc[4200, "weight"] < rows.loc[4250, "weight"] / 50
    assert rows.loc[4250, "weight"] == pytest.approx(rows.loc[4500, "weight"], rel=0.01)
    alike = selected(chain, wide_spread=0)[0].query("kind == 'options'")["weight"]
    np.testing.assert_allclose(alike, rows["weight"].mean())


def test_the_guessed_part_of_a_replicated_strike_may_be_missed_cheaply():
    chain = jp.read_chain(black_table(YEARS, strikes=np.arange(4000.0, 5500, 50)), maturity=YEARS)
    (market,) = select(chain, None, None, None, jp.OptionSettings(), False).markets
    rows, (found,) = market.rows.take(market.rows.kind == REPLICATED), chain.replicated
    from_quotes = found.strike * np.sqrt(1 - found.low_tail - found.high_tail)
    assert rows.leeway == pytest.approx(found.strike - from_quotes, rel=0.05)

    def counted(error):
        residuals, slopes = rows.residuals(rows.quoted + error, np.ones((1, 1)))
        return np.append(residuals, slopes) / np.sqrt(rows.weight)

    assert abs(counted(rows.leeway / 4)[0]) < rows.leeway / 100
    np.testing.assert_allclose(counted(-20), [*(rows.leeway - 20), 1])
    assert counted(1)[1] == pytest.approx((counted(1.001) - counted(0.999))[0] / 0.002, rel=1e-5)
