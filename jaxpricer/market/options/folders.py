"""The files of chains in a folder."""

from collections.abc import Iterable
from pathlib import Path

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, expanded, is_same_file

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".json", ".xlsx", ".gz", ".zip")


def chain_files(paths: Iterable[PathLike], others: Iterable[PathLike] = ()) -> list[Path]:
    """The paths, with each folder replaced by its tables in order of name, less the `others`."""
    found, others = [], list(others)
    for path in map(expanded, paths):
        if not path.is_dir():
            found.append(path)
            continue
        tables = [
            file
            for file in sorted(path.iterdir())
            if file.suffix.lower() in _TABLES
            and not file.name.startswith((".", "~$"))  # Hidden files, and Excel's locks.
            and not any(is_same_file(file, other) for other in others)
        ]
        if not tables:
            raise InputError(f"the folder {path} holds no file of a chain")
        found += tables
    return found
