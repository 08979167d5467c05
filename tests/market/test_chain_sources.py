"""Chains as exchanges and vendors write them. All prices are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from chains import FORWARD, TABLE, YEARS, assert_is_the_table, long_table

import jaxpricer as jp

pytestmark = pytest.mark.versions


def nse(title="CALLS,,PUTS"):
    lines = [title, ",OI,VOLUME,IV,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,IV,VOLUME,OI,"]
    for k, call_bid, call_ask, put_bid, put_ask in TABLE.itertuples(index=False):
        call, put = f"9,7,-,-,75,{call_bid},{call_ask}", f"75,{put_bid},{put_ask},-,19.9,3,1"
        lines.append(f',{call},"{k:,.2f}",{put},')
    return "\n".join(lines)


def test_a_title_names_the_two_sides_of_the_strike(write):
    assert_is_the_table(jp.read_chain(write(nse()), maturity="84D"))
    with pytest.raises(jp.InputError, match="against put-call parity"):
        jp.read_chain(write(nse("PUTS,,CALLS")), maturity="84D")


@pytest.mark.parametrize(
    "columns",
    [
        {"Volume": 1, "VOLUME": 2},
        {"iv": "n.m.", "last": -1, "last trade date": "never"},
        {"spot": 0},
        {"dividend yield": 1.4},
        {"settlement": "Cash"},
    ],
    ids=str,
)
def test_a_column_that_is_not_needed_blocks_nothing(columns):
    assert_is_the_table(jp.read_chain(long_table(days=84, **columns)))


def option_metrics(root, is_morning, **columns):
    """A full export. Its am_set_flag is the security's, and its root is blank."""
    table = long_table()
    signs, strikes = table["kind"].str[0].str.upper(), (1000 * table["strike"]).astype(int)
    return pd.DataFrame(
        {"secid": 108105, "date": 20220204, "exdate": 20220318, "last_date": "", "cp_flag": signs}
        | {"symbol": f"{root} 220318" + signs + strikes.astype(str), "strike_price": strikes}
        | {"best_bid": table["bid"], "best_offer": table["ask"], "impl_volatility": -99.99}
        | {"am_settlement": is_morning, "forward_price": "", "root": "", "ticker": "SPX"}
        | {"am_set_flag": 1, "exercise_style": "E"}
        | columns
    )


@pytest.mark.parametrize("dropped", [[], ["am_settlement"], ["symbol"], ["ticker"]], ids=str)
def test_a_full_option_metrics_export_keeps_both_settlements(dropped):
    other = option_metrics("NDX", 1, secid=102480, ticker="NDX")
    table = pd.concat([option_metrics("SPX", 1), option_metrics("SPXW", 0, ticker=""), other])
    for underlying in ("SPX", 108105):
        chain = jp.read_chain(table.drop(columns=dropped), underlying=underlying)
        assert [expiry.label for expiry in chain.expiries] == ["2022-03-18 AM", "2022-03-18"]
        assert set(chain.left_out) == {"zero"}


def test_old_roots_that_share_out_the_strikes_all_stay():
    table = long_table(days=84, ticker="SPX")
    parts = [
        table.query("strike <= 4000").assign(root="SPZ"),
        table.query("strike >= 4000").assign(root="SXB"),
    ]
    chain = jp.read_chain(pd.concat(parts))
    assert (chain.left_out["listed twice"], len(chain.expiries[0].strikes)) == (2, 61)


@pytest.mark.parametrize("heading", ["act_symbol", "symbol", "Stock", "underlying_ticker"])
def test_two_stocks_never_merge(heading):
    first = long_table(days=84, **{heading: "SPX"})
    table = pd.concat([first, first.assign(strike=first["strike"] + 1, **{heading: "BBB"})])
    with pytest.raises(jp.InputError, match="BBB, SPX. Set underlying"):
        jp.read_chain(table)
    assert_is_the_table(jp.read_chain(table, underlying="SPX"))


def test_orats():
    table = TABLE.set_axis(["strike", "cBidPx", "cAskPx", "pBidPx", "pAskPx"], axis=1)
    table = table.assign(ticker="SPX", stkPx=4500, expirDate="4/29/2022", cVolu=1, cValue=2)
    assert_is_the_table(jp.read_chain(table.assign(yte=0.2301, trade_date="2/4/2022")))


def test_last_trades_from_earlier_days_are_left_out():
    table = long_table(expiration="2022-04-29", lastTradeDate="2022-02-04 21:00+00:00", volume=3)
    table["lastPrice"] = (table["bid"] + table["ask"]) / 2 * (table["bid"] > 0)
    table.loc[:8, ["lastTradeDate", "lastPrice"]] = "2019-11-04 15:00+00:00", 321.0
    chain = jp.read_chain(table, field="last")
    assert chain.left_out["last traded on an earlier day"] == 9
    assert chain.expiries[0].forward == pytest.approx(FORWARD, 1e-7)


def deribit():
    table = long_table()
    sides = table["kind"].str[0].str.upper()
    names = "BTC-29APR22-" + table["strike"].astype(int).astype(str) + "-" + sides
    in_coin = table[["bid", "ask"]] / 4500 * np.exp(0.01 * YEARS)
    return pd.DataFrame(
        {
            "instrument_name": names,
            "best_bid_price": in_coin["bid"],
            "best_ask_price": in_coin["ask"],
        }
        | {"underlying_price": FORWARD, "volume": 2, "volume_usd": 900}
    )


def test_deribits_prices_are_in_coin():
    when = "2022-02-04 08:00+00:00"
    expected = jp.read_chain(long_table(days=84)).variance_quotes().values.item()
    without_level = deribit().drop(columns="underlying_price")
    with pytest.raises(jp.InputError, match="If they are in coin .* set units"):
        jp.read_chain(without_level, date=when)
    with pytest.raises(jp.InputError, match=r"need spot \(--spot\)"):
        jp.read_chain(without_level, "coin", date=when)
    for chain in (
        jp.read_chain(deribit(), date=when),
        jp.read_chain(without_level, "coin", date=when, spot=4500),
    ):
        (expiry,) = chain.expiries
        assert (expiry.maturity, expiry.forward) == pytest.approx((YEARS, FORWARD))
        assert chain.variance_quotes().values.item() == pytest.approx(expected, abs=1e-4)
    assert str(*jp.read_chain(deribit(), date="2022-02-05").dates) == "2022-02-05"  # A Saturday


@pytest.mark.parametrize(
    ("columns", "calendar"),
    [
        ({"am_settlement": 0}, None),
        ({"am_settlement": 0, "ticker": "DAX"}, "XEUR"),
        ({"secid": 108105}, "XNYS"),
        ({"secid": 506496, "ticker": "DAX"}, "XEUR"),
    ],
)
def test_only_a_vendors_own_headings_put_a_table_on_its_calendar(columns, calendar):
    table = long_table(date="2022-02-04", expiry="2022-04-29", **columns)
    assert jp.read_chain(table).calendar == calendar


def with_symbols(heading, **columns):
    table = long_table(**columns)
    thousandths = (1000 * table["strike"]).astype(int).astype(str).str.zfill(8)
    return table.assign(**{heading: "SPXW220429" + table["kind"].str[0].str.upper() + thousandths})


def test_symbols_are_known_by_their_cells():
    table = with_symbols("localSymbol", symbol="SPX", ticker="_SPX", session_date="2022-02-04")
    chain = jp.read_chain(table.drop(columns=["strike", "kind"]))
    assert_is_the_table(chain)
    assert (chain.underlying, chain.calendar) == ("SPX", "XNYS")


def test_cboes_feed_is_stamped_in_utc(write):
    options = with_symbols("option")[["option", "bid", "ask"]].to_dict("records")
    feed = {"timestamp": "2022-02-04 21:00:00", "data": {"options": options, "symbol": "^SPX"}}
    assert_is_the_table(jp.read_chain(write(json.dumps(feed), "feed.json")))


def test_minus_one_is_no_bid():
    table = long_table(days=84)
    chain = jp.read_chain(table.replace({"bid": {0: -1}}))
    assert_is_the_table(chain)
    assert chain.left_out == jp.read_chain(table).left_out != {}


@pytest.mark.parametrize(("strike", "kind"), [(np.nan, ""), (0, "XX")])
def test_a_futures_row_is_left_out(strike, kind):
    future = pd.DataFrame([{"strike": strike, "kind": kind, "bid": 4530, "ask": 4531}])
    chain = jp.read_chain(pd.concat([long_table(), future], ignore_index=True), maturity="84D")
    assert_is_the_table(chain)
    assert "no strike and no side are left out: 123" in chain.notes[0]


@pytest.mark.parametrize("order", [1, -1])
def test_sections_with_a_side_on_each_side_of_the_strike(write, order):
    lines = ["Quotes", "UNDERLYING", "LAST,Volume,Open", "4500,0,4490", "EXTRA", "52High,PE", "1,2"]
    for part, name in ((TABLE[:30], "Weeklys"), (TABLE[30:], "Others")):
        lines += [f"29 APR 22  (84)  100 ({name})", ",,Mark,BID,ASK,Exp,Strike,BID,ASK,Mark,,"]
        for k, *quotes in part.itertuples(index=False):
            left, right = ("{},{}".format(*side) for side in (quotes[:2], quotes[2:])[::order])
            lines.append(f",,<empty>,{left},29 APR 22,{k},{right},<empty>,,")
    assert_is_the_table(jp.read_chain(write("\n".join(lines)), date="2022-02-04"))
