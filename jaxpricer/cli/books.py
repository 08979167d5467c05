"""What the commands on a book share: its flags, its files, and the writing of a result."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli.flags import Files, Texts, flag
from jaxpricer.cli.readers import (
    CHAIN_UNITS,
    ChainFlags,
    FutureColumn,
    Sheets,
    TableFlags,
    chain_flag,
    file_flag,
)
from jaxpricer.cli.runtime import check_output, check_picture, saved_figure, show, to_json
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import write_text

if TYPE_CHECKING:
    from jaxpricer.trades.exchange import MarketFacts

Book = Annotated[
    Path, typer.Argument(metavar="BOOK.csv", help="One trade a row.", show_default=False)
]
Out = Annotated[Path | None, flag("Also write a .csv, .xlsx or .json file.")]
Plot = Annotated[Path | None, flag("Save a picture, such as book.png.")]

QuoteFiles = Annotated[Files, flag("Mark to these strikes; may be repeated.")]
YieldFiles = Annotated[Files, flag("Discount on these; may be repeated.")]
JumpAdjustment = Annotated[
    bool, flag("Add to replicated strikes what the model's jumps add to a swap.")
]
QuoteSheet = Annotated[str | None, file_flag("The quotes' sheet, in place of --sheet.")]


@dataclass(frozen=True)
class BookFlags:
    """What fixes a book's returns so far, and how to read it."""

    closes: Annotated[Path | None, flag("Closing prices, once a trade has started.")] = None
    disrupted: Annotated[Texts, flag("A day with no valid close; may be repeated.")] = None
    spot: Annotated[float | None, flag("The price now, in place of the day's close.")] = None
    day_fraction: Annotated[float, flag("How much of the session has passed.")] = 1.0
    dividends: Annotated[Texts, flag("A file, or such as 2020-08-07=0.82; may be repeated.")] = None
    splits: Annotated[Texts, flag("A file, or such as 2020-08-31=4:1; may be repeated.")] = None
    openings: Annotated[
        Texts, flag("Opening prints: a file, or such as 2020-12-18=3722.4; may be repeated.")
    ] = None
    vix_openings: Annotated[Texts, flag("The same for the VIX, to settle its futures.")] = None
    quoted_annualisation: Annotated[
        float | None, flag("The sessions that the model's quotes counted as a year.")
    ] = None
    close_column: Annotated[str | None, file_flag("The heading of the closes.")] = None
    dividend_column: Annotated[str | None, file_flag("The heading of the dividends.")] = None
    split_column: Annotated[str | None, file_flag("The heading of the splits.")] = None
    book_column: Annotated[
        Texts, file_flag("A term's heading, such as side=Way; may be repeated.")
    ] = None
    ignore_column: Annotated[
        Texts, file_flag("A column of the book that does not matter; may be repeated.")
    ] = None
    close_sheet: Annotated[str | None, file_flag("The closes' sheet, in place of --sheet.")] = None

    @property
    def files(self) -> list[Path]:
        by_date = self.dividends, self.splits, self.openings, self.vix_openings
        return listed_files([self.closes], *by_date)


@dataclass(frozen=True)
class ListedFlags:
    """The market of listed positions. `ChainFlags` says more about how to read it."""

    options: Annotated[Files, flag("That day's chain; may be repeated.")] = None
    vix_futures: Annotated[Files, flag("That day's VIX futures; may be repeated.")] = None
    chain_units: Annotated[str | None, chain_flag(CHAIN_UNITS)] = None
    future_column: FutureColumn = None

    @property
    def files(self) -> list[Path]:
        return listed_files(self.options, self.vix_futures)


def listed_files(*lists: Sequence[Path | str | None] | None) -> list[Path]:
    return [Path(path) for paths in lists for path in paths or () if path]


class BookReader:
    """Reads the files that `flags` name. `others` are the command's other tables."""

    def __init__(
        self, flags: BookFlags, tables: TableFlags, sheet: Texts, others: list[Path]
    ) -> None:
        self._flags, self._tables = flags, tables
        self._sheets = Sheets(sheet, *others, *flags.files)

    def keywords(self, paths: Files, own_sheet: str | None = None) -> dict[str, Any]:
        """For any reader of these files."""
        return vars(self._tables) | {"sheet": own_sheet or self._sheets.of(paths)}

    def book(self, path: Path) -> list["jp.Trade | jp.Listed"]:
        columns, ignore = _headings(self._flags.book_column), self._flags.ignore_column or ()
        return jp.read_book(path, columns=columns, ignore=ignore, **self.keywords([path]))

    def closes(self) -> "jp.Closes | None":
        path, sheet = self._flags.closes, self._flags.close_sheet
        if path is None:
            return None
        return jp.read_closes(path, self._flags.close_column, **self.keywords([path], sheet))

    def chain_reader(
        self, flags: ListedFlags, chain_flags: ChainFlags, calendar: str | None
    ) -> Callable[..., "jp.Chain"]:
        def read(paths: list[Path], **others: Any) -> "jp.Chain":
            others.update(self.keywords(paths), units=flags.chain_units, calendar=calendar)
            return chain_flags.read(paths, **others)

        return read

    def listed_market(
        self, flags: ListedFlags, chain_flags: ChainFlags, date: str, calendar: str | None
    ) -> dict[str, Any]:
        """The keywords `options` and `vix_futures`."""
        market: dict[str, Any] = {"options": None, "vix_futures": None}
        if flags.options:
            read = self.chain_reader(flags, chain_flags, calendar)
            # The reader lets a given date replace the one in a file's title, which would hide a
            # chain of another day. So the date is given only if the file cannot be read without it.
            try:
                market["options"] = read(flags.options)
            except InputError:
                market["options"] = read(flags.options, date=date)
        if paths := flags.vix_futures:
            keywords = self.keywords(paths)
            keywords.update(column=flags.future_column, date=date)
            market["vix_futures"] = jp.read_vix_futures(paths, **keywords)
        return market

    def facts(self) -> "MarketFacts":
        """All but `spot` and `day_fraction`, which are of one day only."""
        flags = self._flags

        def dividends(path: Path) -> Any:
            return jp.read_dividends(path, flags.dividend_column, **self.keywords([path]))

        def splits(path: Path) -> Any:
            return jp.read_splits(path, flags.split_column, **self.keywords([path]))

        def openings(path: Path) -> Any:
            prints = jp.read_closes(path, "open", **self.keywords([path]))
            return dict(zip(prints.dates, prints.prices, strict=True))

        return {
            "openings": _events("--openings", flags.openings, openings),
            "vix_openings": _events("--vix-openings", flags.vix_openings, openings),
            "disrupted": [day for listed in flags.disrupted or () for day in listed.split(",")],
            "dividends": _events("--dividends", flags.dividends, dividends),
            "splits": _events("--splits", flags.splits, splits),
            "quoted_annualisation": flags.quoted_annualisation,
        }

    def facts_of_the_day(self) -> "MarketFacts":
        return self.facts() | {"spot": self._flags.spot, "day_fraction": self._flags.day_fraction}


def _headings(pairs: Texts) -> dict[str, str]:
    for pair in pairs or ():
        if "=" not in pair:
            raise InputError(f"--book-column is {pair!r}, but must look like side=Way")
    return dict(pair.split("=", 1) for pair in pairs or ())


def _events(flag: str, items: Texts, read: Callable[[Path], Any]) -> dict[str, Any]:
    """Amounts by date, from files and from DATE=VALUE."""
    events: dict[str, Any] = {}
    for item in items or ():
        inline = re.fullmatch(r"(\d{4}-\d\d-\d\d)=(.*)", item)
        for day, amount in [inline.groups()] if inline else read(Path(item)).items():
            if str(day) in events:
                raise InputError(f"{flag} gives {day} twice")
            events[str(day)] = amount
    return events


@dataclass(frozen=True)
class Outputs:
    """Where a result goes. Call `check` before the work, so that a bad path fails at once."""

    json: bool
    out: Path | None
    plot: Path | None = None

    def check(self, *inputs: Path | None) -> None:
        if self.out:
            check_output(self.out, *inputs)
            if self.out.suffix.lower() not in (".csv", ".xlsx", ".json"):
                raise InputError(f"--out is {self.out}, but must end in .csv, .xlsx or .json")
        if self.plot:
            check_picture(self.plot, *inputs)

    def save(self, result: Any, as_dict: Callable[[Any], Any]) -> None:
        if self.out and self.out.suffix.lower() == ".json":
            write_text(self.out, to_json(as_dict(result)))
        elif self.out:
            result.to_csv(self.out)

    def deliver(self, result: Any, as_dict: Callable[[Any], Any], plot_name: str = "") -> None:
        self.save(result, as_dict)
        if self.plot:
            with saved_figure(self.plot) as (ax,):
                getattr(jp.plots, plot_name)(result, ax)
        show(to_json(as_dict(result)) if self.json else result)
