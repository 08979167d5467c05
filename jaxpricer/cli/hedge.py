"""`hedge`: a few listed instruments against one day's profit on a book."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli import books, flags
from jaxpricer.cli.books import BookFlags, BookReader, ListedFlags, Outputs, listed_files
from jaxpricer.cli.flags import Files, flag
from jaxpricer.cli.readers import ChainCalendar, ChainFlags, Sheet, TableFlags
from jaxpricer.cli.runtime import check_apart, check_output
from jaxpricer.support.errors import InputError
from jaxpricer.support.tables import write_table


@dataclass(frozen=True)
class LimitFlags:
    """The fields are keywords of `jaxpricer.hedge`."""

    most: Annotated[int, flag("The most options and futures to hold.")] = 10
    max_quantity: Annotated[float | None, flag("The largest size of any one of them.")] = None
    min_expiry: Annotated[str | None, flag("Their earliest expiry: a date, or such as 1M.")] = None
    max_expiry: Annotated[str | None, flag("Their latest expiry.")] = None


def hedge(
    book: books.Book,
    *,
    model: Annotated[Path, flag("The model file, fitted to this chain.")],
    date: Annotated[str, flag("The day of the hedge, as YYYY-MM-DD.")],
    options: Annotated[list[Path], flag("That day's chain; may be repeated.")],
    listed_flags: ListedFlags,
    held: Annotated[Path | None, flag("The hedge so far, such as yesterday's --out.")] = None,
    strip: Annotated[bool, flag("Hold whole strips, sized by the vegas.", "--strip")] = False,
    limit_flags: LimitFlags,
    book_flags: BookFlags,
    quotes: Annotated[Files, flag("Mark to these strikes, and not to the chain's.")] = None,
    jump_adjustment: books.JumpAdjustment = True,
    out: books.Out = None,
    orders: Annotated[Path | None, flag("Write the orders to a .csv or .xlsx file.")] = None,
    plot: books.Plot = None,
    json: flags.Json = False,
    chain_flags: ChainFlags,
    calendar: ChainCalendar = None,
    table_flags: TableFlags,
    sheet: Sheet = None,
) -> None:
    """Print what to hold against a book, the orders, and the risk that is left."""
    tables, outputs = (
        listed_files([book, held], listed_flags.files, quotes),
        Outputs(json, out, plot),
    )
    outputs.check(*tables, *book_flags.files, model)
    if orders:
        check_output(orders, *tables, *book_flags.files, model)
        check_apart({"--out": out, "--orders": orders, "--plot": plot})
    reader = BookReader(book_flags, table_flags, sheet, tables)
    keywords = reader.listed_market(listed_flags, chain_flags, date, calendar)
    keywords.update(reader.facts_of_the_day(), jump_adjustment=jump_adjustment)
    if quotes:
        keywords["quotes"] = jp.read_quotes(quotes, date=date, **reader.keywords(quotes))
    if held:
        keywords["held"] = _listed(held, jp.read_book(held, **reader.keywords([held])))
    fitted, state = jp.load_model(model)
    trades, closes = reader.book(book), reader.closes()
    if strip:
        result = _strips(
            trades, date, limit_flags, model=fitted, state=state, closes=closes, **keywords
        )
    else:
        result = jp.hedge(fitted, state, trades, date, closes, **keywords, **vars(limit_flags))
    if orders:
        write_table(orders, result.orders)
    outputs.deliver(result, _as_dict, "strip" if strip else "hedge")


def _strips(
    trades: Any,
    date: str,
    limits: LimitFlags,
    options: "jp.Chain",
    vix_futures: Any,
    **keywords: Any,
) -> Any:
    from jaxpricer.support.validation import as_date
    from jaxpricer.trades.listed.market import chain_on

    if limits != LimitFlags() or vix_futures or "quotes" in keywords:
        raise InputError("--strip holds every option, so it takes no limits, futures or --quotes")
    return jp.strip(chain_on(options, as_date("date", date), "hedge"), trades, **keywords)


def _listed(path: Path, entries: list[Any]) -> list["jp.Listed"]:
    if not all(isinstance(entry, jp.Listed) for entry in entries):
        raise InputError(f"--held is {path}, which holds trades. Those belong in the book")
    return entries


def _as_dict(result: "jp.Hedge | jp.BookStrip") -> dict[str, Any]:
    found = {name: getattr(result, name) for name in ("date", "cost", "premium")}
    if isinstance(result, jp.Hedge):
        found |= {"risk_before": result.risk_before, "risk_after": result.risk_after}
        found["risk_by_source"] = result.risk_by_source.to_dict("index")
    else:
        found["vegas"] = result.vegas
    return found | {
        "positions": result.to_frame().to_dict("records"),
        "orders": result.orders.to_dict("records"),
        "notes": result.notes,
    }
