import datetime

import numpy as np
import pandas as pd
import pytest
from chains import (
    FORWARD,
    STRIKES,
    TABLE,
    YEARS,
    assert_is_the_table,
    black_table,
    cboe,
    long_table,
    model_chain,
    smile,
    stamped,
)
from known_values import JUMPY
from models import build

import jaxpricer as jp

pytestmark = pytest.mark.versions


@pytest.mark.parametrize(
    ("titles", "expiry"),
    [
        (stamped("February 5 2022, 8:09 PM EST"), "Fri Apr 29 2022"),
        (stamped("February 6, 2022 at 6:00 AM EST"), "Fri Apr 29 2022"),
        (stamped("4 de febrero de 2022, 23:45 GMT+1"), "Fri Apr 29 2022"),
        (stamped("5. Februar 2022 um 02:10 MEZ"), "Fri Apr 29 2022"),
        (
            ["^SPX (Index),4500,-104.47", "Feb 06 2022 @ 18:24 ET,Bid,1,Ask,2,Size,1x1,Vol,"],
            "04/29/2022",
        ),
    ],
)
def test_a_download_after_hours_holds_the_last_close(write, titles, expiry):
    chain = jp.read_chain(write(cboe(titles, expiry)))
    assert (chain.underlying, chain.expiries[0].quoted) == (
        "SPX",
        datetime.datetime(2022, 2, 4, 16, 15),
    )
    assert_is_the_table(chain, YEARS - 15 / 525_600)


def test_a_stamp_in_trading_hours_stands_and_a_holiday_does_not(write):
    for stamp, quoted in (
        ("February 4, 2022 at 8:45 AM PST", (4, 11, 45)),
        ("February 21, 2022 at 11:00 AM EST", (18, 16, 15)),
    ):
        assert jp.read_chain(write(cboe(stamped(stamp)))).expiries[0].quoted == datetime.datetime(
            2022, 2, *quoted
        )
    with pytest.raises(jp.InputError, match="'11:00 am xyz' is not understood. A time is"):
        jp.read_chain(write(cboe(stamped("February 4, 2022 at 11:00 AM XYZ"))))


def test_morning_and_afternoon_settlement_on_one_date(write):
    text = cboe(
        stamped("February 4, 2022 at 4:00 PM EST"), "Fri Mar 18 2022", ("SPXW", "SPX"), "220318"
    )
    morning, afternoon = jp.read_chain(write(text)).expiries
    assert (morning.label, afternoon.label) == ("2022-03-18 AM", "2022-03-18")
    assert (365 * morning.maturity, 365 * afternoon.maturity) == pytest.approx((42 - 6.5 / 24, 42))


def test_cboes_oldest_layout_has_the_terms_in_the_symbols(write):
    lines = [
        "SPX (S&P 500 INDEX),4500,+7.2,",
        "Feb 04 2022 @ 16:00 ET,",
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,",
    ]
    for k, *quotes in TABLE.itertuples(index=False):
        halves = zip("DP", quotes[::2], quotes[1::2], strict=True)
        lines.append(
            "".join(f"22 Apr {k} (SPXW2229{m}{k:.0f}-E),0,0,{b},{a},0,0," for m, b, a in halves)
        )
    assert_is_the_table(jp.read_chain(write("\n".join(lines))))


def test_datashop_takes_the_end_of_the_day():
    table = long_table(
        underlying_symbol="^SPX", quote_date="2022-02-04", root="SPXW", expiration="2022-04-29"
    )
    table = table.rename(columns={"kind": "option_type", "bid": "bid_eod", "ask": "ask_eod"})
    assert_is_the_table(
        jp.read_chain(table.assign(bid_1545=1.0, ask_1545=2.0, close=3.0, underlying_bid_eod=4500))
    )


def test_yfinance_is_dated_by_its_latest_trades():
    table = long_table(
        expiration="2022-04-29", lastTradeDate="2022-02-04 21:00:00+00:00", impliedVolatility=0.9
    )
    table.loc[::3, "lastTradeDate"] = "2021-12-01 15:00:00+00:00"
    symbols = [
        f"SPXW220429{kind[0].upper()}{1000 * k:08.0f}"
        for k, kind in zip(table["strike"], table["kind"], strict=True)
    ]
    chain = jp.read_chain(table.drop(columns="kind").assign(contractSymbol=symbols))
    assert_is_the_table(chain)
    assert "the latest trade" in chain.notes[0]


def test_option_metrics_has_thousandths_saturdays_and_several_dates():
    table = long_table(date=20220204, exdate=20220430, am_settlement=1, secid=108105)
    table = table.assign(strike=1000 * table["strike"], kind=table["kind"].str[0].str.upper())
    table = table.rename(
        columns={
            "strike": "strike_price",
            "kind": "cp_flag",
            "bid": "best_bid",
            "ask": "best_offer",
        }
    )
    history = pd.concat([table, table.assign(date=20220207)], ignore_index=True)
    assert_is_the_table(jp.read_chain(history, date="2022-02-04"), YEARS - 6.5 / 24 / 365)
    chain = jp.read_chain(history)
    assert (
        chain.variance_quotes().dates.tolist()
        == chain.dates
        == [datetime.date(2022, 2, day) for day in (4, 7)]
    )
    with pytest.raises(jp.InputError, match="2 dates. Set date"):
        chain.vix()


def test_plain_tables(write):
    assert_is_the_table(jp.read_chain(long_table(days=84)))
    assert_is_the_table(jp.read_chain(TABLE.assign(Expiry="29.04.2022"), date="2022-02-05"))
    stacked = ",Calls,,Puts,\nStrike,Bid,Ask,Bid,Ask\n" + TABLE.to_csv(index=False, header=False)
    assert_is_the_table(jp.read_chain(write(stacked), maturity="12W"))
    bare = write(TABLE.to_csv(index=False, header=False, sep="\t"))
    assert_is_the_table(jp.read_chain(bare, columns=list(TABLE), maturity=YEARS))


def test_a_timestamp_keeps_its_time_of_day():
    table = TABLE.assign(expiry="2022-04-29", type="European")
    for stamp, hour in (("2022-02-04 16:00Z", 11), ("2022-02-04 05:00Z", 16), ("2022-02-04", 16)):
        chain = jp.read_chain(table.assign(quote_datetime=pd.Timestamp(stamp)))
        assert chain.expiries[0].quoted == datetime.datetime(2022, 2, 4, hour)


def test_calls_and_puts_downloaded_a_minute_apart_are_one_chain():
    minutes = ["2022-02-04 15:59"] * 61 + ["2022-02-04 16:00"] * 61
    assert_is_the_table(jp.read_chain(long_table(date=minutes, expiry="2022-04-29")))


def test_a_chain_is_not_read_as_quotes_or_as_futures():
    for read, message in ((jp.read_quotes, "is an option chain"), (jp.read_vix_futures, "options")):
        with pytest.raises(jp.InputError, match=message):
            read(TABLE.assign(days=84))


def test_only_an_index_has_weekly_roots():
    for root, underlying in (("SPXW", "SPX"), ("NDXP", "NDX"), ("SNOW", "SNOW"), ("AAPL1", "AAPL")):
        assert jp.read_chain(long_table(days=84, root=root)).underlying == underlying


def test_tables_of_implied_volatilities():
    volatility = smile(STRIKES, FORWARD)
    table = pd.DataFrame({"Expiry": 20220429, "Texp": YEARS, "Strike": STRIKES, "Fwd": FORWARD})
    spread = table.assign(Bid=volatility - 0.01, Ask=volatility + 0.01)
    chain = jp.read_chain(spread, "vol", rate=0.04)
    assert_is_the_table(chain)
    assert chain.dates == [datetime.date(2022, 2, 4)]
    in_points = table.drop(columns="Fwd").assign(**{"IV (%)": 100 * volatility})
    assert_is_the_table(jp.read_chain(in_points, spot=4500, rate=0.04, dividend_yield=0.01))
    with pytest.raises(jp.InputError, match="set units"):
        jp.read_chain(spread)


def test_calls_alone_need_a_forward():
    calls = long_table(years=YEARS).query("kind == 'call'")
    with pytest.raises(jp.InputError, match="with no forward.*--spot, --rate"):
        jp.read_chain(calls)
    assert_is_the_table(jp.read_chain(calls, spot=4500, rate=0.04, dividend_yield=0.01))


def test_bad_quotes_are_left_out_and_counted():
    table = TABLE.set_index("strike").assign(days=84)
    zeros = jp.read_chain(table.reset_index()).left_out["zero"]
    table.loc[4000, ["put_bid", "put_ask"]] += 30
    table.loc[4800, ["call_bid", "call_ask"]] /= 2
    table.loc[3500:3900:2, ["call_bid", "call_ask"]] -= 80  # In the money, and so only in parity.
    table.loc[4200, "put_bid"] += 1
    chain = jp.read_chain(pd.concat([table, table.assign(days=0)]).reset_index())
    assert chain.left_out == {"expired": 122, "crossed": 1, "zero": zeros, "stale": 2}
    assert_is_the_table(chain)
    assert "1 crossed" in repr(chain)


def test_zero_quotes_name_the_way_out(write):
    text = cboe(stamped("February 4, 2022 at 4:00 PM EST"))
    rows = [line.split(",") for line in text.splitlines()]
    for row in rows[4:]:
        row[4:6] = row[15:17] = "0", "0"
    path = write("\n".join(map(",".join, rows)))
    with pytest.raises(jp.InputError, match=r"no usable quotes \(122 zero\).*--field"):
        jp.read_chain(path)
    assert jp.read_chain(path, field="last").expiries[0].forward == pytest.approx(FORWARD, 1e-4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long_table(expiry="2022-04-29"), r"when it was quoted. Set date \(--date\)"),
        (long_table(), "no column of expiries"),
        (long_table(maturity=30), "could be days or years"),
        (long_table(days=84, rate=4.0), "could be in percent"),
        (long_table(days=84, secid=[108105, 108106] * 61), "108105, 108106. Set underlying"),
        (long_table(days=84, kind=["put"] * 61 + ["call"] * 61), "against put-call parity"),
        (long_table(days=84, forward=4500, bid=0.19, ask=0.21), "volatilities, set units"),
        (long_table(date="2022-05-02", expiry="2022-04-29"), "122 expired"),
        (long_table(date=["2022-02-04 10:00", "2022-02-04 15:00"] * 61, days=84), "of one time"),
        (long_table(days=84, kind="x"), "neither a call nor a put"),
        (long_table(days=84).rename(columns={"strike": "Strike (%)"}), "is a percentage"),
        (long_table(days=84, ticker=["SPX", "NDX"] * 61), "NDX, SPX. Set underlying"),
        (pd.concat([long_table(days=84), long_table(days=84, ask=9e3)]), "two different quotes"),
        (
            TABLE.assign(days=84).set_axis(["strike", "bid", "ask", "bid", "ask", "days"], axis=1),
            "could each be the bid",
        ),
        (
            pd.DataFrame({"days": 9, "strike": np.arange(1, 10_002), "forward": 9, "iv": 0.2}),
            "limit of 10,000",
        ),
    ],
)
def test_a_doubtful_table_is_refused(table, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_chain(table)


def test_cboes_rule_by_hand():
    strikes = [70, 75, 80, 85, 90, 95, 100, 110, 120]
    puts = [
        (0.1, 0.2),
        (0, 0.1),
        (0, 0.1),
        (0.2, 0.4),
        (0, 0.8),
        (1.4, 1.6),
        (2.9, 3.1),
        (9.7, 9.9),
        (19.05, 19.15),
    ]
    calls = [(b + 101 - k, a + 101 - k) for k, (b, a) in zip(strikes, puts, strict=True)]
    table = pd.DataFrame(np.c_[strikes, calls, puts], columns=TABLE.columns)
    chain = jp.read_chain([table.assign(days=20), table.assign(days=40)], rate=0)
    # The forward is 101. The put at 90 is passed over, and two zero bids end the strip before 70.
    used = {85: (10, 0.3), 95: (7.5, 1.5), 100: (7.5, 3.5), 110: (10, 0.8), 120: (10, 0.1)}
    total = 2 * sum(width * price / k**2 for k, (width, price) in used.items()) - 0.01**2
    assert chain.vix(30) == pytest.approx(100 * np.sqrt(total * 365 / 30), rel=1e-12)
    with pytest.raises(jp.InputError, match="run from 20.0 to 40.0 days"):
        chain.vix(9)


def test_cboes_rule_takes_fridays_and_then_monthlies():
    def index(days, expiries):
        start = np.datetime64("2022-02-04")
        tables = [
            black_table(n / 365).assign(expiry=start + np.timedelta64(n, "D")) for n in expiries
        ]
        return jp.read_chain(tables, date="2022-02-04").vix(days)

    assert index(30, [28, 31, 35]) == pytest.approx(index(30, [28, 35]), rel=1e-9)
    # 69 days is the Thursday before Good Friday.
    assert index(93, [69, 84, 98, 105]) == pytest.approx(index(93, [69, 105]), rel=1e-9)
    assert index(93, [84, 98]) != pytest.approx(index(93, [69, 105]), rel=1e-6)


@pytest.mark.slow
def test_a_models_options_replicate_its_log_contract(write):
    model, state, days = (
        build(JUMPY | {"beta": [0.045] * 3, "eta": 0}),
        jp.State(0.021, 0.045),
        [30, 91, 365],
    )
    listed = np.r_[1000:3000:200, 3000:6000:50, 6000:9001:250]
    quotes = model_chain(model, state, "2024-03-01", days, listed, spot=4500).variance_quotes()
    # The mean log return, from the transform at a tiny frequency.
    means = (
        np.imag(
            jp.forward_mgf(
                model, state, 1e-4j, 0, quotes.maturities, numerics=jp.Numerics("closed_form")
            )
        )
        / 1e-4
    )
    np.testing.assert_allclose(
        quotes.values[0], 100 * np.sqrt(2 * (0.03 - means / quotes.maturities)), 0, 0.05
    )
    assert quotes.log_contract
    assert quotes.tail_shares[0, 0] < 1e-3 < quotes.tail_shares[0, 2] < 0.05


def test_a_very_wide_quote_does_not_lift_the_strike():
    table = black_table(1.0)
    stubs = table.assign(put_ask=table["put_ask"] * np.where(abs(STRIKES - 3600) < 150, 6, 1))
    without = table[abs(STRIKES - 3600) >= 150]
    firm, wide = (jp.read_chain(t, maturity=1).summary()["strike"].item() for t in (without, stubs))
    assert wide == pytest.approx(firm, abs=0.01)


def test_cboes_indices_price_the_log_contract():
    def read(heading):
        return jp.read_quotes(pd.DataFrame({"date": ["2022-02-04"], heading: [23.2]}))

    assert (read("VIX").log_contract, read("1M").log_contract) == (True, False)
