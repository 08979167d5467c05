"""Every table here is synthetic, in the layouts that real downloads use."""

import numpy as np
import pandas as pd
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions

BOOK = (
    "Name,Start,End,Strike,Vega Notional,Side\n"
    '\u2116 1\u2013a,2020-01-13,2020-06-19,20,"100,000.0",Sell\n'
)


def test_a_book_keeps_names_as_written(write):
    expected = jp.Trade(
        name="\u2116 1\u2013a",
        start="2020-01-13",
        end="2020-06-19",
        strike=20,
        vega_notional=1e5,
        side="short",
    )
    assert jp.read_book(write(BOOK)) == [expected]


def test_every_bad_row_of_a_book_is_reported(write):
    rows = [
        "a,2020-01-13,2020-01-10,20,1,long",
        "b,soon,2020-06-19,x,1,long",
        "c,d,2020-01-13,2020-06-19,20,1,long",
        "e,2020-01-13,2020-06-19,0.2,1,long",
        "f",
    ]
    with pytest.raises(jp.InputError) as raised:
        jp.read_book(write(BOOK + "\n".join(rows)))
    for fault in (
        "row 3: end is",
        "row 4, column 'Start'",
        "row 4, column 'Strike'",
        "row 5: 7 cells",
        "row 6: strike is 0.2",
        "row 7",
    ):
        assert fault in str(raised.value)


def test_a_books_unknown_columns_are_never_silent(write):
    def with_column(heading):
        return write(BOOK.replace("Side", f"Side,{heading}").replace("Sell", "Sell,2"))

    with pytest.raises(jp.InputError, match="Did you mean 'settlement lag'"):
        jp.read_book(with_column("setlement lag"))
    with pytest.raises(jp.InputError, match="corridors are not supported"):
        jp.read_book(with_column("Floor"))
    with pytest.warns(UserWarning, match="'Desk' is not used"):
        jp.read_book(with_column("Desk"))


TERMS = {"start": "2020-01-13", "end": "2020-06-19", "strike": "20", "vega_notional": "100000"}


def book(extra=None, without=()):
    """Two trades. A pair of cells differs between them."""
    return pd.DataFrame(
        {k: v for k, v in TERMS.items() if k not in without} | (extra or {}), range(2)
    )


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *((h, "100") for h in ("Vega Notional (000s)", "Vega ('000)", "vega $k", "Vega (USDk)")),
        *((h, "0.1") for h in ("Vega notional (mm)", "Vega in millions", "vega_notional_eur_m")),
        *(("Vega Notional (USD)", cell) for cell in ("100k", "$0.1mm", "USD 100,000.00", "0.1M")),
        ("Variance Notional (thousands)", "2.5"),
    ],
)
def test_a_notionals_scale(heading, cell):
    assert jp.read_book(book({heading: cell}, ["vega_notional"]))[0].exposure == pytest.approx(2500)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *((h, "20") for h in ("Strike (vol pts)", "Strike %", "Volatility Strike", "strike price")),
        *(
            (h, "400")
            for h in ("Strike (variance points)", "Variance Strike", "Strike (vol\u00b2)")
        ),
        ("Strike (decimal)", "0.2"),
        ("Strike (variance)", "0.04"),
        ("Strike (variance)", "4%"),
    ],
)
def test_a_strikes_unit(heading, cell):
    assert jp.read_book(book({heading: cell}, ["strike"]))[0].strike == pytest.approx(20)


def test_units_in_a_row_of_their_own(write):
    path = write("start,end,strike,vega\n,,variance points,000s\n2020-01-13,2020-06-19,400,100\n")
    assert jp.read_book(path)[0].exposure == 2500


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("B/S", ["B", "S"]),
        ("L/S", ["l", "s"]),
        ("Direction", ["Bought", "Sold"]),
        ("Side", ["1", "-1"]),
    ],
)
def test_sides(heading, cells):
    assert [trade.side for trade in jp.read_book(book({heading: cells}))] == ["long", "short"]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        *(({h: "2.5"}, "could limit") for h in ("Variance Cap", "cap_level", "Upper barrier")),
        ({"Capped?": ["Y", "N"]}, "could limit"),
        *(({h: ["USD", "JPY"]}, "mixes values") for h in ("Ccy", "Settlement currency", "Devise")),
        *(({h: ["SPX", "NDX"]}, "mixes values") for h in ("Underlier", "BBG Ticker", "Index")),
        *(({h: ["Buy", "Sell"]}, "could be the side") for h in ("Sens", "Action", "Our way")),
        ({"Instrument": ["SPX varswap", "NDX varswap"]}, "mixes values"),
        ({"Direction Name": ["Buy", "Sell"]}, "could be the side"),
        ({"Client Side": "Buy"}, "could be the side"),
        ({"Strike Units": "variance"}, "the strike's unit"),
        ({"Pay/Rec": ["P", "R"]}, "could be the side"),
        ({"side": "long", "Position": ["2", "3"]}, "could be the side"),
        *(({h: "1000"}, "could scale") for h in ("Multiplier", "Qty", "Notional scale", "Lots")),
        ({"Product Type": ["Variance swap", "Corridor"]}, "other contracts"),
        ({"Status": ["Live", "Cancelled"]}, "no longer live"),
        ({"Obs Freq": "weekly"}, "Did you mean 'frequency'"),
        ({"Calender": "XLON"}, "Did you mean 'calendar'"),
    ],
)
def test_an_unused_column_that_could_change_the_value_is_an_error(extra, message):
    with pytest.raises(jp.InputError, match=f"{message}.*ignore"):
        jp.read_book(book(extra))
    assert len(jp.read_book(book(extra), ignore=list(extra)[-1:])) == 2


@pytest.mark.parametrize(
    "extra",
    [
        {"Settlement Type": "Cash"},
        {"Trade Date": "2020-01-10"},
        {"Ccy": ["USD", "usd"]},
        {"Underlying": "SPX"},
        {"Underlying price": ["3000", "3100"]},
        {"Counterparty Short Name": ["A", "B"]},
        {"Position ID": ["7", "9"]},
        {"Variance Cap": "none"},
        {"Market Cap": "1000"},
        {"Multiplier": "1"},
        {"Type": ["Variance Swap", "OTC"]},
        {"Business Unit": ["EQD", "Macro"]},
        {"Comment": ["sell later", "capped elsewhere"]},
        {"Vega": ["90000", "80000"]},
        {"index": ["0", "1"]},
    ],
    ids=str,
)
def test_a_harmless_one_is_a_warning(extra):
    with pytest.warns(UserWarning, match="is not used"):
        assert jp.read_book(book(extra)) == jp.read_book(book())


@pytest.mark.parametrize(
    ("extra", "without", "message"),
    [
        ({"Vega (lakh)": "1"}, ["vega_notional"], "'lakh' is not understood.*set columns"),
        ({"Vega k (thousands)": "100"}, ["vega_notional"], "gives two scales"),
        ({"Side (client)": "buy"}, [], "'client' is not understood"),
        ({"Lag (calendar days)": "2"}, [], "'calendar' is not understood"),
        ({"Variance Strike": "20"}, ["strike"], "a volatility or a variance"),
        ({"vega_notional": ["$100", "\u00a5100"]}, [], "mixes currencies"),
        ({"vega (000s)": "1mm"}, ["vega_notional"], "another scale than its heading"),
        ({"vega_notional": "5%"}, [], "has the unit '%'"),
        ({"Expiry": "2020-06-19", "Maturity": "2020-06-23"}, ["end"], "could be the end"),
    ],
)
def test_a_term_that_is_not_understood_whole_is_refused(extra, without, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_book(book(extra, without))


def test_columns_names_a_term_by_its_heading():
    table = book({"Sens": ["Buy", "Sell"], "K (house)": "21"}, ["strike"])
    trades = jp.read_book(table, columns={"side": "Sens", "strike": "K (house)"})
    assert [(trade.side, trade.strike) for trade in trades] == [("long", 21), ("short", 21)]


def test_a_scale_in_a_title_and_a_strike_like_a_variance_are_pointed_out(write):
    with pytest.raises(jp.InputError, match="may scale the notionals"):
        jp.read_book(write("All amounts in thousands\n" + book().to_csv(index=False)))
    with pytest.warns(UserWarning, match="400 is read as volatility points"):
        jp.read_book(book({"strike": "400"}))
    with pytest.warns(UserWarning, match="400 is read as volatility points"):
        jp.read_book(book({"strike price": "400"}, ["strike"]))


@pytest.mark.parametrize("extra", [{"Settlement Date": "2020-06-23"}, {"Lag": "T+2"}])
def test_payment_as_desks_write_it(extra):
    assert jp.read_book(book(extra))[0].settlement_lag == 2


def test_a_name_may_hold_a_line_break_and_commas(write):
    name = "a,b,c,d,e,f,g,h,1,2\ni,j,k,l,m,n,o,p"
    assert jp.read_book(write(book({"name": name}).to_csv(index=False)))[1].name == name


@pytest.mark.parametrize("size", [1, 2, 3, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_short_years_are_never_guessed_and_are_refused_once(seed, size):
    rng, days = np.random.default_rng(seed), pd.bdate_range("2019-01-01", "2024-12-31")
    first = rng.integers(0, 1000, size)
    starts, ends = days[first], days[first + rng.integers(20, 500, size)]

    def table(form):
        return pd.DataFrame(TERMS | {"start": starts.strftime(form), "end": ends.strftime(form)})

    expected = jp.read_book(table("%Y-%m-%d"))
    with pytest.raises(jp.InputError, match="Set yearfirst or dayfirst") as raised:
        jp.read_book(table("%y/%m/%d"))
    assert "\n" not in str(raised.value)
    assert jp.read_book(table("%y/%m/%d"), yearfirst=True) == expected
    assert jp.read_book(table("%d/%m/%y"), dayfirst=True if size < 10 else None) == expected


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ({"kind": ["", "gamma"], "cap": ["2.5", ""]}, [("variance", 2.5), ("gamma", None)]),
        (
            {"Product": ["VarSwap", "Vol swap"], "Cap (x)": ["none", "2,5x"]},
            [("variance", None), ("volatility", 2.5)],
        ),
        ({"Type": ["Variance call", "put_option"]}, [("call", None), ("put", None)]),
        (
            {"Payoff": "Capped variance swap", "Cap": ["250%", "12x"]},
            [("variance", 2.5), ("variance", 12)],
        ),
        ({"Cap (% of strike)": ["250", "0"]}, [("variance", 2.5), ("variance", None)]),
    ],
    ids=str,
)
def test_kinds_and_caps(extra, expected):
    assert [(trade.kind, trade.cap) for trade in jp.read_book(book(extra))] == expected


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"kind": ["variance", "volatilty"]}, "row 2.*is not one of variance, volatility"),
        ({"Product": ["Vol swap", "Corridor"]}, "row 2.*is not one of"),
        ({"Product": "Capped variance swap"}, "a row that has no cap"),
        ({"Product": "Uncapped variance swap", "Cap": "2.5"}, "a row that has a cap"),
        ({"Product": "Variance swap", "Type": ["Call", "Put"]}, "several columns.*kind"),
        ({"Cap": "50"}, "could be a level"),
        ({"Cap": "50%"}, "looks like a level"),
        ({"Cap": "Y"}, "is not a number"),
        ({"Cap (vol)": "5"}, "'vol' is not understood"),
        ({"Cap (variance)": "6.25"}, "'variance' is not understood"),
        ({"kind": "gamma", "cap": "2.5"}, "only variance and volatility take a cap"),
    ],
    ids=str,
)
def test_a_kind_or_a_cap_is_never_guessed(extra, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_book(book(extra))
