"""What a heading says about its column. Every word in it is either known, or named as unknown."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from jaxpricer.market.tables.vocabulary import (
    CODES,
    COMMON_WORDS,
    OTHER_SERIES,
    PHRASES,
    STRIKE_WORDS,
    UNDERLYINGS,
    YIELD_WORDS,
)
from jaxpricer.reading import cells
from jaxpricer.reading.sections import Column

_ALL_WORDS = COMMON_WORDS | STRIKE_WORDS | YIELD_WORDS | set(OTHER_SERIES)
_CODES = [
    (re.compile(rf"(?<![a-z0-9@.])(?:{code})(?:(?<= )|(?![a-z0-9]))"), says)
    for code, says in CODES.items()
]
_PHRASES = [(re.compile(rf"\b(?:{phrase})(?!\w)"), word) for phrase, word in PHRASES.items()]
_TENOR = re.compile(rf"(?<![\w@])(?<!\d[.,])(?:{cells.TENOR.pattern})(?!\w)")
_WORD = re.compile(r"@[\d.]+|[^\W_]+|[\u2030\u2031\u00d7+<>=]")
_TICKER = re.compile(r"(?<![^\W_])[A-Z]{1,6}(?![^\W_])")

_LONGEST_TITLE = 12
_QUALIFIERS = {"not", "no", "from", "see", "except", "excludes", "unlike", "than", "source", "if"}
_UNIT_IN_TITLE = re.compile(
    r"(?:\bin|\bunits?:?|^|[(\[,:-])\s*"
    r"(bp|percent|decimal|variance(?: points)?|vol points)\s*(?:[)\],.;]|$)"
)


class Heading(NamedTuple):
    """A column's heading, with all the rows stacked on it.

    Attributes:
        terms: The maturities that it names, in years. One that is named twice counts once.
        words: Its known words, with what its series codes stand for.
        unknown: The other words, outside brackets.
        unknown_units: Those inside brackets, where units go.
        underlyings: The indices or tickers that it names.
    """

    label: str
    terms: tuple[float, ...]
    words: frozenset[str]
    unknown: tuple[str, ...]
    unknown_units: tuple[str, ...]
    underlyings: frozenset[str]


class _Part(NamedTuple):
    coded_terms: list[float]
    terms: list[float]
    words: list[str]
    bracketed: list[str]
    tickers: set[str]


def parse_heading(column: Column, sessions_a_year: float, has_tickers: bool) -> Heading:
    """With `has_tickers`, a short unknown word in capitals names the underlying.

    >>> parse_heading(Column((), "UST 1Y6M (bp)", ()), 252, False)[1:4:2]
    ((1.5,), ())
    >>> parse_heading(Column((), "XYZ10Y", ()), 252, False)[1:4:2]
    ((), ('xyz10y',))
    """
    texts = (*column.above, column.heading, *column.below)
    parts = [_parse_part(text, sessions_a_year) for text in texts]
    tickers = set().union(*(part.tickers for part in parts)) if has_tickers else set()
    words = {word for part in parts for word in (*part.words, *part.bracketed)}

    # Unknown words are allowed in a row above the heading, and beside a series code, which already
    # gives the whole meaning.
    is_coded = any(part.coded_terms for part in parts)
    binding = [p for p in parts[len(column.above) :] if p.coded_terms or not is_coded]
    binding += [p for p in parts[: len(column.above)] if p.terms and not is_coded]
    unknown = [
        w for part in binding for w in part.words if w not in _ALL_WORDS and w not in tickers
    ]

    # A series code is more exact than a tenor, so it is tried first. Two maturities in one heading
    # mean a spread or a forward.
    terms = _distinct(term for part in parts for term in part.coded_terms)
    terms = _distinct([*terms, *(term for part in parts for term in part.terms)])
    return Heading(
        label=column.label,
        terms=next((tuple(part.terms) for part in parts if len(part.terms) > 1), terms),
        words=frozenset(words & _ALL_WORDS),
        unknown=tuple(unknown),
        unknown_units=tuple(w for part in parts for w in part.bracketed if w not in _ALL_WORDS),
        underlyings=frozenset(words & (UNDERLYINGS | tickers)),
    )


class Titles(NamedTuple):
    """What the lines around a table say.

    Attributes:
        plain: The lines that are short and unqualified, and so can be taken at their word.
        prose: The others, in which a word may mean anything.
    """

    plain: list[str]
    prose: list[str]

    @classmethod
    def of(cls, lines: Iterable[str]) -> "Titles":
        titles = cls([], [])
        for line in map(_standard_form, lines):
            words = _WORD.findall(line)
            is_plain = len(words) <= _LONGEST_TITLE and not _QUALIFIERS.intersection(words)
            (titles.plain if is_plain else titles.prose).append(line)
        return titles

    def units(self) -> frozenset[str]:
        """The words of the unit that plain titles agree on, as in "Yields (bp)"."""
        stated = {unit for line in self.plain for unit in _UNIT_IN_TITLE.findall(line)}
        return frozenset(stated.pop().split() if len(stated) == 1 else ())

    def mention(self, pattern: str) -> bool:
        return any(re.search(rf"\b(?:{pattern})\b", line) for line in (*self.plain, *self.prose))

    def state(self, pattern: str) -> set[str]:
        """What matches in the plain lines."""
        return {found for line in self.plain for found in re.findall(rf"\b(?:{pattern})\b", line)}


def named_index(lines: Sequence[str], sessions_a_year: float) -> Heading | None:
    """The volatility index that some titles, or a file's name, agree on."""
    unglued = (re.sub(r"(?i)(?<=\w)(current|daily|history|archive|data)", r" \1", t) for t in lines)
    found = [
        parse_heading(Column((), line, ()), sessions_a_year, has_tickers=False)
        for line in unglued
        if _parse_part(line, sessions_a_year).coded_terms
    ]
    terms = _distinct(term for heading in found for term in heading.terms)
    return found[0] if len(terms) == 1 and "vol" in found[0].words else None


def _distinct(terms: Iterable[float]) -> tuple[float, ...]:
    """Maturities that differ by more than rounding.

    93 days and "3-month" count as one, as do 0.08 years and "1 month".
    """
    kept: list[float] = []
    for term in terms:
        if not any(abs(term - other) <= 0.05 * other for other in kept):
            kept.append(term)
    return tuple(kept)


@lru_cache(maxsize=4096)
def _standard_form(text: str) -> str:
    """In lower case, with codes spelt out and each phrase as its one word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text[:1000]).lower().replace("_", " ")
    text = re.sub(r"^\((['\"].*['\"])\)$", r"\1", text)  # A tuple, as pandas writes stacked labels.
    text = text.replace("@", " at ")  # From here on it marks a code's maturity.
    for code, says in _CODES:
        text = code.sub(says, text)
    text = re.sub(  # A known word may be joined to its tenor, as in US10Y.
        r"\b([a-z]+)(?=\d)", lambda found: found[0] + " " * (found[0] in _ALL_WORDS), text
    )
    text = text.replace("%", " percent ").replace("^2", " variance ")
    for phrase, word in _PHRASES:
        text = phrase.sub(word, text)
    return " ".join(text.split())


def _parse_part(text: str, sessions_a_year: float) -> _Part:
    standard = _standard_form(text)
    terms = [cells.tenor(found[0], sessions_a_year) or 0.0 for found in _TENOR.finditer(standard)]
    rest = _TENOR.sub(" ", standard)
    words = _WORD.findall(cells.BRACKET.sub(" ", rest))
    bracketed = _WORD.findall(" ".join(cells.BRACKET.findall(rest)))
    coded = [round(float(word[1:]), 14) for word in (*words, *bracketed) if word[0] == "@"]
    words, bracketed = ([word for word in part if word[0] != "@"] for part in (words, bracketed))
    # A ticker comes first. After the tenor, a word in capitals is more likely to qualify it.
    leading = _WORD.findall(_TENOR.split(standard)[0])
    tickers = {word.lower() for word in _TICKER.findall(text)}.intersection(leading) - _ALL_WORDS
    return _Part(coded, terms, words, bracketed, tickers)
