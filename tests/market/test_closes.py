"""Every table here is synthetic, in the layouts that real downloads use."""

import datetime

import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,Close,Adj Close\n2020-02-13,1,3373.94,3300\n2020-02-14,1,3380.16,3310\n",
        "Price,Close,High\nTicker,^GSPC,^GSPC\nDate,,\n2020-02-13,3373.94,1\n2020-02-14,3380.16,1\n",
        'Date,Close/Last,Volume\n02/14/2020,"$3,380.16",--\n02/13/2020,"$3,373.94",--\n',
        "observation_date,SP500\n2020-02-13,3373.94\n2020-02-14,3380.16\n2020-02-17,\n",
        "Datum;Schluss\n13.02.2020;3.373,94\n14.02.2020;3.380,16\n",
        "2020-02-13,3373.94\n2020-02-14,3380.16\n",
        "Price,Close\nTicker,^GSPC\nDate,\n43874,3373.94\n43875,3380.16\n",
    ],
)
def test_closes(write, text):
    closes = jp.read_closes(write(text))
    assert dict(zip(map(str, closes.dates), closes.prices, strict=True)) == {
        "2020-02-13": 3373.94,
        "2020-02-14": 3380.16,
    }


def test_a_column_is_picked_by_any_row_of_its_heading(write):
    path = write("Levels\nDate;Big;Big\n;Europe;Euro\n;AB5P;AB5E\n04.03.2024;4000.5;4900.25;\n")
    for column in ("AB5E", "euro", "Big Euro AB5E", 3):
        assert jp.read_closes(path, column).prices == 4900.25
    for column in (None, "Big"):
        with pytest.raises(jp.InputError, match="several columns.*'Big Europe AB5P'"):
            jp.read_closes(path, column)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Volume\n2024-03-04,100\n", "may not hold closing prices"),
        ("Date,Daily return\n2024-03-04,0.5\n", "may not hold closing prices"),
        ("Date,Close (% change)\n2024-03-04,0.5\n", "may not hold closing prices"),
        ("Date,Close\n2024-03-04,0.5%\n", "has the unit '%'"),
        ("Date,Ticker,Close\n2024-03-04,A,1\n2024-03-05,B,2\n", "mixes values of 'Ticker'"),
    ],
)
def test_what_is_no_series_of_closes_is_refused(write, text, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_closes(write(text))


def test_dividends_and_splits_from_files(write):
    first, second = datetime.date(2020, 8, 7), datetime.date(2020, 8, 31)
    history = write("Date,Close,Dividends,Stock Splits\n2020-08-07,400,0.8,0\n2020-08-31,100,0,4\n")
    assert (jp.read_dividends(history), jp.read_splits(history)) == ({first: 0.8}, {second: 4})
    splits = write("Stock Splits,Date\n1:10,2020-08-07\n3-for-2,2020-08-31\n")
    assert jp.read_splits(splits) == {first: 0.1, second: 1.5}
    special = write(
        "Payment Date,Ex/EFF Date,Cash Amount\n2020-08-31,2020-08-07,$1\n2020-08-31,2020-08-07,$2\n"
    )
    assert jp.read_dividends(special) == {first: 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Payment Date,Dividend\n2020-08-31,1\n", "no column headed 'ex date'"),
        ("Date,Dividend (cents)\n2020-08-31,80\n", "Set column"),
        ("Date,Dividend\n2020-08-31,1\n2020-08-31,1\n", "repeats an earlier row"),
        ("Date,Dividend\n2020-08-31,-1\n", "is negative"),
        ("Date,Dividend\n2020-08-31,n/a\n", "is missing"),
    ],
)
def test_doubtful_dividends_are_refused(write, text, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_dividends(write(text))


def test_a_block_of_statistics_before_the_history(write):
    lines = (
        *("Price History", "Price,Volume,Count", "10 - 20,500,2", "Statistics"),
        *("High,12.5,2023-06-02,Up,1", "Exchange Date,Close,Net,Open"),
        *("2023-06-02,12.5,0.5,12", "2023-06-01,12,1,11"),
    )
    assert jp.read_closes(write("\n".join(lines))).prices.tolist() == [12, 12.5]
