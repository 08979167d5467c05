"""Every table here is synthetic, in the layouts that real downloads use."""

import io
import zipfile

import openpyxl
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions


@pytest.fixture
def workbook(tmp_path):
    """Save rows, in which a pair is a value and its number format."""

    def save(*rows):
        book = openpyxl.Workbook()
        for i, row in enumerate(rows, 1):
            for j, item in enumerate(row, 1):
                value, form = item if isinstance(item, tuple) else (item, "General")
                book.active.cell(i, j, value).number_format = form
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


def edited(path, *replacements):
    content = io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for pair in replacements:
                text = text.replace(*pair)
            new.writestr(name, text)
    return path


@pytest.mark.parametrize(
    "cell",
    [
        (0.0074, "0.00%"),
        (0.0074, "0.00%;[Red]-0.00%"),
        (0.74, '0.00"%"'),
        (0.74, r"0.00\%"),
        (0.74, r"0.00\ \%"),
        (0.74, "0.00_%"),
        (0.74, '[Blue]#,##0.00" p.a."_);(#,##0.00)'),
        (74, '0" bp"'),
        (74, r"General\b\p"),
    ],
    ids=lambda cell: cell[1],
)
def test_a_format_is_read_as_it_shows(workbook, cell):
    yields = jp.read_yields(workbook(["maturity", "yield"], [(10, '0"Y"'), cell]))
    assert (yields.tenors, yields.values.item()) == (["10Y"], pytest.approx(0.74))


def test_a_format_with_an_unknown_unit_is_refused(workbook):
    with pytest.raises(jp.InputError, match="'7.4 permille' is not a number"):
        jp.read_yields(workbook(["maturity", "yield"], ["1Y", (7.4, '0.0" permille"')]))


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("vega", (100_000, '_("$"* #,##0_);_("$"* (#,##0);_("$"* "-"_);_(@_)')),
        ("vega", (100_000, "#,##0.00 [$\u20ac-407]")),
        ("vega", (100, '0"k"')),
        ("vega", (100_000, '0.0,,"M"')),
        ("vega (000s)", (100_000, "#,##0,")),
    ],
)
def test_a_notionals_format_is_counted_once(workbook, heading, cell):
    path = workbook(
        ["start", "end", "strike", heading], ["2020-01-13", "2020-06-19", (0.2, "0%"), cell]
    )
    assert jp.read_book(path)[0].exposure == pytest.approx(2500)


def test_a_formula_needs_its_saved_value(workbook):
    rows = (["date", "1M", "3M"], ["2020-01-02", 20, "=B2+1"])
    unsaved = "row 2, column '3M': a formula has no saved value"
    with pytest.raises(jp.InputError, match=unsaved):
        jp.read_quotes(workbook(*rows))
    assert jp.read_quotes(workbook(*rows), column="1M").values == 20
    # Some libraries write a zero, and ask the spreadsheet to calculate.
    with pytest.raises(jp.InputError, match=unsaved):
        jp.read_yields(edited(workbook(*rows), ("<v></v>", "<v>0</v>")))
    saved = edited(workbook(*rows), ("<v></v>", "<v>21</v>"))
    assert jp.read_quotes(saved).values.tolist() == [[20, 21]]
    blank = edited(workbook(*rows), ('r="C2"', 'r="C2" t="str"'))
    assert jp.read_quotes(blank).tenors == ["1M"]


@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (jp.read_quotes, (["tenor", "strike"], ["1M", "=1+19"])),
        (jp.read_quotes, (["date", 0.5, 1], ["2020-01-02", "=1+19", "=1+20"])),
        (jp.read_quotes, (["date", "1M", '="3M"'], ["2020-01-02", 20, 21])),
        (jp.read_closes, (["date", "SPX"], ["2020-01-02", "=1+19"])),
        (
            jp.read_book,
            (
                ["start", "end", "strike", "vega", "lag"],
                ["2020-01-13", "2020-06-19", 20, 1, "=1+1"],
            ),
        ),
    ],
)
def test_no_reader_passes_over_an_unsaved_formula(workbook, read, rows):
    with pytest.raises(jp.InputError, match="a formula has no saved value"):
        read(workbook(*rows))


def test_a_column_with_no_heading_gets_advice_that_suits_a_workbook(workbook):
    rows = ("2024-03-14", 103, 7), ("2024-03-15", 105, 8)
    with pytest.raises(jp.InputError, match="row 2: 3 cells under 2 headings. Give every column"):
        jp.read_closes(workbook(("Date", "Close"), *rows))
    assert jp.read_closes(workbook(("Date", "Close", "Lots"), *rows)).prices.tolist() == [103, 105]
