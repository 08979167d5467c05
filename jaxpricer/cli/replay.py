"""`replay`: today's book on past days."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli import books, flags
from jaxpricer.cli.books import BookFlags, BookReader, ListedFlags, Outputs, listed_files
from jaxpricer.cli.flags import Files, flag
from jaxpricer.cli.readers import ChainFlags, QuoteFlags, Sheet, TableFlags, YieldFlags
from jaxpricer.support.errors import InputError


def replay(
    book: books.Book,
    *,
    model: Annotated[Path, flag("Today's model file.")],
    date: Annotated[str, flag("Today, as YYYY-MM-DD.")],
    book_flags: BookFlags,
    history: Annotated[Files, flag("Strikes on past dates; may be repeated.")] = None,
    chains: Annotated[Files, flag("Or past chains: files or a folder; may be repeated.")] = None,
    days: Annotated[int | None, flag("Use only the last so many days up to today.")] = None,
    quotes: Annotated[
        Files, flag("Today's strikes. By default the chain's or the history's.")
    ] = None,
    yields: books.YieldFiles = None,
    listed_flags: ListedFlags,
    jump_adjustment: books.JumpAdjustment = True,
    out: books.Out = None,
    plot: books.Plot = None,
    json: flags.Json = False,
    quote_flags: QuoteFlags,
    yield_flags: YieldFlags,
    chain_flags: ChainFlags,
    table_flags: TableFlags,
    sheet: Sheet = None,
) -> None:
    """Print a book's value at risk and worst days, from the market's past moves."""
    from jaxpricer.market.options.folders import chain_files

    if bool(history) == bool(chains):
        raise InputError("give the past days as either --history or --chains")
    others = listed_files([book, model, out], quotes, yields, book_flags.files)
    past_chains = chain_files(chains or [], others)
    tables = listed_files([book], history, past_chains, quotes, yields, listed_flags.files)
    outputs = Outputs(json, out, plot)
    outputs.check(*tables, *book_flags.files, model)
    reader = BookReader(book_flags, table_flags, sheet, tables)
    if (closes := reader.closes()) is None:
        raise InputError("--closes is needed, for the past days' returns")

    chain_flags, calendar = replace(chain_flags, without=None), quote_flags.chosen_calendar
    market = reader.listed_market(listed_flags, chain_flags, date, calendar)
    read = reader.chain_reader(listed_flags, replace(chain_flags, spot=None), calendar)
    past: list[Any] = [read([path]) for path in past_chains]
    if history:
        past = [quote_flags.read(history, without=None, override=None, **reader.keywords(history))]
    if quotes:
        marks = quote_flags.read(quotes, date=date, **reader.keywords(quotes))
    else:
        market["options"] = market["options"] or _chain_of(date, past)
        marks = quote_flags.amended(
            market["options"].variance_quotes() if market["options"] else past[0]
        )
    market["yields"] = yield_flags.read(yields, date=date, **reader.keywords(yields))
    market.update(quotes=marks, spot=book_flags.spot, day_fraction=book_flags.day_fraction)
    fitted, state = jp.load_model(model)
    today = jp.MarketDay(date, fitted, state, **market)
    keywords: dict[str, Any] = {"days": days, "jump_adjustment": jump_adjustment, **reader.facts()}
    outputs.deliver(
        jp.replay(reader.book(book), closes, today, past, **keywords), _as_dict, "replay"
    )


def _chain_of(date: str, past: list[Any]) -> "jp.Chain | None":
    """Today's among past chains, or None if the past is one table of strikes."""
    from jaxpricer.support.validation import as_date

    if isinstance(past[0], jp.Quotes):
        return None
    for chain in past:
        if as_date("date", date) in chain.dates:
            return chain.between(date, date)
    raise InputError(f"none of --chains is of {date}. Give today's as --options or --quotes")


def _as_dict(result: "jp.Replay") -> dict[str, Any]:
    from jaxpricer.trades.history.result import LEVELS

    return {
        "date": result.date,
        "base": result.base,
        "value_at_risk": {level: result.value_at_risk(level) for level in LEVELS},
        "expected_shortfall": {level: result.expected_shortfall(level) for level in LEVELS},
        "worst": [day.date() for day in result.worst().index],
        "days": result.to_frame().to_dict("records"),
        "notes": result.notes,
    }
