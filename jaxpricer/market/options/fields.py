"""Reading an option table's columns by what they hold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.market.options.columns import ColumnNames, find_columns
from jaxpricer.market.options.timestamps import Stamp, from_epoch, is_stamp, with_time
from jaxpricer.reading import cells
from jaxpricer.reading.table import Table
from jaxpricer.support.errors import InputError

SET_COLUMNS = "set columns (--chain-column)"


class Fields:
    """A table's columns by field, such as "strike" or "call_bid".

    A column is judged only when it is read, so one that is not needed cannot block a file.

    Attributes:
        source: The table's name, for messages.
        given: Numbers that stand in for the fields "years", "rate", "spot" and "dividend_yield".
        chosen: The fields whose columns the user has named.
        notes: What was inferred or passed over, for the user.
    """

    def __init__(self, table: Table, named: ColumnNames, given: dict[str, float]) -> None:
        self.table, self.source, self.given = table, table.name, given
        self._candidates, self.chosen = find_columns(table, named)
        self.notes: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self._candidates

    def column(self, name: str) -> int:
        first, *others = found = self._candidates[name]
        if any(self.table.texts(j) != self.table.texts(first) for j in others):
            raise InputError(
                f"{self.table.name}: columns {' and '.join(str(j + 1) for j in found)} could each "
                f"be the {name}. Head them as in call_bid and put_bid, or {SET_COLUMNS}"
            )
        return first

    def take_as(self, name: str, column: int) -> None:
        self._candidates[name] = [column]

    def keep_rows(self, is_kept: np.ndarray) -> None:
        self.table = replace(self.table, rows=list(compress(self.table.rows, is_kept)))

    def unused_columns(self) -> list[int]:
        used = {j for found in self._candidates.values() for j in found}
        return [j for j in range(len(self.table.columns)) if j not in used]

    def note(self, text: str) -> None:
        self.notes.append(f"{self.table.name}: {text}")

    def holds(self, name: str, kind: Callable[[str], object]) -> bool:
        """Whether the field is there, and most of its cells are of a kind."""
        return name in self and self.table.holds(self._candidates[name][0], kind)

    def texts(self, name: str) -> list[str]:
        """Blank where a cell, or the whole column, is missing."""
        if name not in self:
            return [""] * len(self.table.rows)
        return ["" if cells.is_missing(t) else t for t in self.table.texts(self.column(name))]

    def numbers(self, name: str, units: tuple[str, ...] = ()) -> np.ndarray:
        if name in self.given or name not in self:
            return np.full(len(self.table.rows), self.given.get(name, np.nan))
        return self.table.numbers(self.column(name), units)

    def is_percent(self, name: str) -> np.ndarray:
        column = self.column(name)
        return (self.table.units(column) == "%") | ("%" in self.table.columns[column].label)

    def each(self, name: str, read: Callable[[int, str], Any]) -> np.ndarray:
        """read(row, text) for each cell of a column, and once for each distinct text."""
        texts, found = self.texts(name), {}
        for row, text in enumerate(texts):
            if text not in found:
                found[text] = read(row, text)
        return pd.Series([found[text] for text in texts], dtype=object).to_numpy()

    def stamps(self, name: str, midnight_counts: bool = False) -> list[Stamp]:
        """With the time from the date's own cell, or from a column of times beside it."""
        read = partial(self._stamp_in, name, midnight_counts=midnight_counts)
        stamps = list(self.each(name, read))
        if any(stamp.moment for stamp in stamps):
            return list(self.each(name, partial(read, midnight_counts=True)))
        if not self.holds(f"{name}_time", lambda text: ":" in text):
            return stamps
        days = (stamp.day for stamp in stamps)
        return list(map(cache(with_time), days, self.texts(f"{name}_time")))

    def last_trades(self) -> list[Stamp | None]:
        """None for a cell that is no date, and empty if the table has no such column."""

        def read(row: int, text: str) -> Stamp | None:
            with suppress(InputError):
                return self._stamp_in("last_trade", row, text)
            return None

        trades = list(self.each("last_trade", read)) if self.holds("last_trade", is_stamp) else []
        return trades if any(trades) else []

    def _stamp_in(self, name: str, row: int, text: str, midnight_counts: bool = False) -> Stamp:
        if stamp := from_epoch(text):
            return stamp
        return with_time(self.table.date(row, self.column(name)), text, midnight_counts)

    def choices(self, name: str, meanings: dict[str, Any], problem: str) -> np.ndarray:
        """Each cell's meaning. None where it is blank, and throughout if no cell has one."""
        found = self.each(name, lambda _, text: meanings.get(text.lower()))
        if not pd.isna(found).all():
            self.refuse(name, pd.isna(found) & (np.array(self.texts(name)) != ""), problem)
        return found

    def refuse(self, name: str, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise self.table.fault(int(np.argmax(faulty)), self.column(name), problem)
