"""Labelled results that print alike in a terminal and in a notebook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
    from rich.text import Text

_TEXT_WIDTH = 100
_GAP = 2  # Between two columns.
_NARROWEST_WORDS = 16
_CONTROLS = {
    code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\t\n"
}


def printable(text: str) -> str:
    """With control characters spelt out, so that a terminal shows them and does not obey them."""
    return text.translate(_CONTROLS)


def number_cell(number: float, form: str) -> str:
    """A table's cell, which is blank for NaN."""
    return "" if math.isnan(number) else format(number, form)


def first_few(items: Sequence[object], most: int = 5, more: str = "more") -> str:
    """The first few items, in words.

    >>> first_few("abcd", most=2)
    'a, b and 2 more'
    """
    rest = f" and {len(items) - most:,} {more}" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def _plain(text: str, style: str = "") -> "Text":
    """Users' text must be read neither as Rich markup nor as terminal codes."""
    from rich.text import Text

    return Text(printable(text), style)


@dataclass(frozen=True)
class ReportTable:
    """Cells already formatted. `align` has an "l" or an "r" for each column.

    `headings` may be empty.
    """

    title: str
    headings: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def __rich_console__(self, _: "Console", options: "ConsoleOptions") -> "RenderResult":
        yield _plain(self.title, "bold")
        for number, columns in enumerate(self._parts(options.max_width)):
            if number:
                yield _plain("")
            yield self._grid(columns)
        yield from map(_plain, (*self.notes, ""))

    def _parts(self, width: int) -> list[list[int]]:
        """The columns of each part of the table. It has several if one would be too wide.

        Every part starts with the first column, which names the rows.
        """
        needs = [self._least_width(column) + _GAP for column in range(len(self.align))]
        parts = [[0]]
        for column in range(1, len(needs)):
            if len(parts[-1]) > 1 and sum(needs[i] for i in (*parts[-1], column)) > width + _GAP:
                parts.append([0])
            parts[-1].append(column)
        return parts

    def _least_width(self, column: int) -> int:
        """Words may be folded over several lines, but digits never are."""
        cells = [row[column] for row in (self.headings, *self.rows) if column < len(row)]
        widest = max((_plain(cell).cell_len for cell in cells), default=0)
        return min(widest, _NARROWEST_WORDS) if self.align[column] == "l" else widest

    def _grid(self, columns: list[int]) -> "RenderableType":
        from rich import box, table

        grid = table.Table(
            box=box.SIMPLE_HEAD,
            show_header=bool(self.headings),
            show_edge=False,
            pad_edge=False,
            padding=(0, 1, 0, 0),
        )
        for column in columns:
            heading = _plain(self.headings[column] if self.headings else "")
            if self.align[column] == "l":
                grid.add_column(heading, overflow="fold")
            else:
                grid.add_column(heading, justify="right", no_wrap=True)
        for row in self.rows:
            grid.add_row(*(_plain(row[column]) for column in columns if column < len(row)))
        return grid

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ("left" if side == "l" else "right" for side in self.align)
            return "".join(
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=False)
            )

        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return (
            f"<p><b>{escape(self.title)}</b></p><table><thead><tr>{line('th', self.headings)}"
            f"</tr></thead><tbody>{body}</tbody></table>{notes}"
        )


class Report:
    """A result that shows itself as tables."""

    def report_tables(self) -> Sequence[ReportTable]:
        """What is printed, in order."""
        raise NotImplementedError

    def __rich__(self) -> "RenderableType":
        from rich.console import Group

        return Group(*self.report_tables())

    def __repr__(self) -> str:
        from rich.console import Console

        console = Console(width=_TEXT_WIDTH, color_system=None, force_jupyter=False)
        with console.capture() as capture:
            console.print(self.__rich__())
        return "\n".join(line.rstrip() for line in capture.get().splitlines()).rstrip()

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self.report_tables())
