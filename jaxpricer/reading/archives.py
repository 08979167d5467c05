"""Compressed files: gzip, bzip2, xz, and a zip archive of one table."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from jaxpricer.support import files
from jaxpricer.support.errors import InputError

ZIP_MARK = b"PK\x03\x04"

_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".dat")
_OF_WORKBOOKS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# A zip archive with a password, or with a method that Python lacks, gives a RuntimeError.
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(name: str, content: bytes) -> bytes:
    """What a compressed file holds. Any other file, a workbook too, is returned as it is."""
    try:
        if (stream := _open(name, content)) is None:
            return content
        content = stream.read(files.MAX_FILE_BYTES + 1)
    except _DAMAGED as error:
        raise InputError(f"{name} cannot be unpacked, and may be cut short: {error}") from None
    if len(content) > files.MAX_FILE_BYTES:
        limit = files.MAX_FILE_BYTES // 2**20
        raise InputError(f"{name} unpacks to more than the limit of {limit} MB")
    return content


def _open(name: str, content: bytes) -> Any:
    for mark, open_stream in _STREAMS.items():
        if re.match(mark, content):
            return open_stream(io.BytesIO(content))
    if not content.startswith(ZIP_MARK) or name.lower().endswith(".xlsx"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _OF_WORKBOOKS.intersection(archive.namelist()):
        return None
    # macOS adds a hidden twin of each file.
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not PurePosixPath(member).name.startswith(".")
    ]
    tables = [member for member in members if member.lower().endswith(_TABLE_SUFFIXES)] or members
    if len(tables) != 1:
        raise InputError(
            f"{name} holds {len(tables)} files ({', '.join(tables[:4])}), but must hold one table. "
            "Unpack it, and give those that you want"
        )
    return archive.open(tables[0])
