"""Results saved as workbooks."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from locations import CHAIN
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app
from jaxpricer.support.tables import write_table


@pytest.mark.versions
def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    names, day = ["=1+1", "#N/A", "bell\a"], datetime.date(2024, 3, 1)
    frame = pd.DataFrame({"=name": names, "day": [day, None, day], "value": [1.5, np.nan, -2]})
    write_table(tmp_path / "values.XLSX", frame)
    rows = list(openpyxl.load_workbook(tmp_path / "values.XLSX").active)
    assert [(row[0].value, row[0].data_type) for row in rows] == [
        (text, "s") for text in ("=name", "=1+1", "#N/A", "bell\\x07")
    ]
    assert [row[2].value for row in rows[1:]] == [1.5, None, -2]
    assert rows[1][1].value.date() == day


def test_no_text_is_written_under_a_workbooks_name(tmp_path, model, state):
    trade = jp.Trade(start="2024-03-01", end="2024-12-20", strike=20, vega_notional=1e5)
    found = jp.value(model, state, trade, trade.start)
    found.to_csv(tmp_path / "values.xlsx")
    assert pd.read_excel(tmp_path / "values.xlsx")["value"][0] == pytest.approx(found.total)
    with pytest.raises(jp.InputError, match="must end in .xlsx"):
        found.to_csv(tmp_path / "values.xls")
    assert len(list(tmp_path.iterdir())) == 1


def test_replicated_quotes_open_from_a_workbook(tmp_path):
    CliRunner().invoke(app, ["replicate", str(CHAIN), "--out", str(tmp_path / "quotes.xlsx")])
    assert (tmp_path / "quotes.xlsx").read_bytes().startswith(b"PK")
    saved, quotes = jp.read_quotes(tmp_path / "quotes.xlsx"), jp.read_chain(CHAIN).variance_quotes()
    np.testing.assert_allclose(saved.values, quotes.values, 1e-12)
    np.testing.assert_array_equal(saved.expiries, quotes.expiries)
