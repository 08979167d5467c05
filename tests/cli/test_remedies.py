"""Each refusal of a file is followed as a user would, and must lead to the right result."""

import json
import re

import interface
import pandas as pd
import pytest
from chains import FORWARD, STRIKES, TABLE, YEARS, black_table, long_table, smile
from locations import BOOK, MARKET_FLAGS, ROOT
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

DATED, IN_DAYS = long_table(expiry="2022-04-29"), long_table(days=84)
VOLATILITIES = pd.DataFrame({"strike": STRIKES, "bid": smile(STRIKES, FORWARD)}).eval("ask = bid")
MIDS = IN_DAYS.assign(last=(IN_DAYS["bid"] + IN_DAYS["ask"]) / 2 * (IN_DAYS["bid"] > 0))
NEXT_DAY = DATED.assign(ask=DATED["ask"] + 1, Tag="2022-02-07")

CHAINS = {
    "no date": (DATED, "--date 2022-02-04"),
    "no expiry": (TABLE, "--maturity 84D"),
    "bare days": (TABLE.assign(Expiry=84), "--chain-column days=Expiry"),
    "bare term": (TABLE.assign(T=84), "--chain-column days=T"),
    "unknown unit": (TABLE.assign(**{"Expiry (Tage)": 84}), "--chain-column days=6"),
    "no strike": (IN_DAYS.rename(columns={"strike": "X"}), "--chain-column strike=X"),
    "no quotes": (MIDS.drop(columns=["bid", "ask"]), "--field last"),
    "zero quotes": (MIDS.assign(bid=0, ask=0), "--field last"),
    "two bids": (IN_DAYS.assign(Bid=1), "--chain-column bid=3"),
    "volatilities": (VOLATILITIES.assign(days=84, forward=FORWARD), "--chain-units vol"),
    "calls alone": (
        IN_DAYS.query("kind == 'call'"),
        "--spot 4500 --rate 0.04 --dividend-yield 0.01",
    ),
    "two underlyings": (
        pd.concat([IN_DAYS.assign(ticker=t) for t in ("SPX", "NDX")]),
        "--underlying SPX",
    ),
    "two times": (
        pd.concat([IN_DAYS.assign(date=f"2022-02-04 {h}:00") for h in (11, 15)]),
        "--date 2022-02-04T15:00",
    ),
    "unknown dates": (
        pd.concat([DATED.assign(Tag="2022-02-04"), NEXT_DAY]),
        "--chain-column date=Tag",
    ),
    "day or month": (DATED.assign(date="04/02/2022"), "--dayfirst"),
}


@pytest.mark.parametrize(("table", "remedy"), CHAINS.values(), ids=CHAINS)
def test_a_chains_refusal_names_a_flag_that_works(write, table, remedy):
    words = ["replicate", str(write(table.to_csv(index=False))), "--json"]
    refusal = CliRunner().invoke(app, words, catch_exceptions=False)
    assert refusal.exit_code == 1
    assert remedy.split()[0] in refusal.stderr
    assert set(re.findall(r"--[a-z-]+", refusal.stderr)) <= flags_of("replicate")
    result = CliRunner().invoke(app, [*words, *remedy.split()], catch_exceptions=False)
    first = json.loads(result.stdout)["expiries"][0]
    assert (first["maturity"], first["forward"]) == pytest.approx((YEARS, FORWARD), 1e-6)


def flags_of(*commands):
    return {flag.partition("=")[0] for name in commands for flag in interface.flags()[name]}


def test_every_flag_that_the_source_names_exists():
    known = flags_of(*interface.flags()) | {"--help", "--yield-"}
    for path in (ROOT / "jaxpricer").rglob("*.py"):
        assert set(re.findall(r"(?<![-\w])--[a-z][a-z-]+", path.read_text("utf-8"))) <= known, path


def test_a_field_that_would_fail_too_is_not_advised():
    with pytest.raises(jp.InputError, match="Download it again in trading hours$"):
        jp.read_chain(MIDS.assign(bid=0, ask=0, last=0, iv=0))


def test_vix_options_are_picked_from_a_file_of_several(write, monkeypatch):
    def refuse(options, vix_options, **_):
        raise jp.InputError(f"read {options.underlying} and {vix_options.underlying}")

    monkeypatch.setattr(jp, "calibrate", refuse)
    both = pd.concat([black_table(0.25).assign(years=0.25, ticker=t) for t in ("SPX", "VIX")])
    path = str(write(both.to_csv(index=False)))
    words = ["calibrate", "--options", path, "--vix-options", path, "--underlying", "SPX"]
    assert "read SPX and VIX" in CliRunner().invoke(app, words).stderr


@pytest.mark.slow
def test_the_column_of_dividends_can_be_named(write):
    def value(*more):
        return CliRunner().invoke(app, [*map(str, ("value", BOOK, *MARKET_FLAGS, *more))])

    path = write("date,gross,net\n2020-02-07,7.7,6.5\n")
    assert "--dividend-column" in value("--dividends", path).stderr
    named = value("--dividends", path, "--dividend-column", "gross").stdout
    assert named == value("--dividends", "2020-02-07=7.7").stdout != value().stdout
