"""When a chain was quoted, and when it settles. All prices are synthetic."""

import datetime

import pandas as pd
import pytest
from chains import TABLE, assert_is_the_table, cboe, long_table, stamped

import jaxpricer as jp

pytestmark = pytest.mark.versions


def quoted(*arguments, **options):
    return f"{jp.read_chain(*arguments, **options).expiries[0].quoted:%Y-%m-%d %H:%M}"


def hours_left(*arguments, **options):
    (expiry,) = jp.read_chain(*arguments, **options).expiries
    return round(365 * 24 * expiry.maturity, 6)


@pytest.mark.parametrize(
    ("root", "download", "live"),
    [
        ("SPXW", "2024-03-11 04:30", "2024-03-11 04:30"),
        ("SPXW", "2024-03-10 21:00", "2024-03-10 21:00"),  # Sunday evening
        ("SPXW", "2024-03-11 16:40", "2024-03-11 16:40"),
        ("SPXW", "2024-03-11 19:39", "2024-03-11 16:15"),
        ("SPXW", "2024-03-08 21:00", "2024-03-08 16:15"),  # Friday evening
        ("SPXW", "2019-03-11 02:00", "2019-03-08 16:15"),  # The night began at 03:00 then.
        ("SPXW", "2019-03-11 04:30", "2019-03-11 04:30"),
        ("SPXW", "2023-11-24 14:00", "2023-11-24 13:15"),  # A half day
        ("RUTW", "2024-03-11 04:30", "2024-03-08 16:15"),  # It does not trade overnight.
    ],
)
def test_a_download_is_moved_only_if_its_market_was_shut(write, root, download, live):
    path = write(cboe(stamped(f"{download} ET"), "04/26/2024", (root,), "240426"))
    assert quoted(path) == quoted(path, date=live[:10]) == live
    assert ("was shut" in repr(jp.read_chain(path))) == (live != download)
    assert quoted(path, date=download) == download


def test_a_stated_time_stands_on_any_day():
    table = long_table(expiry="2022-04-29", root="SPXW")
    for moment in ("2022-02-05 11:30", "2022-02-04 20:00", "2022-02-04 04:30"):
        assert quoted(table.assign(date=moment)) == moment
        assert quoted(table.assign(date=moment[:10]), date=moment) == moment
        assert quoted(table.assign(date=moment[:10], time=moment[11:])) == moment
    assert quoted(table, date="2022-02-04 00:00") == "2022-02-04 00:00"
    assert quoted(table.assign(timestamp=1643990400000)) == "2022-02-04 11:00"


def test_a_time_picks_one_of_a_days_snapshots():
    day = pd.concat(long_table(days=84, date=f"2022-02-04 15:{minute}") for minute in (10, 15, 50))
    assert quoted(day, date="2022-02-04 15:15") == "2022-02-04 15:15"
    with pytest.raises(jp.InputError, match="no quotes on 2022-02-04 11:00"):
        jp.read_chain(day, date="2022-02-04 11:00")


def test_an_expiry_keeps_its_time():
    table = TABLE.assign(expiry="2024-03-15 08:00:00+00:00")
    assert hours_left(table.assign(date="2024-03-14 12:00:00+00:00"), calendar="24/7") == 20
    # Across the start of daylight saving, and from a midnight that is meant.
    assert hours_left(table.assign(date=pd.Timestamp("2024-03-09", tz="UTC"))) == 6 * 24 + 8
    apart = TABLE.assign(expiry="2024-03-15", expiry_time="10:00")
    assert hours_left(apart, date="2024-03-14") == 18


def test_half_days_close_at_one():
    table = TABLE.assign(root="SPXW")
    assert hours_left(table.assign(expiry="2023-11-24"), date="2023-11-22") == 45
    assert hours_left(table.assign(expiry="2023-11-27"), date="2023-11-24") == 75


def test_another_exchange_settles_at_its_own_close():
    table, noon = TABLE.assign(expiry="2024-03-15"), "2024-03-14 12:00+05:30"
    assert hours_left(table, date=noon, calendar="XBOM") == 27.5
    assert "16:00 in New York. Or set calendar" in repr(jp.read_chain(table, date=noon))


def test_a_thursday_is_monthly_only_before_a_holiday():
    def is_morning(expiry):
        chain = jp.read_chain(TABLE.assign(root="SPX", expiry=expiry), date="2022-02-04")
        return chain.expiries[0].is_morning

    assert list(map(is_morning, ("2022-03-17", "2022-03-18", "2022-04-14"))) == [False, True, True]


@pytest.mark.parametrize(
    "heading",
    ["Pricing day", "snapshot_date", "AsOfDate", "QUOTE_DATE", "downloaded at", "tradeDate"],
)
def test_a_stated_date_outranks_the_last_trades(heading):
    table = long_table(expiry="2022-04-29", lastTradeDate="2022-02-03 15:00")
    assert_is_the_table(jp.read_chain(table.assign(**{heading: "2022-02-04"})))


def test_one_date_on_every_row_is_the_date():
    table = long_table(expiry="2022-04-29", lastTradeDate="2022-02-03 15:00", Stichtag="2022-02-04")
    chain = jp.read_chain(table.assign(next_dividend="2022-03-01", lastTradeEDT="2022-02-03"))
    assert_is_the_table(chain)
    assert "in column 'Stichtag'" in chain.notes[0]
    assert jp.read_chain(table, date="2022-02-03").dates == [datetime.date(2022, 2, 3)]


def test_several_dates_under_an_unknown_heading_are_asked_about():
    days = [long_table(lastTradeEDT="2022-02-01", Stichtag=f"2022-02-0{day}") for day in (3, 4)]
    table = pd.concat(days).assign(expiry="2022-04-29")
    with pytest.raises(jp.InputError, match="column 'Stichtag', set columns"):
        jp.read_chain(table)
    assert len(jp.read_chain(table, columns={"date": "Stichtag"}).dates) == 2
