"""Listed positions in a book file, and in the commands that read one."""

import json
from dataclasses import replace

import pytest
from synthetic_days import CLOSES, MODEL, STATE, market_on, table_on, value_on
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.versions]

SWAP = jp.Trade(start="2024-03-01", end="2024-09-20", strike=22, vega_notional=1e5, side="short")
PUT = jp.Listed(instrument="put", expiry="2024-09-20", strike=4500, quantity=-2500)
INDEX = jp.Listed(instrument="index", quantity=30)
MIXED = """kind,side,start,end,strike,vega_notional,quantity
put,,,2024-09-20,4500,,-2500
variance,short,2024-03-01,2024-09-20,22,100000,
index,,,,,,30
"""


@pytest.mark.parametrize(
    "text",
    [
        MIXED,
        "instrument,expiry,start,end,side,strike,vega notional,Qty\n"
        "Put,2024-09-20,,,sell,4500,,2500\n"
        ",,2024-03-01,2024-09-20,short,22,100000,\nIndex,,,,buy,,,30\n",
        "kind,instrument,start,expiry,side,strike,vega,contracts,multiplier\n"
        ",put,,2024-09-20,S,4500,,25,100\nvar,,2024-03-01,2024-09-20,S,22,100k,,\n,stock,,,,,,30,1\n",
    ],
)
def test_listed_rows_stand_beside_trades(write, text):
    assert jp.read_book(write(text)) == [PUT, SWAP, INDEX]


def test_a_file_may_hold_listed_positions_alone(write):
    text = "name,instrument,expiry,settles,quantity,price paid\n"
    text += "roll,VIX future,2024-04-17,AM,1000,18.5\n"
    terms = {"name": "roll", "is_morning": True, "price_paid": 18.5}
    expected = jp.Listed(instrument="vix_future", expiry="2024-04-17", quantity=1000, **terms)
    assert jp.read_book(write(text)) == [expected]


def test_a_put_with_a_notional_is_still_on_variance(write):
    def book(kind, strike):
        row = f"{kind},short,2024-03-01,2024-09-20,{strike},100000"
        return jp.read_book(write(f"kind,side,start,end,strike,vega_notional\n{row}\n"))

    assert book("put", 22) == [replace(SWAP, kind="put")]
    with pytest.warns(UserWarning, match="row 2: a call or put with a notional"):
        assert book("put", 95) == [replace(SWAP, kind="put", strike=95)]
    assert book("variance put", 95) == [replace(SWAP, kind="put", strike=95)]
    with pytest.warns(UserWarning, match="row 3: a call or put with a notional"):
        jp.read_book(write(MIXED.replace("variance", "call")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("22,100000,", "22,100000,5", "row 3.*a listed position's size"),
        ("-2500", "", "row 2, column 'quantity'.*is missing. A listed position needs it"),
        ("index", "bond", "row 4.*'bond' is not one of index"),
        ("4500", "", "row 2: instrument is 'put', which needs its strike"),
        ("put,,", "put,long,", "row 2.*at odds with a negative quantity"),
        ("quantity", "contracts", "needs a column 'multiplier'"),
    ],
)
def test_a_bad_row_is_named(write, old, new, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_book(write(MIXED.replace(old, new)))


def test_two_underlyings_are_refused(write):
    text = "underlying,instrument,quantity\nAAPL,stock,10\nMSFT,stock,20\n"
    with pytest.raises(jp.InputError, match="one underlying"):
        jp.read_book(write(text))


@pytest.mark.slow
def test_the_commands_mark_them(write, tmp_path):
    days = "2024-03-01", "2024-03-04"
    chains = [write(table_on(day).to_csv(index=False), f"{day}.csv") for day in days]
    closes = "".join(
        f"{day},{price}\n" for day, price in zip(CLOSES.dates, CLOSES.prices, strict=True)
    )
    jp.save_model(tmp_path / "model.toml", MODEL, STATE)
    shared = [write(MIXED, "book.csv"), "--model", tmp_path / "model.toml", "--json"]
    shared += ["--closes", write(f"date,close\n{closes}", "closes.csv"), "--exercise", "european"]
    shared += ["--date", days[1], "--options", chains[1]]

    def total(*words):
        return json.loads(CliRunner().invoke(app, [*map(str, words)]).stdout)["total"]

    before, after = (value_on(market_on(d), [PUT, SWAP, INDEX], quotes=None).total for d in days)
    assert total("value", *shared) == pytest.approx(after)
    earlier = "--date-before", days[0], "--options-before", chains[0]
    assert total("explain", *shared, *earlier) == pytest.approx(after - before)
