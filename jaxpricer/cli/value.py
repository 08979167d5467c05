"""`value`: a book of dated trades."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli import books, flags
from jaxpricer.cli.books import BookFlags, BookReader, ListedFlags, Outputs, listed_files
from jaxpricer.cli.flags import flag
from jaxpricer.cli.market import StateFlags, load_market
from jaxpricer.cli.readers import ChainFlags, QuoteFlags, Sheet, TableFlags, YieldFlags, YieldSheet
from jaxpricer.cli.runtime import small_job

_FEW_TRADES = 20


def value(
    book: books.Book,
    *,
    model_files: Annotated[
        list[Path],
        flag("The model file. Repeat it to add the lowest and highest value.", "--model"),
    ],
    date: Annotated[str, flag("The valuation date, as YYYY-MM-DD.")],
    book_flags: BookFlags,
    quotes: books.QuoteFiles = None,
    yields: books.YieldFiles = None,
    listed_flags: ListedFlags,
    jump_adjustment: books.JumpAdjustment = True,
    greeks: Annotated[bool, flag("Add the decay and all derivatives.", "--greeks")] = False,
    out: books.Out = None,
    json: flags.Json = False,
    state_flags: StateFlags,
    quote_flags: QuoteFlags,
    yield_flags: YieldFlags,
    chain_flags: ChainFlags,
    table_flags: TableFlags,
    sheet: Sheet = None,
    quote_sheet: books.QuoteSheet = None,
    yield_sheet: YieldSheet = None,
) -> None:
    """Print each trade's present value, and the total."""
    tables, outputs = listed_files([book], quotes, yields, listed_flags.files), Outputs(json, out)
    outputs.check(*tables, *book_flags.files, *model_files)
    models, states = zip(*(load_market(path, state_flags) for path in model_files), strict=True)
    reader = BookReader(book_flags, table_flags, sheet, tables)
    trades = reader.book(book)
    chain_flags = replace(chain_flags, without=None)  # That flag is for the quotes.
    with small_job(len(trades) * len(models) <= _FEW_TRADES):
        result = jp.value(
            models if len(models) > 1 else models[0],
            states if len(states) > 1 else states[0],
            trades,
            date,
            reader.closes(),
            quotes=quote_flags.read(quotes, date=date, **reader.keywords(quotes, quote_sheet)),
            yields=yield_flags.read(yields, date=date, **reader.keywords(yields, yield_sheet)),
            **reader.listed_market(listed_flags, chain_flags, date, quote_flags.chosen_calendar),
            jump_adjustment=jump_adjustment,
            greeks=greeks,
            **reader.facts_of_the_day(),
        )
    outputs.deliver(result, _as_dict)


def _as_dict(result: "jp.Valuation") -> dict[str, Any]:
    totals, trades = {"date": result.date, "total": result.total}, result.to_frame()
    totals |= {"totals": result.totals} if result.totals else {}
    return totals | {"trades": trades.to_dict("records"), "notes": result.notes}
