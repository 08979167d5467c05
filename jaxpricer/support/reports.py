"""Labelled results that print alike in a terminal and in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import RenderableType

_TEXT_WIDTH = 100
_CONTROLS = {
    code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\t\n"
}


def printable(text: str) -> str:
    """With control characters spelt out, so that a terminal shows them and does not obey them."""
    return text.translate(_CONTROLS)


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

    def __rich__(self) -> "RenderableType":
        from rich import box, table
        from rich.console import Group
        from rich.text import Text

        def plain(text: str, style: str = "") -> Text:
            """Users' text must be read neither as Rich markup nor as terminal codes."""
            return Text(printable(text), style)

        grid = table.Table(
            box=box.SIMPLE_HEAD,
            show_header=bool(self.headings),
            show_edge=False,
            pad_edge=False,
            padding=(0, 1, 0, 0),
        )
        for side, heading in zip_longest(self.align, self.headings, fillvalue=""):
            if side == "l":
                grid.add_column(plain(heading), overflow="fold")
            else:  # On a narrow screen the words give way, never the digits.
                grid.add_column(plain(heading), justify="right", no_wrap=True)
        for row in self.rows:
            grid.add_row(*map(plain, row))
        return Group(plain(self.title, "bold"), grid, *map(plain, self.notes), Text())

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
