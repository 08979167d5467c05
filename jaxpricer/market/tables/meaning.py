"""What a column of values means, and whether that is what its reader is after."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from jaxpricer.market.calendars import sessions_a_year
from jaxpricer.market.tables import maturities
from jaxpricer.market.tables.headings import Heading, named_index, parse_heading
from jaxpricer.market.tables.value_columns import Columns
from jaxpricer.market.tables.vocabulary import OTHER_SERIES
from jaxpricer.reading import cells
from jaxpricer.reading.sections import Column, heading_key
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError

# Text columns of a long table that qualify its values, as a heading would.
_DESCRIBING = {"unit", "units", "type", "kind", "ratetype", "curve", "series", "measure", "field"}
_STARTING = {"start", "startdate", "forwardstart"}
_IDENTIFYING = {"underlying", "underlier", "currency", "ccy", "country"}


class Request(NamedTuple):
    """What a reader is after, and what its user has settled.

    Attributes:
        noun: "strike" or "yield".
        value_headings: Of a long table's values, the most fitting first.
        foreign_words: Words that show a column to be the other kind of curve, and what it is then.
        telling_words: Words that change what a value means, so all rows must agree on them.
        flag: What the reader's command-line flags start with.
        calendar: Whose sessions count the time to an expiry. None counts calendar days.
        prefer: Narrows the columns by their headings, where the user has named none.
    """

    noun: str
    value_headings: Sequence[str]
    foreign_words: dict[str, str]
    telling_words: frozenset[str]
    flag: str
    column: Columns
    date: Any
    calendar: str | None
    has_units: bool
    prefer: Callable[[dict[int, Heading]], list[int]] = list


def check_one_underlying(name: str, headings: Iterable[Heading], advice: str) -> None:
    named = {heading.underlyings for heading in headings if heading.underlyings}
    if named and not frozenset.intersection(*named):
        listed = ", ".join(sorted({word.upper() for words in named for word in words}))
        raise InputError(f"{name}: the headings name several underlyings ({listed}){advice}")


def read_heading(column: Column, request: Request) -> Heading:
    """What a column's heading says, ignoring any bare number or date in it."""

    def words(*parts: str) -> tuple[str, ...]:
        return tuple("" if maturities.is_literal(part) else part for part in parts)

    bare = Column(words(*column.above), words(column.heading)[0], words(*column.below))
    heading = parse_heading(bare, sessions_a_year(request.calendar), request.noun == "strike")
    return heading._replace(label=column.label)


def with_named_index(table: Table, heading: Heading, request: Request) -> Heading:
    """A file of one index may name it only in a title, or in its own name."""
    is_doubtful = heading.unknown or heading.words & {"settle", "settlement"}  # As futures have.
    if heading.terms or (is_doubtful and request.column is None):
        return heading
    year = sessions_a_year(request.calendar)
    index = named_index(table.titles, year) or named_index([PurePath(table.name).stem], year)
    if index is None:
        return heading
    return index._replace(
        words=heading.words | index.words, unknown=(), unknown_units=heading.unknown_units
    )


def check_meaning(table: Table, heading: Heading, request: Request, is_chosen: bool) -> None:
    """Refuse a column of something else, unless the user insists, and a unit that is not known."""
    others = OTHER_SERIES | request.foreign_words
    if not is_chosen and (found := sorted(heading.words.intersection(others))):
        raise InputError(
            f"{table.name}: {heading.label!r} is {others[found[0]]}, not a {request.noun}. "
            f"Set column ({request.flag}column) to the columns that hold {request.noun}s"
        )
    if heading.unknown_units and not request.has_units:
        raise InputError(
            f"{table.name}: in the heading {heading.label!r}, {heading.unknown_units[0]!r} is not "
            f"understood, and could be a unit. Set units ({request.flag}units)"
        )


def described_by_rows(table: Table, request: Request) -> frozenset[str]:
    """The words that columns such as "unit" or "type" add to every value of a long table."""
    telling, words = request.telling_words | set(OTHER_SERIES), frozenset[str]()
    for j, key in enumerate(map(heading_key, table.headings)):
        if key in _STARTING and not _starts_at_once(table, j):
            raise InputError(
                f"{table.name} has a column {table.headings[j]!r}, but a {request.noun} must start "
                "on the day of its quote"
            )
        if key not in _DESCRIBING | _IDENTIFYING:
            continue
        texts = sorted({text for text in table.texts(j) if not cells.is_missing(text)})
        said = [read_heading(Column((), text, ()), request) for text in texts]
        meanings = {heading.words & telling for heading in said}
        if len(meanings) > 1 or (key in _IDENTIFYING and len(set(map(str.lower, texts))) > 1):
            raise InputError(
                f"{table.name} mixes values of {table.headings[j]!r} ({', '.join(texts[:4])}). "
                "Keep the rows of one"
            )
        if re.fullmatch("units?", key) and any(h.unknown for h in said) and not request.has_units:
            raise InputError(
                f"{table.name}: the unit {texts[0]!r} is not understood. "
                f"Set units ({request.flag}units)"
            )
        words = words.union(*meanings)
    return words


def _starts_at_once(table: Table, column: int) -> bool:
    starts, date_column = table.texts(column), table.date_column()
    is_zero = all(
        cells.is_missing(text) or re.fullmatch(r"0[.,]?0*[a-zA-Z]?", text) for text in starts
    )
    return is_zero or (date_column is not None and starts == table.texts(date_column))
