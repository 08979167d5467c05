"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxpricer.support.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 100 * 2**20

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def expanded(path: PathLike) -> Path:
    """With ~ as the home folder. A shell leaves it as it is in --out=~/model.toml."""
    return Path(os.path.expanduser(path))  # Unlike Path's method, this lets ~draft.csv be a name.


def is_same_file(first: PathLike, second: PathLike) -> bool:
    """Under any spelling: a link, a relative path, or another letter case where that is allowed."""
    try:
        return expanded(first).samefile(expanded(second))
    except OSError:  # One of them does not exist yet, so their names must tell.
        return os.path.realpath(expanded(first)) == os.path.realpath(expanded(second))


def make_folder(path: PathLike) -> None:
    try:
        expanded(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None


def read_bytes(path: PathLike) -> bytes:
    try:
        with expanded(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    return content


def marked_encoding(content: bytes) -> str:
    """The Unicode encoding that a byte-order mark or the place of zero bytes shows."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def check_writable(path: PathLike) -> None:
    """Fail before long work, not after it."""
    target = expanded(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    check_writable(path)
    target = expanded(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding=encoding, newline="")
