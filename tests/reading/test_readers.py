"""Every table here is synthetic, in the layouts that real downloads use."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpricer as jp

WIDE = "date,1M,6M,2Y\n2020-02-03,18.5,,20.25\n2020-02-14,17,19.125,21\n"
EXPECTED = pd.DataFrame(
    [[18.5, np.nan, 20.25], [17, 19.125, 21]],
    pd.DatetimeIndex(np.array(["2020-02-03", "2020-02-14"], "datetime64[D]"), name="date"),
    ["1M", "6M", "2Y"],
)


@pytest.fixture
def write(tmp_path):
    def to_file(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return to_file


def dated(first, second):
    return WIDE.replace("2020-02-03", first).replace("2020-02-14", second)


FORMS = {
    "tabs": WIDE.replace(",", "\t"),
    "pipes and padding": WIDE.replace(",", " | "),
    "spaces": WIDE.replace(",,", ",NA,").replace(",", "   "),
    "decimal comma": WIDE.replace(",", ";").replace(".", ","),
    "quoted decimal comma": 'date,1M,6M,2Y\n2020-02-03,"18,5",,"20,25"\n2020-02-14,17,"19,125",21',
    "declared separator": "sep=;\r\n" + WIDE.replace(",", ";").replace("\n", "\r\n"),
    "letter case and long tenors": WIDE.replace("date,1M,6M,2Y", "DATE,1 Mo,6 months,2 YR"),
    "tenors in headings": WIDE.replace("1M,6M,2Y", "SPX 1M (%),SPX 6M (%),SPX 2Y (%)"),
    "years as headings": WIDE.replace("6M,2Y", "0.5,2"),
    "percent signs": "date,1M,6M,2Y\n2020-02-03,18.5%,,20.25%\n2020-02-14,17 %,19.125%,21%",
    "titles and notes": f"Strikes, mid\nAs of:,2020-02-14\n\n{WIDE}\n,,,\nSource: synthetic data\n",
    "units row": WIDE.replace("2Y\n", "2Y\n,points,points,points\n"),
    "margin": "\n".join(f",{line}," for line in WIDE.splitlines()),
    **{
        f"missing as {mark}": WIDE.replace(",,", f",{mark},")
        for mark in (".", "#N/A", "null", "\u2014")
    },
    "month first": dated("2/3/20", "2/14/20"),
    "day first": dated("03/02/2020", "14/02/2020"),
    "dots": dated("03.02.2020", "14.02.2020"),
    "compact": dated("20200203", "20200214"),
    "month names": dated("3-Feb-20", '"February 14, 2020"'),
    "times and stars": dated("2020-02-03 00:00:00-05:00", "*2020/2/14"),
    "serial numbers": dated("43864", "43875"),
    "newest first, reordered, repeated": (
        "2Y,Date,1M,6M\n21,2020-02-14,17,19.125\n20.25,2020-02-03,18.5\n21,2020-02-14,17,19.125"
    ),
    "long": (
        "Date,Tenor,Strike,Ticker\n2020-02-14,2Y,21,X\n2020-02-03,1M,18.5,X\n"
        "2020-02-03,2,20.25,X\n2020-02-14,1m,17,X\n2020-02-14,0.5,19.125,X"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(write, form):
    pd.testing.assert_frame_equal(jp.read_quotes(write(FORMS[form])).to_frame(), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    quotes = jp.read_quotes(write("Volatilité du marché\n" + WIDE, encoding=encoding))
    pd.testing.assert_frame_equal(quotes.to_frame(), EXPECTED)


def test_frames_and_workbooks(tmp_path):
    EXPECTED.to_excel(tmp_path / "plain.xlsx", startrow=2, startcol=1)
    EXPECTED.reset_index().to_csv(tmp_path / "counted.csv")
    long = EXPECTED.rename_axis(columns="tenor").stack().rename("strike")
    for source in (
        EXPECTED,
        EXPECTED.reset_index(),
        long,
        tmp_path / "plain.xlsx",
        tmp_path / "counted.csv",
    ):
        pd.testing.assert_frame_equal(jp.read_quotes(source).to_frame(), EXPECTED)


def test_a_workbooks_percent_format_and_sheets(tmp_path):
    book = openpyxl.Workbook()
    for page, strike in ((book.active, 0.304), (book.create_sheet("other"), 0.2)):
        page.append(["tenor", "strike"])
        page.append(["1Y", strike])
        page["B2"].number_format = "0.0%"
    book.save(tmp_path / "q.xlsx")
    with pytest.raises(jp.InputError, match="Sheet, other. Set sheet"):
        jp.read_quotes(tmp_path / "q.xlsx")
    assert jp.read_quotes(tmp_path / "q.xlsx", sheet="Sheet").values == 30.4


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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,strike\n1M,0.04\n", "could be vol or variance. Set units"),
        ("tenor,strike\n1M,120\n", "vol_points or variance_points"),
        (dated("01/02/2020", "03/02/2020"), "row 2.*day or the month first. Set dayfirst"),
        (dated("13/02/2020", "02/14/2020"), "dayfirst|is not a date"),
        ("date,1M\n" + "".join(f"20/02/{day:02},18\n" for day in range(3, 8)), "year first"),
        ('tenor,strike\n1M,"30,400"\n', "could be 30400 or 30.4. Set decimal"),
        (WIDE.replace("19.125", "19.1x"), "row 3, column '6M': '19.1x' is not a number"),
        (WIDE.replace("19.125", "-19"), "row 3, column '6M'.*not a positive strike"),
        (WIDE.replace("19.125", "0.19"), "row 3, column '6M'.*outside"),
        (WIDE.replace("19.125", "19,125"), "row 3: 5 cells under 4 headings"),
        (WIDE.replace("02-14", "02-30"), "row 3, column 'date'.*not a date"),
        (WIDE.replace("02-14", "02-03"), "differs from another value"),
        ("tenor,strike\n#DIV/0!,20\n1Y,21\n", "row 2, column 'tenor'"),
        ("tenor,strike\n1,20\n12,21\n", "could be days, months or years"),
        ("expiry,strike\n2020-12-18,30\n", "set date"),
        ("date,a,b\n2020-02-03,18,19\n", "Set tenors"),
        ("date,1M,6M\n", "no rows of data"),
        ("", "no rows of data"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(write, text, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_quotes(write(text))


def test_options_settle_what_is_ambiguous(write):
    quotes = jp.read_quotes(write('date,1M\n01/02/2020,"30,400"\n'), dayfirst=True, decimal=",")
    assert (str(quotes.dates[0]), quotes.values.item()) == ("2020-02-01", 30.4)


def test_a_file_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr("jaxpricer.support.files.MAX_FILE_BYTES", 10)
    with pytest.raises(jp.InputError, match="larger than the limit"):
        jp.read_quotes(write(WIDE))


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


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,Close,Adj Close\n2020-02-13,1,3373.94,3300\n2020-02-14,1,3380.16,3310\n",
        "Price,Close,High\nTicker,^GSPC,^GSPC\nDate,,\n2020-02-13,3373.94,1\n2020-02-14,3380.16,1\n",
        'Date,Close/Last,Volume\n02/14/2020,"$3,380.16",--\n02/13/2020,"$3,373.94",--\n',
        "observation_date,SP500\n2020-02-13,3373.94\n2020-02-14,3380.16\n2020-02-17,\n",
        "Datum;Schluss\n13.02.2020;3.373,94\n14.02.2020;3.380,16\n",
        "2020-02-13,3373.94\n2020-02-14,3380.16\n",
    ],
)
def test_closes(write, text):
    closes = jp.read_closes(write(text))
    assert dict(zip(map(str, closes.dates), closes.prices, strict=True)) == {
        "2020-02-13": 3373.94,
        "2020-02-14": 3380.16,
    }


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
    with pytest.raises(jp.InputError, match="caps are not supported"):
        jp.read_book(with_column("Cap"))
    with pytest.warns(UserWarning, match="'Desk' is not used"):
        jp.read_book(with_column("Desk"))
