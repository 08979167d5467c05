"""`hedge`: a few listed instruments against one day's profit on a book."""

from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli import books, flags
from jaxpricer.cli.books import BookFlags, BookReader, Outputs, listed_files
from jaxpricer.cli.flags import Files, flag
from jaxpricer.cli.readers import (
    CHAIN_UNITS,
    ChainFlags,
    FutureColumn,
    Sheet,
    TableFlags,
    chain_flag,
)
from jaxpricer.support.errors import InputError


def hedge(
    book: books.Book,
    *,
    model: Annotated[Path, flag("The model file, fitted to this chain.")],
    date: Annotated[str, flag("The day of the hedge, as YYYY-MM-DD.")],
    options: Annotated[list[Path], flag("That day's chain; may be repeated.")],
    vix_futures: Annotated[Files, flag("Let the hedge use these too; may be repeated.")] = None,
    most: Annotated[int, flag("The most options and futures to hold.")] = 10,
    book_flags: BookFlags,
    out: books.Out = None,
    plot: books.Plot = None,
    json: flags.Json = False,
    chain_units: Annotated[str | None, chain_flag(CHAIN_UNITS)] = None,
    chain_flags: ChainFlags,
    calendar: Annotated[
        str | None, chain_flag("Such as 24/7, for quotes made on a weekend.")
    ] = None,
    future_column: FutureColumn = None,
    table_flags: TableFlags,
    sheet: Sheet = None,
) -> None:
    """Print what to trade against a book, and the risk that is left."""
    tables, outputs = listed_files([book], options, vix_futures), Outputs(json, out, plot)
    outputs.check(*tables, *book_flags.files, model)
    reader = BookReader(book_flags, table_flags, sheet, tables)
    keywords = reader.keywords(options)
    keywords.update(units=chain_units, calendar=calendar)
    # The reader lets a given date replace the one in a file's title, which would hide a chain of
    # another day. So the date is given only if the file cannot be read without it.
    try:
        chain = chain_flags.read(options, **keywords)
    except InputError:
        chain = chain_flags.read(options, date=date, **keywords)
    futures = None
    if vix_futures:
        keywords = reader.keywords(vix_futures)
        futures = jp.read_vix_futures(vix_futures, column=future_column, date=date, **keywords)
    result = jp.hedge(
        *jp.load_model(model),
        reader.book(book),
        date,
        reader.closes(),
        options=chain,
        vix_futures=futures,
        most=most,
        **reader.facts_of_the_day(),
    )
    outputs.deliver(result, _as_dict, "hedge")


def _as_dict(result: "jp.Hedge") -> dict[str, Any]:
    totals = ("date", "risk_before", "risk_after", "cost", "premium")
    return {name: getattr(result, name) for name in totals} | {
        "positions": result.to_frame().to_dict("records"),
        "risk_by_source": result.risk_by_source.to_dict("index"),
        "notes": result.notes,
    }
