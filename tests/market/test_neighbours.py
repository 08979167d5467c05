"""Numbers in a chain that do not fit those around them. All prices are synthetic."""

import numpy as np
import pandas as pd
import pytest
from chains import FORWARD, STRIKES, TABLE, YEARS, assert_is_the_table, black_table, long_table

import jaxpricer as jp

pytestmark = pytest.mark.versions

MATURITIES = (0.25, 0.5, 1.0, 2.0)
CALLS, PUTS = ["call_bid", "call_ask"], ["put_bid", "put_ask"]


def flat(strikes, forward):
    return 0.2 + 0 * strikes


def several(odd=None, columns=(), maturities=MATURITIES, **changes):
    """At the `odd` maturity, `columns` are priced with `changes`."""
    tables = {years: black_table(years, smile=flat).assign(years=years) for years in maturities}
    if odd:
        tables[odd][columns] = black_table(odd, smile=flat, **changes)[columns]
    return pd.concat(tables.values(), ignore_index=True)


def strikes_of(chain):
    return chain.summary().set_index("maturity")["strike"]


@pytest.mark.parametrize(
    "odd", [1.0, *(pytest.param(t, marks=pytest.mark.slow) for t in (0.25, 0.5, 2.0))]
)
@pytest.mark.parametrize(("columns", "spot"), [(CALLS, 4100), (PUTS, 4800), (CALLS + PUTS, 3800)])
def test_an_expiry_with_stale_quotes_is_left_out_and_named(odd, columns, spot):
    chain = jp.read_chain(several(odd, columns, spot=spot))
    expected = strikes_of(jp.read_chain(several())).drop(odd)
    pd.testing.assert_series_equal(strikes_of(chain), expected, atol=0.2)
    assert f"{odd:g}Y is left out" in repr(chain)


def test_an_odd_discount_is_mended():
    table = several()
    table.loc[table["years"] == 1, CALLS + PUTS] *= 1.025
    chain = jp.read_chain(table)
    assert chain.expiries[2].discount == pytest.approx(np.exp(-0.04), 1e-4)
    assert "1Y, parity gives a rate of 1.5%, but 4.0% is used" in repr(chain)


def test_steep_rates_and_a_large_dividend_are_not_odd():
    terms = zip(MATURITIES, (0.0, 0.015, 0.035, 0.05), (4500, 4500, 4500, 4200), strict=True)
    table = pd.concat(black_table(t, rate, spot).assign(years=t) for t, rate, spot in terms)
    chain = jp.read_chain(table)
    assert len(chain.expiries) == 4
    assert not chain.omissions[0].notes + chain.omissions[0].doubts


def test_a_lone_expiry_with_an_impossible_rate_is_doubted():
    assert "a rate under -2%" in jp.read_chain(black_table(1, rate=-0.05), maturity=1).doubts[-1]


def test_a_strike_far_from_both_its_neighbours_is_doubted():
    table = pd.DataFrame({"strike": np.arange(20.0, 300, 5), "forward": 100})
    terms = (0.25, 0.2), (0.5, 0.25), (1, 0.2)
    chain = jp.read_chain(pd.concat(table.assign(years=t, iv=iv) for t, iv in terms))
    assert chain.doubts == [chain.doubts[0]]
    assert "At 0.5Y, the strike is over 10% from" in chain.doubts[0]


@pytest.mark.parametrize("ratio", [10, 3, 0.1])
def test_rows_from_before_a_split(ratio):
    # They outnumber today's rows, so only the last trades tell which are which.
    today = black_table(YEARS, strikes=np.arange(2400.0, 6600, 100))
    old = black_table(YEARS, strikes=np.arange(3000.0, 6000, 25)) * ratio
    table = pd.concat([today.assign(last_trade="2022-02-04"), old.assign(last_trade="2022-01-10")])
    chain, clean = (jp.read_chain(t, maturity=YEARS, date="2022-02-04") for t in (table, today))
    assert chain.replicated[0].strike == pytest.approx(clean.replicated[0].strike, abs=1e-6)
    assert "from before a split" in " ".join(repr(chain).split())


def test_a_single_price_far_from_the_smile():
    table = pd.DataFrame({"strike": STRIKES, "iv": np.where(STRIKES == 4000, 0.32, 0.2)})
    chain = jp.read_chain(table.assign(forward=4500), maturity=0.25)
    assert chain.left_out == {"far from the smile": 1}
    assert "4000 at 0.25Y" in repr(chain)
    assert chain.replicated[0].strike == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize("heading", ["ClsPric", "price"])
def test_closes_with_no_volume(heading):
    table, old = long_table(), black_table(YEARS, spot=4700)
    is_traded = table["strike"] % 200 == 0
    prices = np.where(is_traded, table["ask"], pd.concat([old["call_ask"], old["put_ask"]])) - 0.25
    table = table[["strike", "kind"]].assign(**{heading: prices}, TtlTradgVol=40 * is_traded)
    chain = jp.read_chain(table, maturity=YEARS, columns={"price": heading})
    assert chain.expiries[0].forward == pytest.approx(FORWARD)
    assert chain.left_out["last traded on an earlier day"] == (~is_traded).sum()


def test_settlement_prices_need_no_volume():
    table = long_table()
    table = table.assign(settle=table["ask"] - 0.25, volume=1 * (table["strike"] % 200 == 0))
    assert_is_the_table(jp.read_chain(table.drop(columns=["bid", "ask"]), maturity=YEARS))


@pytest.mark.parametrize("side", [CALLS, PUTS], ids=["calls", "puts"])
@pytest.mark.parametrize("error", [-0.005, 0, 0.005])
def test_one_side_alone_shows_its_own_forward(side, error):
    strikes = np.arange(2000.0, 9000, 50)
    tables = [black_table(t, strikes=strikes, smile=flat).assign(years=t) for t in (0.25, 2)]
    table = pd.concat(tables)[["years", "strike", *side]]
    chain = jp.read_chain(table, spot=4500 * (1 + error), rate=0.04, dividend_yield=0.01)
    np.testing.assert_allclose(strikes_of(chain), 20, atol=0.02)
    assert any("the forward is taken as" in doubt for doubt in chain.doubts) == bool(error)


def test_a_steep_wing_is_not_taken_for_a_wrong_spot():
    calls = TABLE[TABLE["strike"] >= 3600][["strike", *CALLS]]
    chain = jp.read_chain(calls, maturity=YEARS, spot=4500, rate=0.04, dividend_yield=0.01)
    assert chain.expiries[0].forward == pytest.approx(FORWARD)


def test_a_part_of_a_chain_reports_only_its_own_omissions():
    days = {"2022-02-03": several(1.0, CALLS, spot=4100), "2022-02-04": several()}
    chain = jp.read_chain(pd.concat(table.assign(date=day) for day, table in days.items()))
    assert chain.doubts[0].startswith("On 2022-02-03: 1Y is left out")
    alone, part = jp.read_chain(days["2022-02-04"]), chain.between("2022-02-04")
    assert (part.left_out, part.doubts) == (alone.left_out, alone.doubts)
