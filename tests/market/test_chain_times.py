"""When a chain was quoted, and when it settles. All prices are synthetic."""

import datetime

import pandas as pd
import pytest
from chains import TABLE, assert_is_the_table, black_table, cboe, long_table, stamped

import jaxpricer as jp
from jaxpricer.market.options.model_time import timed_expiries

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
        ("RUTW", "2024-03-11 04:30", "2024-03-08 16:15"),  # It did not trade overnight yet.
        ("RUTW", "2026-02-08 21:00", "2026-02-08 21:00"),
    ],
)
def test_a_download_is_moved_only_if_its_market_was_shut(write, root, download, live):
    path = write(cboe(stamped(f"{download} ET"), "04/24/2026", (root,), "260424"))
    assert quoted(path) == quoted(path, date=live[:10]) == live
    assert ("was shut" in repr(jp.read_chain(path))) == (live != download)
    assert quoted(path, date=download) == download


@pytest.mark.parametrize(
    ("download", "passed", "live", "reason"),
    [
        ("2024-03-10 22:40", "240308", "2024-03-08 16:15", "an expiry that had passed"),
        ("2024-03-12 04:00", "240311", "2024-03-11 16:15", "an expiry that had passed"),
        ("2024-03-12 04:00", "240312", "2024-03-12 04:00", "trading overnight"),
    ],
)
def test_an_overnight_stamp_is_judged_by_the_expiries(write, download, passed, live, reason):
    first = cboe(stamped(f"{download} ET"), f"20{passed}", code=passed)
    later = cboe([], "20240426", code="240426").partition("\n")[2]
    path = write(f"{first}\n{later}")
    assert quoted(path) == live
    assert f"{reason}, so prices are taken as of {live}" in jp.read_chain(path).notes[0]


@pytest.mark.parametrize(
    ("traded", "live"), [("2024-03-08 15:59", "2024-03-08 16:15"), ("2024-03-10 22:00",) * 2]
)
def test_an_overnight_stamp_is_judged_by_the_last_trades(write, traded, live):
    table = long_table(expiry="2024-04-26", root="SPXW", last_trade_time=traded)
    assert quoted(write(f"As of 2024-03-10 22:00\n{table.to_csv(index=False)}")) == live


@pytest.mark.parametrize(
    "time", ["12:00 Europe/Berlin", "12:00 pm (europe/berlin)", "11:00:00 Europe/London", "06:00"]
)
def test_a_time_may_name_its_zone(time):
    table = TABLE.assign(expiry="2026-12-18")
    assert quoted(table, date=f"2026-11-18 {time}") == "2026-11-18 06:00"
    assert (
        quoted(table.assign(date=f"2026-11-18 {time.replace('(', '').strip(')')}"))[11:] == "06:00"
    )


@pytest.mark.parametrize("time", ["12:00 Berlin", "12:00 Europe/Bonn", "12:00, local time"])
def test_an_unknown_zone_is_refused(time):
    with pytest.raises(jp.InputError, match="is not understood. A time is in New York"):
        jp.read_chain(TABLE.assign(expiry="2026-12-18"), date=f"2026-11-18 {time}")


@pytest.mark.parametrize(
    ("columns", "options", "hours"),
    [
        ({"ticker": "SX5E"}, {}, 48),
        ({"ticker": "DAX", "settlement": "PM"}, {"calendar": "XEUR"}, 49),
        ({}, {"underlying": "UKX"}, 47.25),
        ({"ticker": "NKY"}, {}, 37),
        ({"settlement": "AM"}, {"calendar": "XEUR"}, 45),
        ({"settlement": "PM"}, {"calendar": "XEUR"}, 53.5),
        ({"ticker": "SX5E"}, {"settles": "17:30 Europe/Berlin"}, 53.5),
        ({}, {"calendar": "XLON", "settles": "am"}, 45),
    ],
    ids=str,
)
def test_options_abroad_settle_at_their_own_hour(columns, options, hours):
    table, noon = TABLE.assign(expiry="2026-11-20", **columns), "2026-11-18 12:00 Europe/Berlin"
    assert hours_left(table, date=noon, **options) == hours
    assert not jp.read_chain(table, date=noon, **options).notes


def test_a_bare_date_abroad_is_that_exchanges_close():
    table = TABLE.assign(expiry="2026-11-20", date="2026-11-18")
    assert (hours_left(table, underlying="SX5E"), hours_left(table, calendar="XEUR")) == (42.5, 48)


def test_a_guessed_hour_is_noted_where_it_matters():
    def notes(expiry, years):
        table = black_table(years).assign(expiry=expiry)
        return jp.read_chain(table, date="2026-11-18 12:00 CET", calendar="XEUR").notes

    (note,) = notes("2026-11-25", 7 / 365)
    assert "a guess (06:00 in New York)" in note
    assert "2026-11-25 by about 0.5 points" in note  # 20 * 8.5 / (2 * 168)
    assert not notes("2027-02-17", 91 / 365)


def test_past_the_known_holidays_an_exchange_keeps_its_hours():
    table = TABLE.assign(expiry="2044-03-15")
    assert hours_left(table, date="2044-03-14 12:00 Asia/Kolkata", calendar="XBOM") == 27.5


@pytest.mark.parametrize(
    ("settles", "message"), [("noon", "not understood"), ("12:00", "its zone")]
)
def test_a_bad_hour_of_settlement(settles, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_chain(TABLE, maturity="3M", calendar="XEUR", settles=settles)


@pytest.mark.parametrize(
    ("time", "sessions"), [("16:00", 2), ("12:45", 2 - 1 / 3), ("9:30", 4 / 3)]
)
def test_a_stated_hour_reaches_the_models_clock(time, sessions):
    table = TABLE.assign(expiry=f"2024-03-14 {time}", date="2024-03-12", root="SPXW")
    ((timed,), _) = timed_expiries(jp.read_chain(table), lambda _: True)
    assert 252 * timed.years == pytest.approx(sessions)


@pytest.mark.parametrize("stated", ["20220428", "20220430"])
def test_a_symbol_mends_an_expiry_that_is_a_day_out(stated):
    table = long_table(expiry=stated, date="2022-02-04")
    symbols = "SPXW220429" + table["kind"].str[0].str.upper() + "00001000"
    assert_is_the_table(chain := jp.read_chain(table.assign(symbol=symbols)))
    assert "taken as 2022-04-29, as its symbols say" in chain.notes[0]


def test_a_us_option_does_not_expire_on_a_saturday():
    assert_is_the_table(jp.read_chain(long_table(expiry="20220430", date="20220204", root="SPXW")))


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
    assert "of column 'Stichtag'" in chain.notes[0]
    assert jp.read_chain(table, date="2022-02-03").dates == [datetime.date(2022, 2, 3)]


def test_several_dates_under_an_unknown_heading_are_asked_about():
    days = [long_table(lastTradeEDT="2022-02-01", Stichtag=f"2022-02-0{day}") for day in (3, 4)]
    table = pd.concat(days).assign(expiry="2022-04-29")
    with pytest.raises(jp.InputError, match="column 'Stichtag', set columns"):
        jp.read_chain(table)
    assert len(jp.read_chain(table, columns={"date": "Stichtag"}).dates) == 2
