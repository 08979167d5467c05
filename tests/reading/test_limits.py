"""Every table here is synthetic, in the layouts that real downloads use."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions


def test_a_file_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr("jaxpricer.support.files.MAX_FILE_BYTES", 10)
    with pytest.raises(jp.InputError, match="larger than the limit"):
        jp.read_quotes(write("tenor,strike\n1M,20\n"))


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
def test_the_limit_on_cells(tmp_path, monkeypatch, kind):
    def read(rows):
        frame = pd.DataFrame({"days": range(1, rows + 1), "strike": 20.0})
        frame.to_csv(tmp_path / "t.csv", index=False)
        frame.to_excel(tmp_path / "t.xlsx", index=False)
        return jp.read_quotes(frame if kind == "frame" else tmp_path / f"t.{kind}")

    monkeypatch.setattr("jaxpricer.reading.rows.MAX_CELLS", 101)
    assert len(read(49).maturities) == 49
    with pytest.raises(jp.InputError, match="more than the limit of 101 cells"):
        read(51)


def test_separators_inside_quotation_marks_are_no_cells(write, monkeypatch):
    monkeypatch.setattr("jaxpricer.reading.rows.MAX_CELLS", 10)
    assert jp.read_quotes(write(f'tenor,strike,note\n1M,20,"{"a," * 50}"\n')).values == 20


def test_the_limit_on_an_unpacked_workbook(tmp_path, monkeypatch):
    pd.DataFrame({"tenor": ["1M"], "strike": 20}).to_excel(tmp_path / "t.xlsx")
    monkeypatch.setattr("jaxpricer.reading.workbooks.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(jp.InputError, match="unpacks to more than"):
        jp.read_quotes(tmp_path / "t.xlsx")


def test_the_limit_on_dates_times_maturities(write, monkeypatch):
    monkeypatch.setattr("jaxpricer.market.tables.joining.MAX_VALUES", 3)
    with pytest.raises(jp.InputError, match="dates times maturities exceed"):
        jp.read_quotes(write("date,tenor,strike\n2020-01-02,1M,20\n2020-01-03,2M,20\n"))


def test_the_limit_on_one_cell(write):
    with pytest.raises(jp.InputError, match="larger than field limit"):
        jp.read_quotes(write(f"tenor,strike,note\n1M,20,{'a' * 200_000}\n"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize("row", ["2020-01-02,20.5,21.5,22.5\n", "20,"], ids=["rows", "one line"])
def test_a_large_file_past_the_limit_is_refused_within_two_gigabytes(write, row):
    path = write("date,1M,2M,3M\n" + row * (87_000_000 // len(row)))
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31));"
        "import jaxpricer as jp; jp.read_quotes(sys.argv[1])"
    )
    # Each thread of the linear algebra library reserves addresses, which count towards the cap.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run(
        [sys.executable, "-c", code, path], env=environment, capture_output=True, text=True
    )
    path.unlink()
    assert "more than the limit of 10,000,000 cells" in result.stderr
