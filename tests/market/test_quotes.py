"""Every table here is synthetic, in the layouts that real downloads use."""

import numpy as np
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions


@pytest.mark.parametrize(
    ("units", "cell"),
    [
        ("vol_points", "20"),
        ("vol", "0.2"),
        ("variance_points", "400"),
        ("variance", "0.04"),
        ("variance", "4%"),
        (None, "400"),
    ],
)
def test_units(write, units, cell):
    quotes = jp.read_quotes(write(f"maturity,strike\n1.5 Month,{cell}\n"), units=units)
    assert (quotes.values.item(), quotes.maturities.item()) == pytest.approx((20, 0.125))
    assert (quotes.returns, quotes.observations) == ("log", 32)


def test_index_files_are_joined_on_date(write):
    current = write(
        "DATE,OPEN,HIGH,LOW,CLOSE\n02/13/2020,1,1,1,14\n02/14/2020,1,1,1,15\n", "VIX_History.csv"
    )
    older = write(
        "A legal notice,,,,\nSome Index (VIX3M),,,,\n,OPEN,HIGH,LOW,CLOSE\n*2/14/2020,,,,16\n",
        "download.csv",
    )
    fred = write("observation_date,VXMTCLS\n2020-02-13,.\n2020-02-14,17\n", "fred.csv")
    quotes = jp.read_quotes([older, current, fred])
    np.testing.assert_allclose(quotes.maturities * 365, [30, 93, 184])
    np.testing.assert_array_equal(quotes.values, [[14, np.nan, np.nan], [15, 16, 17]])


def test_squared_index_headings_are_months_of_variance(write):
    path = write("Date,VIX_1^2,VIX_12^2\n19960104,0.01,0.04\n")
    assert jp.read_quotes(path).to_frame().iloc[0].to_dict() == {"1M": 10, "1Y": 20}
    assert jp.read_quotes(path, "variance", ["2Y", "3M"]).to_frame().iloc[0].to_dict() == {
        "3M": 20,
        "2Y": 10,
    }


def test_expiry_dates_count_sessions(write):
    path = write("expiry,bid,ask\n2020-12-18,30,31\n2021-06-18,29,31\n2021-12-17,28,31\n")
    quotes = jp.read_quotes(path, date="2020-08-27")
    np.testing.assert_array_equal(quotes.observations, [79, 203, 330])
    np.testing.assert_array_equal(
        [quotes.values[0], quotes.spreads[0]], [[30.5, 30, 29.5], [1, 2, 3]]
    )


def one_column(heading, value=20):
    return f'Date,"{heading}"\n2024-03-04,{value}\n'


@pytest.mark.parametrize(
    ("heading", "tenor"),
    [
        *((heading, "18M") for heading in ("1Y6M", "1y 6m", "1 year and 6 months", "SPX_1Y6M")),
        *(
            (heading, "3M")
            for heading in ("AAPL 3M", "Var swap 3-month mid", "vol3m", "VarSwap3M", "3M*")
        ),
        *((heading, "3M") for heading in ("S&P 500 3 Mo (vol pts)", "Euro Stoxx 50 3M", ".25Y")),
        *((heading, "30D") for heading in ("V2TX", "VSTOXX", "^VIX", "VIXCLS", "VIX.Close", "VXN")),
        ("Cboe 3-Month Volatility Index (VIX3M)", "93D"),
        ("VIX 2M", "2M"),
        ("21 trading days", "1M"),
    ],
)
def test_a_heading_that_is_understood_whole(write, heading, tenor):
    assert jp.read_quotes(write(one_column(heading))).tenors == [tenor]


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        *((h, "no maturity. Set tenors") for h in ("XQ3M", "V6I1", "1Y1Y", "3M6M", "VIXY", "5%")),
        *((h, "several maturities") for h in ("1M/3M", "1Y 1Y", "VIX9D/VIX", "1M 25D")),
        *((h, "unknown word") for h in ("1-3M", "3M lagged", "3M XYZ", "3M 90", "1/2Y")),
        ("3M fwd vol", "is a forward"),
        ("Realized 1M", "is realised variance"),
        ("1M ATM", "an option's volatility"),
        ("VIX futures", "a futures price"),
        ("DGS10", "is a yield"),
        ("1M (x100)", "'x100' is not understood.*Set units|'100' is not understood.*Set units"),
        ("1M (bp)", "Set units"),
    ],
)
def test_a_heading_that_is_not_is_refused(write, heading, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_quotes(write(one_column(heading)))


def test_options_settle_such_headings(write):
    path = write("Date,XQ3M,1M (foo),3M ATM\n2024-03-04,20,21,22\n")
    assert jp.read_quotes(path, column="XQ3M", tenors=["3M"]).values == 20
    assert jp.read_quotes(path, "vol_points", column=3).values == 21
    assert jp.read_quotes(path, tenors=["3M"], column="3m atm").values == 22
    with pytest.raises(jp.InputError, match="no column of values headed 'XQ6M'"):
        jp.read_quotes(path, column=["XQ3M", "XQ6M"])


@pytest.mark.parametrize(
    "text",
    [
        "tenor,variance (%)\n1M,1\n",
        "tenor,strike (variance points)\n1M,100\n",
        "tenor,vol (decimal)\n1M,0.1\n",
        "tenor,strike,unit\n1M,100,variance points\n",
        "Strikes in variance points\ntenor,strike\n1M,100\n",
        "date,1M\n,variance points\n2024-03-04,100\n",
        "date,1M vol,3M variance\n2024-03-04,10,0.01\n",
    ],
)
def test_units_are_read_wherever_they_stand(write, text):
    np.testing.assert_allclose(jp.read_quotes(write(text)).values, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,SPX 1M,NDX 3M\n2024-03-04,20,21\n", "several underlyings.*Set column"),
        (",SPX,,NDX\nDate,1M,3M,1M\n2024-03-04,20,21,22\n", "several underlyings"),
        ("tenor,strike,underlying\n1M,20,SPX\n3M,21,NDX\n", "mixes values of 'underlying'"),
        ("tenor,SPX,NDX\n1M,20,21\n", "several columns.*Set column"),
        ("Forward variance curve\nDate,1M,2M\n2024-03-04,400,410\n", "a title says"),
        ("maturity (lunar),strike\n1,20\n", "'lunar' is not a unit of time"),
        ("tenor,strike,start\n1Y,20,6M\n", "must start on the day of its quote"),
        ("tenor,strike\n1M,81\nSource: a desk, in variance points\n", "Set units"),
        ("Date,1M @16.15.00\n2024-03-04,20\n", "unknown word '16'"),
        ("tenor,strike\n1M,20bp\n", "has the unit 'bp'"),
    ],
)
def test_a_table_of_several_things_is_refused(write, text, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_quotes(write(text))


def test_column_picks_one_underlying_or_one_side(write):
    stacked = write(",SPX,,NDX\nDate,1M,3M,1M\n2024-03-04,20,21,22\n")
    assert jp.read_quotes(stacked, column="SPX").values.tolist() == [[20, 21]]
    assert jp.read_quotes(write("tenor,bid,ask\n1M,20,22\n"), column="bid").values == 20
    both = jp.read_quotes(write("tenor,strike,vol\n1M,20,22\n"))
    assert "'strike' is read, not 'vol'" in both.notes[0]


@pytest.mark.parametrize("heading", ["maturity (mo)", "Tenor [M]", "maturity in months"])
def test_a_maturitys_unit_in_its_heading(write, heading):
    assert jp.read_quotes(write(f"{heading},strike\n3,20\n")).tenors == ["3M"]


def test_a_zero_is_a_missing_strike_with_a_note(write):
    quotes = jp.read_quotes(
        write(
            "Indices,,\n,Main,Sub-Index 2M\nDate,V2TX,V6I2\n14.03.2024,15,14\n15.03.2024,16,0.0\n"
        )
    )
    assert quotes.tenors == ["30D", "2M"]
    np.testing.assert_array_equal(quotes.values, [[15, 14], [16, np.nan]])
    assert "zero is taken as missing" in quotes.notes[1]
    assert "only nominal" in quotes.notes[2]


@pytest.mark.parametrize("name", ["VIX_futures.csv", "VIXY.csv", "vix_vix3m_ratio.csv"])
def test_a_files_name_must_be_an_index_to_count(write, name):
    with pytest.raises(jp.InputError, match="futures price|no maturity"):
        jp.read_quotes(write("Date,Close\n2024-03-04,20\n", name))


def test_a_heading_outranks_a_files_name(write):
    assert jp.read_quotes(write("Date,0.5\n2024-03-04,20\n", "vix.csv")).tenors == ["6M"]
