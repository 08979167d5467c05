"""`backtest`: a book and its hedge, through a run of chains."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import books, flags
from jaxpricer.cli.books import BookFlags, BookReader, ListedFlags, Outputs, listed_files
from jaxpricer.cli.flags import Files, flag
from jaxpricer.cli.hedge import LimitFlags
from jaxpricer.cli.readers import (
    CHAIN_UNITS,
    ChainCalendar,
    ChainFlags,
    FutureColumn,
    Sheet,
    TableFlags,
    chain_flag,
)
from jaxpricer.cli.runtime import tell
from jaxpricer.cli.waiting import progress_bar
from jaxpricer.support.errors import InputError


def backtest(
    book: books.Book,
    chains: Annotated[
        list[Path],
        typer.Argument(
            metavar="CHAINS...", help="A folder of chains, or files.", show_default=False
        ),
    ],
    *,
    book_flags: BookFlags,
    limit_flags: LimitFlags,
    regimes: Annotated[int | None, flag("By default 1.")] = None,
    jumps: Annotated[bool | None, flag("Jumps in the price. By default there are.")] = None,
    factors: Annotated[int | None, flag("The variance factors. By default 2.")] = None,
    initial: Annotated[Path | None, flag("A model file from before the first day.")] = None,
    vix_futures: Annotated[Files, flag("Their prices on all the days; may be repeated.")] = None,
    jump_adjustment: books.JumpAdjustment = True,
    out: Annotated[Path | None, flag("Write a .csv, .xlsx or .json file after each day.")] = None,
    plot: books.Plot = None,
    json: flags.Json = False,
    chain_units: Annotated[str | None, chain_flag(CHAIN_UNITS)] = None,
    chain_flags: ChainFlags,
    calendar: ChainCalendar = None,
    future_column: FutureColumn = None,
    table_flags: TableFlags,
    sheet: Sheet = None,
) -> None:
    """Refit, mark, explain and hedge a book on each day, and print what was really left."""
    from jaxpricer.market.options.folders import chain_files

    if book_flags.spot is not None or book_flags.day_fraction != 1:
        raise InputError(
            "--spot and --day-fraction belong to one day, but a backtest runs over closes"
        )
    inputs = listed_files([book, initial], vix_futures, book_flags.files)
    files = chain_files(chains, listed_files(inputs, [out]))
    outputs = Outputs(json, out, plot)
    outputs.check(*inputs, *files)
    reader = BookReader(book_flags, table_flags, sheet, listed_files([book], files, vix_futures))
    if (closes := reader.closes()) is None:
        raise InputError("--closes is needed, for the days' returns")
    keywords: dict[str, Any] = {"regimes": regimes, "jumps": jumps, "factors": factors}
    keywords.update(vars(limit_flags), jump_adjustment=jump_adjustment, **reader.facts())
    if initial:
        keywords["initial"], keywords["initial_state"] = jp.load_model(initial)
    if vix_futures:
        reading = reader.keywords(vix_futures)
        keywords["vix_futures"] = jp.read_vix_futures(vix_futures, column=future_column, **reading)
    read = reader.chain_reader(ListedFlags(chain_units=chain_units), chain_flags, calendar)

    with progress_bar("days") as update:

        def after_each_day(run: "jp.Backtest", to_go: int) -> None:
            outputs.save(run, _as_dict)  # So that even a killed run keeps its days.
            update(len(run.days), len(run.days) + to_go)
            tell(f"Done up to {run.days['date'].iloc[-1]}, with {to_go} to go.")

        keywords.update(read=lambda path: read([path]), progress=after_each_day)
        try:
            run = jp.backtest(reader.book(book), closes, files, **keywords)
        except jp.BacktestInterrupted as stopped:
            outputs.deliver(stopped.run, _as_dict, "backtest")
            raise
    outputs.deliver(run, _as_dict, "backtest")


def _as_dict(run: "jp.Backtest") -> dict[str, Any]:
    return {
        **{str(name): totals.to_dict() for name, totals in run.summary().iterrows()},
        "days": run.to_frame().to_dict("records"),
        "skipped": run.skipped,
        "warnings": {str(date): doubts for date, doubts in run.warnings.items()},
    }
