"""Every table here is synthetic, in the layouts that real downloads use."""

import numpy as np
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions


def test_yields(write):
    treasury = jp.read_yields(write('Date,"1 Mo","10 Yr"\n12/31/24,0,4.5\n1/2/90,,7.9\n'))
    assert (treasury.kind, str(treasury.dates[0])) == ("par", "1990-01-02")
    np.testing.assert_array_equal(treasury.values, [[np.nan, 7.9], [0, 4.5]])
    assert jp.read_yields(write("DATE,DGS3MO,DGS2\n2021-01-04,0.09,0.11\n")).tenors == ["3M", "2Y"]

    decimals = write("maturity,zero rate\n1,0.02\n5,-0.001\n")
    with pytest.raises(jp.InputError, match="percent or decimal"):
        jp.read_yields(decimals)
    zeros = jp.read_yields(decimals, units="decimal")
    assert (zeros.kind, zeros.values.tolist()) == ("zero", [[2, -0.1]])


def one_column(heading, value=4.5):
    return f'Date,"{heading}"\n2024-03-04,{value}\n'


@pytest.mark.parametrize(
    "text",
    [
        "maturity,yield (bp)\n1Y,9\n",
        "maturity,yield_bps\n1Y,9\n",
        "maturity,Yield in basis points\n1Y,9\n",
        "maturity,yield\n1Y,9bp\n",
        "maturity,yield\n,bps\n1Y,9\n",
        "maturity,value,unit\n1Y,9,basis points\n",
        "Treasury yields (basis points)\nDate,1Y\n2024-03-04,9\n",
        "Date,1Y\n2024-03-04,9\nAll figures in bp.\n",
        "Unit:,Basis points\nDate,1Y\n2024-03-04,9\n",
        "Date,1Y (bp),2Y (%),3Y [decimal]\n2024-03-04,9,0.09,0.0009\n",
        "Date,1,2\n2024-03-04,9 bp,9 bp\n",
    ],
)
def test_units_are_read_wherever_they_stand(write, text):
    np.testing.assert_allclose(jp.read_yields(write(text)).values, 0.09)


@pytest.mark.parametrize(
    ("heading", "tenor", "kind"),
    [
        *((h, "10Y", "par") for h in ("DGS10", "GS10", "SVENPY10", "RIFLGFCY10_N.B", "PY_10Y")),
        *((h, "10Y", "par") for h in ("US10Y", "USGG10YR Index", "BC_10YEAR", "Bund 10y yield")),
        ("Market Yield on U.S. Treasury Securities at 10-Year Constant Maturity", "10Y", "par"),
        *((h, "10Y", "zero") for h in ("SVENY10", "10Y zero-coupon", "ZC 10Y", "10 yr spot rate")),
        ("YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_1Y6M", "18M", "zero"),
    ],
)
def test_a_heading_gives_the_tenor_and_the_kind(write, heading, tenor, kind):
    yields = jp.read_yields(write(one_column(heading)))
    assert (yields.tenors, yields.kind, yields.values.item()) == ([tenor], kind, 4.5)


@pytest.mark.parametrize(
    ("heading", "what"),
    [
        *((h, "a spread") for h in ("T10Y2Y", "T10Y3M", "T5YFF", "BAA10Y", "2s10s", "5Y CDS")),
        *((h, "an inflation rate") for h in ("T10YIE", "T5YIFR", "10Y breakeven")),
        *((h, "a real yield") for h in ("DFII10", "10Y TIPS", "RIFLGFCY10_XII_N.B", "TC_5YEAR")),
        *((h, "a forward") for h in ("SVENF05", "IF_5Y", "5Y fwd")),
        ("1Y discount factor", "a discount factor"),
        ("VIX3M", "a volatility"),
    ],
)
def test_another_series_is_refused_by_name_even_with_tenors(write, heading, what):
    for tenors in (None, ["2Y"]):
        with pytest.raises(jp.InputError, match=f"is {what}, not a yield"):
            jp.read_yields(write(one_column(heading)), tenors=tenors)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (one_column("MORTGAGE30US"), "no maturity. Set tenors"),
        (one_column("USD3MTD156N"), "no maturity"),
        (one_column("LIBOR 3M"), "unknown word 'libor'"),
        (one_column("10Y-2Y"), "several maturities"),
        (one_column("3M bill"), "discount rates or yields.*set kind"),
        (one_column("1Y zero, annually compounded"), "not continuously compounded"),
        (one_column("1Y (per mille)"), "not understood.*Set units"),
        ("Multiplier:,100\nDate,1Y\n2024-03-04,4\n", "not understood.*Set units"),
        ("maturity,yield\n1Y,9\n10Y,74\n", "percent or basis_points"),
        ("maturity,value,type\n1Y,4,par\n2Y,4,zero\n", "mixes values of 'type'"),
        ("maturity,discount rate\n1Y,4\n", "a zero rate or a bill's.*set kind"),
        ("maturity,price\n1Y,96.5\n", "looks like a price"),
        ("maturity,forward rate\n1Y,4\n", "is a forward"),
        ("Nominal forward curve\n" + one_column("1Y"), "a title says 'forward curve'"),
        (",Real spot curve\n" + one_column("1Y"), "a title says 'real zero'"),
        ("These are not zero-coupon rates\n" + one_column("1Y"), "leaves open.*set kind"),
        ("Par and zero curves\n" + one_column("1Y"), "could be par or zero"),
        ("Date,SVENY01,SVENPY01\n2024-03-04,4,5\n", "some columns hold zero.*Set kind"),
    ],
)
def test_what_is_not_understood_whole_is_refused(write, text, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_yields(write(text))


@pytest.mark.parametrize(
    "title", ["Zero means no quote", "Rates may fall to zero, as in 2020 they did"]
)
def test_a_stray_word_in_a_title_says_nothing(write, title):
    assert jp.read_yields(write(f"{title}\n{one_column('1Y')}")).kind == "par"


def test_units_cannot_overrule_basis_points(write):
    with pytest.raises(jp.InputError, match="in basis points, but units is 'percent'"):
        jp.read_yields(write("maturity,yield (bp)\n1Y,9\n"), units="percent")


def test_a_heading_outranks_the_preamble_and_kind_picks_columns(write):
    preamble = "Series,Mnemonic\nZero-coupon yield,SVENYXX\nPar yield,SVENPYXX\n\n"
    assert jp.read_yields(write(preamble + one_column("SVENPY01"))).kind == "par"
    path = write(preamble + "Date,BETA0,SVENF01,SVENPY01,SVENY01\n2024-03-04,1,2,3,4\n")
    assert [jp.read_yields(path, kind=kind).values.item() for kind in ("par", "zero")] == [3, 4]
    long = write("maturity,par yield,zero rate\n1Y,3,4\n")
    assert jp.read_yields(long, kind="zero").values == 4


@pytest.mark.parametrize(
    "headings",
    ["Date,0.5,1.5", "Maturity,,\nyears:,0.5,1.5\n,,", "months:,6,18\nyears:,0.5,1.5"],
)
def test_a_spot_curve_under_its_title(write, headings):
    yields = jp.read_yields(write(f",UK nominal spot curve,\n{headings}\n2024-03-04,5,4\n"))
    assert (yields.kind, yields.tenors, yields.values.tolist()) == ("zero", ["6M", "18M"], [[5, 4]])


def test_rows_of_descriptions_over_series_codes(write):
    yields = jp.read_yields(
        write(
            "Series Description,Any text at 6-month maturity,Any text at 5-year maturity\n"
            "Unit:,Percent:_Per_Year,Percent:_Per_Year\nMultiplier:,1,1\nCurrency:,NA,NA\n"
            "Time Period,RIFLGFCM06_N.B,RIFLGFCY05_N.B\n2021-03-04,0.06,0.2\n2021-03-05,ND,ND\n"
        )
    )
    assert (yields.tenors, yields.values.tolist()) == (["6M", "5Y"], [[0.06, 0.2]])


@pytest.mark.parametrize(
    ("heading", "days"),
    [("4 WEEKS BANK DISCOUNT", 28), ("52 WEEKS BANK DISCOUNT", 364), ("DTB4WK", 28)],
)
def test_a_discount_rate_becomes_the_yield_that_prices_its_bill(write, heading, days):
    path, years = write(one_column(heading, 5.1)), days / 365
    par, zero = (jp.read_yields(path, kind=kind).values.item() / 100 for kind in (None, "zero"))
    growth = 1 + par * years if years < 0.5 else (1 + par / 2) * (1 + par * (years - 0.5))
    np.testing.assert_allclose([1 / growth, np.exp(-zero * years)], 1 - 0.051 * days / 360)


def test_a_bills_own_yield_is_taken_where_it_is_given(write):
    path = write("Date,4 WEEKS BANK DISCOUNT,4 WEEKS COUPON EQUIVALENT\n2024-03-04,5.28,5.39\n")
    assert jp.read_yields(path).values == 5.39


def test_column_and_tenors_read_a_file_in_any_language(write):
    path = write("Dato,Aapning,Slutt\n2024-03-04,4.2,4.22\n")
    with pytest.raises(jp.InputError, match="Set tenors.*and column"):
        jp.read_yields(path)
    assert jp.read_yields(path, column="Slutt", tenors=["10Y"]).values == 4.22


def test_one_observation_a_row_under_its_series_code(write):
    def table(*series):
        rows = [
            f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code},{code},2023-06-0{day},{value + day / 100:.2f}"
            for code, value in series
            for day in (1, 2)
        ]
        return write("\n".join(["KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE", *rows]))

    spot = ("SR_6M", 3.0), ("SR_2Y6M", 2.6)
    yields = jp.read_yields(table(*spot))
    assert (yields.kind, yields.tenors) == ("zero", ["6M", "30M"])
    assert yields.values.tolist() == [[3.01, 2.61], [3.02, 2.62]]
    mixed = table(*spot, ("IF_6M", 3.4))
    assert "IF_6M" in jp.read_yields(mixed).notes[0]
    assert jp.read_yields(mixed, column="SR_6M").values.tolist() == [[3.01], [3.02]]
    with pytest.raises(jp.InputError, match="is a forward.*Set column"):
        jp.read_yields(table(("IF_6M", 3.4), ("IF_1Y", 3.5)))


def test_a_row_of_spreadsheet_errors_is_left_out(write):
    text = ",UK nominal spot curve\nyears:,1,2\n#VALUE!,,\n2023-06-01,4.6,4.3\n2023-06-02,4.5,4.2\n"
    yields = jp.read_yields(write(text))
    assert (yields.kind, yields.values.tolist()) == ("zero", [[4.6, 4.3], [4.5, 4.2]])
    assert "row 3 holds no data" in yields.notes[0]
    with pytest.raises(jp.InputError, match="'#VALUE!' is not a date"):
        jp.read_yields(write(text.replace("!,,", "!,4.5,4.2")))


def test_series_that_are_no_yields_are_left_out(write):
    series = {"BETA0": 1.3, "TAU1": 0.9, "TAU2": 12.5, "IF_2Y": 3.1, "SR_3M": 2.2, "SR_2Y": 2.7}
    rows = [
        f"YC.B.U2.{code},{code},2024-03-{day},{x}" for code, x in series.items() for day in (14, 15)
    ]
    yields = jp.read_yields(write("\n".join(["KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE", *rows])))
    assert (yields.kind, yields.values.tolist()) == ("zero", [[2.2, 2.7]] * 2)
    assert "BETA0, TAU1" in yields.notes[0]


@pytest.mark.parametrize("row", ["Refresh,Refresh,Refresh", "Loading,Loading", "#VALUE!,,#N/A"])
def test_a_row_that_holds_no_data_is_left_out(write, row):
    yields = jp.read_yields(write(f"years:,0.5,1\n{row}\n2024-03-15,3.15,3.25\n"))
    assert yields.values.tolist() == [[3.15, 3.25]]
    assert "row 2 holds no data" in yields.notes[0]


def test_the_only_column_of_dates_is_the_date(write):
    path = write("tenor,yield,Effective Date\n3M,2.2,2024-03-15\n2Y,2.7,2024-03-15\n")
    assert str(jp.read_yields(path).dates[0]) == "2024-03-15"
    assert str(jp.read_yields(path, date="2024-03-13").dates[0]) == "2024-03-13"
