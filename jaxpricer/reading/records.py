"""JSON that holds one list of records, as feeds of prices do."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from jaxpricer.support.errors import InputError
from jaxpricer.support.files import marked_encoding


class Records(NamedTuple):
    """A list of objects, and the plain values of the objects around it as "key: value"."""

    key: str
    rows: list[dict[str, Any]]
    titles: tuple[str, ...]


def is_json(content: bytes) -> bool:
    opening = content[:400].decode(marked_encoding(content), "ignore")
    return bool(re.match(r'\ufeff?\s*(\[\s*)?\{\s*"', opening))


def read_records(name: str, content: bytes) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The records as a table, and the values around them as its titles."""
    try:
        found = list(_lists_in(json.loads(content)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    found = [records for records in found if len(records.rows) > 1] or found[-1:]
    if len(found) != 1:
        keys = ", ".join(dict.fromkeys(records.key for records in found[:4]))
        raise InputError(
            f"{name} must hold one list of records, but holds {len(found)}{keys and f' ({keys})'}. "
            "Make a DataFrame or a CSV file of the rows that you want"
        )
    return pd.json_normalize(found[0].rows), found[0].titles


def _lists_in(value: Any, key: str = "", titles: tuple[str, ...] = ()) -> Iterator[Records]:
    if isinstance(value, dict):
        plain = (f"{k}: {v}" for k, v in value.items() if not isinstance(v, dict | list))
        titles = (*titles, *plain)
        for inner_key, inner in value.items():
            yield from _lists_in(inner, inner_key, titles)
    elif isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        yield Records(key, value, titles)
        if len(value) == 1:  # It may only wrap the real list.
            yield from _lists_in(value[0], key, titles)
