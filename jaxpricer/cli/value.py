"""`value`: a book of dated trades."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.market import StateFlags, load_market
from jaxpricer.cli.readers import (
    QuoteFlags,
    Sheet,
    Sheets,
    TableFlags,
    YieldFlags,
    YieldSheet,
    file_flag,
)
from jaxpricer.cli.runtime import check_output, show, to_json
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import write_text


def value(
    book: Annotated[
        Path, typer.Argument(metavar="BOOK.csv", help="One trade a row.", show_default=False)
    ],
    *,
    model_files: Annotated[
        list[Path],
        typer.Option(
            "--model", help="The model file. Repeat it to add the lowest and highest value."
        ),
    ],
    date: Annotated[str, typer.Option(help="The valuation date, as YYYY-MM-DD.")],
    closes: Annotated[
        Path | None, typer.Option(help="Closing prices, once a trade has started.")
    ] = None,
    quotes: Annotated[
        list[Path] | None, typer.Option(help="Mark to these strikes; may be repeated.")
    ] = None,
    yields: Annotated[
        list[Path] | None, typer.Option(help="Discount on these; may be repeated.")
    ] = None,
    jump_adjustment: Annotated[
        bool, typer.Option(help="Add to replicated strikes what the model's jumps add to a swap.")
    ] = True,
    disrupted: Annotated[
        list[str] | None, typer.Option(help="A day with no valid close; may be repeated.")
    ] = None,
    spot: Annotated[
        float | None, typer.Option(help="The price now, in place of the day's close.")
    ] = None,
    day_fraction: Annotated[float, typer.Option(help="How much of the session has passed.")] = 1.0,
    dividends: Annotated[
        list[str] | None, typer.Option(help="A file, or such as 2020-08-07=0.82; may be repeated.")
    ] = None,
    splits: Annotated[
        list[str] | None, typer.Option(help="A file, or such as 2020-08-31=4:1; may be repeated.")
    ] = None,
    quoted_annualisation: Annotated[
        float | None, typer.Option(help="The sessions that the model's quotes counted as a year.")
    ] = None,
    greeks: Annotated[
        bool, typer.Option("--greeks", help="Add the decay and all derivatives.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Also write a .csv or a .json file.")] = None,
    json: flags.Json = False,
    state_flags: StateFlags,
    close_column: Annotated[str | None, file_flag("The heading of the closes.")] = None,
    dividend_column: Annotated[str | None, file_flag("The heading of the dividends.")] = None,
    split_column: Annotated[str | None, file_flag("The heading of the splits.")] = None,
    book_column: Annotated[
        list[str] | None, file_flag("A term's heading, such as side=Way; may be repeated.")
    ] = None,
    ignore_column: Annotated[
        list[str] | None, file_flag("A column of the book that does not matter; may be repeated.")
    ] = None,
    quote_flags: QuoteFlags,
    yield_flags: YieldFlags,
    table_flags: TableFlags,
    sheet: Sheet = None,
    close_sheet: Annotated[str | None, file_flag("The closes' sheet, in place of --sheet.")] = None,
    quote_sheet: Annotated[str | None, file_flag("The quotes' sheet, in place of --sheet.")] = None,
    yield_sheet: YieldSheet = None,
) -> None:
    """Print each trade's present value, and the total."""
    others = [Path(path) for paths in (dividends, splits, quotes, yields) for path in paths or ()]
    if out:
        check_output(out, book, *model_files, closes, *others)
        if out.suffix.lower() not in (".csv", ".json"):
            raise InputError(f"--out is {out}, but must end in .csv or .json")
    models, states = zip(*(load_market(path, state_flags) for path in model_files), strict=True)
    sheets = Sheets(sheet, book, closes, *others)

    def reading(paths: list[Path] | None, own_sheet: str | None = None) -> dict[str, Any]:
        return vars(table_flags) | {"sheet": own_sheet or sheets.of(paths)}

    result = jp.value(
        models if len(models) > 1 else models[0],
        states if len(states) > 1 else states[0],
        jp.read_book(
            book, columns=_headings(book_column), ignore=ignore_column or (), **reading([book])
        ),
        date,
        jp.read_closes(closes, close_column, **reading([closes], close_sheet)) if closes else None,
        quotes=quote_flags.read(quotes, date=date, **reading(quotes, quote_sheet)),
        yields=yield_flags.read(yields, date=date, **reading(yields, yield_sheet)),
        jump_adjustment=jump_adjustment,
        greeks=greeks,
        disrupted=[day for listed in disrupted or () for day in listed.split(",")],
        spot=spot,
        day_fraction=day_fraction,
        dividends=_events(
            "--dividends",
            dividends,
            lambda p: jp.read_dividends(p, dividend_column, **reading([p])),
        ),
        splits=_events(
            "--splits", splits, lambda p: jp.read_splits(p, split_column, **reading([p]))
        ),
        quoted_annualisation=quoted_annualisation,
    )
    if out and out.suffix.lower() == ".csv":
        result.to_csv(out)
    elif out:
        write_text(out, _as_json(result))
    show(_as_json(result) if json else result)


def _headings(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or ():
        if "=" not in pair:
            raise InputError(f"--book-column is {pair!r}, but must look like side=Way")
    return dict(pair.split("=", 1) for pair in pairs or ())


def _events(flag: str, items: list[str] | None, read: Callable[[Path], Any]) -> dict[str, Any]:
    """Dividends or splits by ex-date, from files and from DATE=VALUE."""
    events: dict[str, Any] = {}
    for item in items or ():
        inline = re.fullmatch(r"(\d{4}-\d\d-\d\d)=(.*)", item)
        for day, amount in [inline.groups()] if inline else read(Path(item)).items():
            if str(day) in events:
                raise InputError(f"{flag} gives {day} twice")
            events[str(day)] = amount
    return events


def _as_json(result: "jp.Valuation") -> str:
    totals, trades = {"date": result.date, "total": result.total}, result.to_frame()
    totals |= {"totals": result.totals} if result.totals else {}
    return to_json(totals | {"trades": trades.to_dict("records"), "notes": result.notes})
