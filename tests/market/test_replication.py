"""Wings, bids and asks, and the checks on a replicated strike. All prices are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
from chains import black_table
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app


def skew(strikes, forward):
    """A put wing that steepens, and then is a line in variance, as an index's is."""
    x = np.log(strikes / forward) + 0.25
    return np.sqrt(0.02 + 0.11 * (np.hypot(x, 0.4) - x))


def wide_table(days):
    return black_table(days / 365, strikes=np.arange(200.0, 9001, 50), smile=skew)


def three_expiries(change=lambda table: table):
    """A date's chain, with a change to the middle expiry."""
    tables = [wide_table(days).assign(days=days) for days in (300, 330, 360)]
    return jp.read_chain(pd.concat([tables[0], change(tables[1]), tables[2]]))


def with_stubs(table):
    is_stub = table["strike"] < 3600
    return table.assign(
        put_bid=table["put_bid"] * np.where(is_stub, 0.2, 1),
        put_ask=table["put_ask"] * np.where(is_stub, 4, 1),
    )


def sparse_table(days):
    """In ticks of 0.05, with a few wide puts far apart, as on a long expiry."""
    strikes = np.r_[350, 700, 1050, 1400:7001:200].astype(float)
    table = black_table(days / 365, strikes=strikes, smile=skew).assign(days=days)
    table[["put_ask", "call_ask"]] += 1
    return (20 * table).round() / 20


@pytest.mark.parametrize("column", ["put_bid", "put_ask"])
@pytest.mark.parametrize("row", [0, 1, 2, 3])
def test_no_tick_in_an_outer_quote_moves_a_strike_far(column, row):
    table = sparse_table(540)

    def strike(price):
        changed = table.copy()
        changed.loc[row, column] = price
        return jp.read_chain(changed, exercise="european").summary()["strike"].item()

    # The bids run down to none, and the asks through three times the bid.
    start = 0 if column == "put_bid" else table.loc[row, "put_bid"] + 0.05
    strikes = [strike(start + 0.05 * ticks) for ticks in range(8)]
    assert np.abs(np.diff(strikes)).max() < 0.1


def cut(table):
    return table.query("strike >= 3600")


@pytest.mark.parametrize("spoil", [with_stubs, cut])
def test_a_wing_without_firm_quotes_follows_the_neighbours(spoil):
    true = three_expiries().summary()["strike"][1]
    assert jp.read_chain(cut(wide_table(330)), maturity="330D").summary()["strike"][0] < true - 0.3
    assert three_expiries(spoil).summary()["strike"][1] == pytest.approx(true, abs=0.05)


@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
def test_stale_quotes_deep_in_the_money_do_not_outvote_the_rest(side, sign):
    strikes = np.sort(4500 - sign * np.r_[2500:400:-400, 300:-400:-75])
    table = black_table(7 / 365, rate=0.01, strikes=strikes).filter(regex=f"strike|{side}")
    is_deep = sign * (4500 - strikes) > 400

    def strike(table):
        chain = jp.read_chain(table, maturity="7D", spot=4500, rate=0.01, dividend_yield=0.01)
        return chain.summary()["strike"].item()

    stale = table.copy()
    stale.loc[is_deep, [f"{side}_bid", f"{side}_ask"]] += [15, 35]
    assert strike(stale) == strike(table[~is_deep]) == pytest.approx(20, abs=0.1)


def test_a_sound_chain_draws_no_warning():
    with warnings.catch_warnings(action="error"):
        chain = three_expiries()
        assert chain.vix(315) == pytest.approx(chain.variance_quotes().values.mean(), abs=0.5)


def test_strikes_that_miss_the_strip_draw_warnings():
    near = np.arange(4400.0, 4651, 25)
    chain = jp.read_chain([black_table(n / 365, strikes=near).assign(days=n) for n in (25, 32)])
    with pytest.warns(UserWarning, match=r"whole strip gives 20.*strikes miss 4\d% of"):
        chain.vix()
    with pytest.warns(UserWarning, match=r"strikes miss up to 4\d% of"):
        quotes = chain.variance_quotes()
    assert chain.doubts[0] in quotes.notes
    assert "strikes miss" in repr(chain)


def test_a_strike_far_above_the_money_draws_a_warning():
    strikes = np.arange(50.0, 131, 5)
    table = pd.DataFrame({"strike": strikes, "iv": np.where(strikes < 80, 3.0, 0.2)})
    doubts = jp.read_chain(table.assign(forward=100, days=30)).doubts
    assert "over 2 times the volatility at the money" in doubts[0]


def test_a_forward_that_parity_denies_draws_a_warning():
    with pytest.warns(UserWarning, match="At 0.9041Y, calls and puts .* disagree"):
        three_expiries(lambda table: table.assign(forward=4500)).variance_quotes()


def test_a_fall_in_total_variance_draws_a_warning():
    shorter = wide_table(250).assign(days=330)
    doubts = three_expiries(lambda _: shorter).doubts
    assert "Total variance falls from the expiry before to 0.9041Y" in doubts[-1]


def test_a_strikes_bid_and_ask_are_the_strip_at_the_options_own():
    def strike(table):
        return jp.read_chain(table.assign(forward=4600, days=90), "vol").summary().iloc[0]

    strikes = pd.DataFrame({"strike": np.arange(3000, 7000, 100)})
    found = strike(strikes.assign(bid=0.199, ask=0.202))
    assert list(found[["bid", "strike", "ask"]]) == pytest.approx([19.9, 20.05, 20.2], abs=1e-4)
    firm, wide = (
        chain.summary().iloc[1] for chain in (three_expiries(), three_expiries(with_stubs))
    )
    assert wide["bid"] < firm["bid"] < firm["strike"] < firm["ask"] < wide["ask"]


@pytest.mark.parametrize("dates", [[None], ["2024-03-01"], ["2024-03-01", "2024-03-04"]], ids=str)
def test_the_file_of_strikes_holds_all_that_the_quotes_do(write, tmp_path, dates):
    table = pd.concat(wide_table(n).assign(days=n, date=day) for n in (28, 91) for day in dates)
    source, saved = write(table.dropna(axis=1).to_csv(index=False)), tmp_path / "quotes.csv"
    CliRunner().invoke(app, ["replicate", str(source), "--out", str(saved)], catch_exceptions=False)
    quotes, opened = jp.read_chain(source).variance_quotes(), jp.read_quotes(saved)
    for name in ("maturities", "values", "spreads", "tail_shares", "observations"):
        np.testing.assert_allclose(getattr(opened, name), getattr(quotes, name), 1e-9)
    np.testing.assert_equal(opened.expiries, quotes.expiries)
    if dates[0]:
        assert opened.between(end=dates[0]).expiries.astype(str).tolist() == [
            ["2024-03-29", "2024-05-31"]
        ]


def test_a_tick_in_rounded_settlement_prices_moves_a_short_strike_little():
    def steep(strikes, forward):
        return 0.2 - 1.6 * np.minimum(np.log(strikes / forward), 0)

    table = black_table(8 / 365, spot=3400, strikes=np.arange(2500.0, 3660, 25), smile=steep)
    prices = {side: (table[f"{side}_ask"] - 0.25).round(1) for side in ("call", "put")}
    table = table[["strike"]].assign(**prices, days=8).query("put >= 0.5")
    lowest = table["strike"] == table["strike"].min()
    moved = [table.assign(put=table["put"] + tick * lowest) for tick in (-0.1, 0, 0.1)]
    assert np.abs(np.diff([jp.read_chain(t).replicated[0].strike for t in moved])).max() < 0.1


def test_a_vanishing_bid_does_not_reweigh_wide_quotes():
    table = black_table(2, strikes=np.r_[300.0, 2500:7000:500], smile=skew)
    table[["call_ask", "put_ask"]] += np.where(table["strike"] < 3000, 10, 80)[:, None]
    strikes = []
    for bid in (1e-4, 0):
        table.loc[0, ["put_bid", "put_ask"]] = bid, 0.9
        strikes.append(jp.read_chain(table, maturity=2, rate=0.04).replicated[0].strike)
    assert strikes[0] == pytest.approx(strikes[1], abs=0.002)
