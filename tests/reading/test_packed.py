"""Compressed files and JSON. Every table is synthetic."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import pandas as pd
import pytest

import jaxpricer as jp
from jaxpricer.reading.workbooks import sheet_names

pytestmark = pytest.mark.versions

TEXT = b"tenor,strike\n1M,20\n3M,21\n"
RECORDS = [{"tenor": "1M", "strike": 20}, {"tenor": "3M", "strike": 21.0}]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    return jp.read_quotes(tmp_path / "file").values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT, mtime=0),
        bz2.compress(TEXT),
        lzma.compress(TEXT),
        zipped({"day/": b"", "day/q.csv": TEXT, "__MACOSX/day/._q.csv": b"x", "readme.txt": b"x"}),
        json.dumps(RECORDS).encode("utf-16"),
        json.dumps({"status": [{"ok": 1}], "result": [{"curve": RECORDS}]}).encode(),
        gzip.compress(json.dumps({"data": RECORDS}).encode(), mtime=0),
    ],
    ids=["gz", "bz2", "xz", "zip", "json", "nested", "json.gz"],
)
def test_a_packed_table_reads_as_the_plain_one(tmp_path, content):
    assert read(tmp_path, content) == [[20, 21]]


def test_a_workbook_in_an_archive(tmp_path):
    pd.DataFrame(RECORDS).to_excel(book := io.BytesIO(), sheet_name="curve", index=False)
    assert read(tmp_path, zipped({"q.xlsx": book.getvalue()})) == [[20, 21]]
    assert sheet_names(tmp_path / "file") == ["curve"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT)[:-12], "cannot be unpacked"),
        (zipped({"q.csv": TEXT})[:-30], "cannot be unpacked"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), r"2 files \(a.csv, b.csv\)"),
        (json.dumps(RECORDS).encode()[:-3], "not valid JSON"),
        (json.dumps({"calls": RECORDS, "puts": RECORDS}).encode(), r"holds 2 \(calls, puts\)"),
        (b'{"error": "too many requests"}', "one list of records, but holds 0"),
    ],
    ids=["cut gz", "cut zip", "two files", "cut json", "two lists", "no list"],
)
def test_a_bad_package_is_refused(tmp_path, content, message):
    with pytest.raises(jp.InputError, match=message):
        read(tmp_path, content)


def test_the_limit_holds_for_what_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxpricer.support.files.MAX_FILE_BYTES", 1000)
    with pytest.raises(jp.InputError, match="unpacks to more than the limit"):
        read(tmp_path, gzip.compress(TEXT + b"\n" * 2000))
