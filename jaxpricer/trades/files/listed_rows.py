"""The rows of a book that hold listed positions.

Such a row names an instrument, and has a quantity in place of a notional. That is what tells a
listed put from a put on variance.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxpricer.reading import cells
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError
from jaxpricer.trades.files.checks import SIDES
from jaxpricer.trades.files.headings import HEADINGS, NOTIONALS, best_column, one_column
from jaxpricer.trades.files.kinds import PRODUCT
from jaxpricer.trades.listed.position import Listed

LISTED_HEADINGS = {
    "instrument": ("instrument", *sorted(PRODUCT - {"instrument"})),
    "quantity": ("quantity", "qty"),
    "contracts": ("contracts", "lots"),
    "multiplier": ("multiplier", "contract size"),
    "expiry": ("expiry", "expiration", "expiration date", *HEADINGS["end"]),
    "is_morning": ("is morning", "settles", "ends at"),
    **{field: HEADINGS[field] for field in ("strike", "side", "price_paid", "name")},
}
_INSTRUMENTS = {
    **dict.fromkeys(("index", "underlying", "stock", "share", "shares"), "index"),
    **dict.fromkeys(("future", "futures", "index future"), "future"),
    **dict.fromkeys(("vix future", "vix futures"), "vix_future"),
    **{
        form.format(kind): kind
        for kind in ("call", "put")
        for form in ("{}", "{} option", "listed {}", "index {}")
    },
}
_IS_MORNING = {
    **dict.fromkeys(("true", "yes", "1", "am", "open"), True),
    **dict.fromkeys(("false", "no", "0", "pm", "close"), False),
}
_SIZES = ("quantity", "contracts")
_FROM_HEDGE = ("years", "cost", "price")  # What a saved hedge has besides its positions.
_OF_TRADES_ONLY = (*NOTIONALS, "cap", "first_level")


class ListedRows:
    """Finds them in a table.

    Attributes:
        rows: Their positions among all rows.
        columns: Of each field that they have. It is empty if there are no such rows.
    """

    def __init__(self, table: Table, chosen: Mapping[str, str], ignored: set[int]) -> None:
        self._table = table
        picked = {field: one_column(table, heading) for field, heading in chosen.items()}
        free = [j for j in range(len(table.columns)) if j not in {*ignored, *picked.values()}]

        def candidates(field: str) -> list[int]:
            if field in picked:
                return [picked[field]]
            named = (j for heading in LISTED_HEADINGS[field] for j in table.named(heading))
            return [j for j in dict.fromkeys(named) if j in free]

        sizes = [j for field in _SIZES for j in candidates(field)]
        terms = (picked[f] if f in picked else best_column(table, f, free) for f in _OF_TRADES_ONLY)
        of_trades = [j for j in terms if j is not None]
        others = [row for row in range(len(table.rows)) if not self._has_any(row, of_trades)]
        self.rows = [row for row in others if self._has_any(row, sizes)]
        self._without_notional = set(others)
        own = replace(table, rows=[table.rows[row] for row in self.rows])
        found = {field: _filled(own, field, candidates(field)) for field in LISTED_HEADINGS}
        self.columns = {field: j for field, j in found.items() if j is not None}
        if "instrument" not in self.columns:
            self.rows, self.columns = [], {}
        elif all(map(table.named, _FROM_HEDGE)):
            self.columns |= {name: table.named(name)[0] for name in _FROM_HEDGE}

    def _has_any(self, row: int, columns: list[int]) -> bool:
        return not all(cells.is_missing(self._table.rows[row].cells[j]) for j in columns)

    def check_trade(self, row: int) -> None:
        """A trade's size is its notional alone."""
        sizes = [self.columns[field] for field in (*_SIZES, "multiplier") if field in self.columns]
        if sizes and row in self._without_notional:
            problem = "is missing. A listed position needs it, and a trade needs a notional"
            raise self._table.fault(row, sizes[0], problem)
        for column in sizes:
            if self._has_any(row, [column]):
                problem = "is a listed position's size, but the row has a trade's notional or cap"
                raise self._table.fault(row, column, problem)

    def position(self, row: int) -> Listed:
        table = self._table
        given = {field: j for field, j in self.columns.items() if self._has_any(row, [j])}
        instrument = cells.words(table.text(row, self.columns["instrument"]))
        if instrument not in _INSTRUMENTS:
            raise table.fault(
                row,
                self.columns["instrument"],
                "is not one of index, future, call, put or vix_future. A trade needs a notional",
            )
        fields: dict[str, Any] = {"instrument": _INSTRUMENTS[instrument]}
        fields |= {n: table.number(row, given[n]) for n in ("strike", "price_paid") if n in given}
        if "expiry" in given:
            fields["expiry"] = table.date(row, given["expiry"])
        if "name" in given:
            fields["name"] = cells.as_written(table.text(row, given["name"]))
        if "is_morning" in given:
            fields["is_morning"] = self._choice(row, given["is_morning"], _IS_MORNING, "AM or PM")
        fields["quantity"] = self._quantity(row, given)
        try:
            return Listed(**fields)
        except InputError as error:
            raise InputError(f"{table.name}, row {table.rows[row].number}: {error}") from None

    def _quantity(self, row: int, given: dict[str, int]) -> float:
        table, sizes = self._table, [given[field] for field in _SIZES if field in given]
        if len(sizes) > 1:
            raise table.fault(row, sizes[1], "is given beside a quantity. Keep one of them")
        if "contracts" in given and "multiplier" not in given:
            raise table.fault(row, sizes[0], "counts contracts, so it needs a column 'multiplier'")
        quantity = table.number(row, sizes[0])
        if "multiplier" in given:
            quantity *= table.number(row, given["multiplier"])
        if "side" not in given:
            return quantity
        if self._choice(row, given["side"], SIDES, "long or short") == "short":
            return -abs(quantity)
        if quantity < 0:
            raise table.fault(row, given["side"], "is at odds with a negative quantity")
        return quantity

    def _choice(self, row: int, column: int, known: Mapping[str, Any], listed: str) -> Any:
        if (text := self._table.text(row, column).lower()) not in known:
            raise self._table.fault(row, column, f"is not {listed}")
        return known[text]


def _filled(own: Table, field: str, candidates: list[int]) -> int | None:
    """The first of these columns that the listed rows use. Any others must agree with it."""
    found = [j for j in candidates if not all(map(cells.is_missing, own.texts(j)))]
    if field == "instrument":
        found = [j for j in found if any(cells.words(t) in _INSTRUMENTS for t in own.texts(j))]
    if field != "name" and len({tuple(own.texts(j)) for j in found}) > 1:
        raise InputError(
            f"{own.name} has several columns that could be the {field}: "
            f"{own.list_labels(found)}. Set columns (--book-column {field}=...)"
        )
    return next(iter(found), None)
