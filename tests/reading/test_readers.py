"""Every table here is synthetic, in the layouts that real downloads use."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions

WIDE = "date,1M,6M,2Y\n2020-02-03,18.5,,20.25\n2020-02-14,17,19.125,21\n"
EXPECTED = pd.DataFrame(
    [[18.5, np.nan, 20.25], [17, 19.125, 21]],
    pd.DatetimeIndex(np.array(["2020-02-03", "2020-02-14"], "datetime64[D]"), name="date"),
    ["1M", "6M", "2Y"],
)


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
    "stacked under a ticker": "Date,SPX,SPX,SPX\n" + WIDE.replace("date", ""),
    "merged group above": ",Variance swaps,,\n,Mid,Mid,Mid\n" + WIDE,
    "tenor in the corner": WIDE.replace("date", "Tenor"),
    "months in the corner": WIDE.replace("date,1M,6M,2Y", "months:,1,6,24"),
    "day first, short year": dated("03/02/20", "14/02/20"),
    "form in the heading": dated("20/02/03", "20/02/14").replace("date", "date (yy/mm/dd)"),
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


@pytest.mark.parametrize("index_name", [None, "date"])
@pytest.mark.parametrize("columns", [[1, 2, 3], pd.RangeIndex(1, 4), [1.0, 2.0, 3.0]])
def test_a_frame_may_have_numbers_for_headings(write, columns, index_name):
    index = pd.DatetimeIndex(["2024-03-04", "2024-03-05"], name=index_name)
    frame = pd.DataFrame([[4.0, 4.1, 4.2], [5, 5.1, 5.2]], index, columns)
    for source in (frame, write(frame.to_csv()), frame.reset_index()):
        yields = jp.read_yields(source)
        assert (yields.tenors, yields.values.tolist()) == (
            ["1Y", "2Y", "3Y"],
            frame.values.tolist(),
        )
    assert jp.read_yields(frame.iloc[:1].reset_index(drop=True)).values.tolist() == [[4, 4.1, 4.2]]


@pytest.mark.parametrize("by_ticker", [False, True])
def test_yahoos_stacked_headings_as_a_frame_and_as_a_file(write, by_ticker):
    labels = pd.MultiIndex.from_product(
        [["Close", "High", "Volume"], ["^VIX", "^VIX3M"]], names=["Price", "Ticker"]
    )
    index = pd.DatetimeIndex(["2024-03-04", "2024-03-05"], name="Date")
    frame = pd.DataFrame([[15.5, 17, 30, 31, 0, 0], [16, 17.5, 32, 33, 0, 0]], index, labels)
    frame = frame.swaplevel(axis=1).sort_index(axis=1) if by_ticker else frame
    flat = frame.set_axis(["_".join(label) for label in frame.columns], axis=1)
    for source in (frame, write(frame.to_csv()), flat):
        quotes = jp.read_quotes(source)
        assert (quotes.tenors, quotes.values.tolist()) == (["30D", "93D"], [[15.5, 17], [16, 17.5]])
        with pytest.raises(jp.InputError, match="several columns.*Set column"):
            jp.read_closes(source)
    for source in (frame, write(frame.to_csv())):
        assert jp.read_closes(source, "^VIX3M").prices.tolist() == [17, 17.5]
        assert jp.read_quotes(source, column="^VIX").values.tolist() == [[15.5], [16]]


@pytest.mark.parametrize(
    ("form", "is_read"),
    [("%d/%m/%y", True), ("%d.%m.%y", True), ("%y/%m/%d", False), ("%y-%m-%d", False)],
)
@pytest.mark.parametrize("frequency", ["B", "W-FRI", "BMS", "MS", "YE"])
def test_a_series_with_short_years_is_read_rightly_or_refused(write, form, is_read, frequency):
    dates = pd.date_range("2013-01-14", periods=12 if frequency == "YE" else 40, freq=frequency)
    path = write("date,1M\n" + "".join(f"{day:{form}},20\n" for day in dates))
    settled = jp.read_quotes(path, **{"dayfirst" if is_read else "yearfirst": True})
    np.testing.assert_array_equal(settled.dates, dates.to_numpy().astype("datetime64[D]"))
    if is_read and frequency in ("B", "W-FRI"):
        np.testing.assert_array_equal(jp.read_quotes(path).dates, settled.dates)
    elif not is_read:
        with pytest.raises(jp.InputError, match="Set yearfirst or dayfirst"):
            jp.read_quotes(path)


@pytest.mark.parametrize(
    "text",
    [
        'tenor,strike,note\n1M,20,"open\n3M,21,none\n',
        'tenor,strike,note\n1M,20,"open\n3M,21,shut"\n6M,22,\n',
        'tenor,strike\n1M,20\n3M,"21',
    ],
)
def test_a_stray_quotation_mark_swallows_no_rows(write, text):
    with pytest.raises(jp.InputError, match=r"quotation mark in row [23] is never closed"):
        jp.read_quotes(write(text))
