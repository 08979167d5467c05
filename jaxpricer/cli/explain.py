"""`explain`: why a book's value moved between two days."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli import books, flags
from jaxpricer.cli.books import BookFlags, BookReader, ListedFlags, Outputs, listed_files
from jaxpricer.cli.flags import Files, Texts, flag
from jaxpricer.cli.market import StateFlags, load_market
from jaxpricer.cli.readers import ChainFlags, QuoteFlags, Sheet, TableFlags, YieldFlags, YieldSheet

_earlier = partial(flag, rich_help_panel="The earlier day", show_default=False)


def explain(
    book: books.Book,
    *,
    model: Annotated[Path, flag("The later day's model file.")],
    date: Annotated[str, flag("The later day, as YYYY-MM-DD.")],
    book_flags: BookFlags,
    quotes: books.QuoteFiles = None,
    yields: books.YieldFiles = None,
    listed_flags: ListedFlags,
    jump_adjustment: books.JumpAdjustment = True,
    out: books.Out = None,
    plot: books.Plot = None,
    json: flags.Json = False,
    date_before: Annotated[str, _earlier("As YYYY-MM-DD.")],
    model_before: Annotated[Path | None, _earlier("By default, the file of --model.")] = None,
    quotes_before: Annotated[Files, _earlier("By default, those of --quotes.")] = None,
    yields_before: Annotated[Files, _earlier("By default, those of --yields.")] = None,
    options_before: Annotated[Files, _earlier("By default, those of --options.")] = None,
    vix_futures_before: Annotated[Files, _earlier("By default, those of --vix-futures.")] = None,
    without_before: Annotated[Texts, _earlier("As --without, which is for the later day.")] = None,
    override_before: Annotated[Texts, _earlier("As --override.")] = None,
    book_before: Annotated[Path | None, _earlier("If trades have joined or left since.")] = None,
    spot_before: Annotated[float | None, _earlier("In place of that day's close.")] = None,
    day_fraction_before: Annotated[float, _earlier("How much of its session had passed.")] = 1.0,
    state_flags: StateFlags,
    quote_flags: QuoteFlags,
    yield_flags: YieldFlags,
    chain_flags: ChainFlags,
    table_flags: TableFlags,
    sheet: Sheet = None,
    quote_sheet: books.QuoteSheet = None,
    yield_sheet: YieldSheet = None,
) -> None:
    """Print each trade's profit between two days, split by its cause."""
    tables = listed_files([book, book_before], quotes, quotes_before, yields, yields_before)
    listed_before = replace(
        listed_flags,
        options=options_before or listed_flags.options,
        vix_futures=vix_futures_before or listed_flags.vix_futures,
    )
    tables += listed_files(listed_flags.files, listed_before.files)
    outputs = Outputs(json, out, plot)
    outputs.check(*tables, *book_flags.files, model, model_before)
    reader = BookReader(book_flags, table_flags, sheet, tables)

    def curves(day: str, quotes: Files, yields: Files, **amended: Texts) -> dict[str, Any]:
        keywords = reader.keywords(quotes, quote_sheet) | amended
        return {
            "quotes": quote_flags.read(quotes, date=day, **keywords),
            "yields": yield_flags.read(yields, date=day, **reader.keywords(yields, yield_sheet)),
        }

    def listed(day: str, files: ListedFlags, spot: float | None) -> dict[str, Any]:
        reading = replace(chain_flags, spot=spot, without=None)  # --without is for the quotes.
        return reader.listed_market(files, reading, day, quote_flags.chosen_calendar)

    amended = {"without": without_before, "override": override_before}
    earlier_model, earlier_state = jp.load_model(model_before or model)
    later_model, later_state = load_market(model, state_flags)
    before = jp.MarketDay(
        date_before,
        earlier_model,
        earlier_state,
        **curves(date_before, quotes_before or quotes, yields_before or yields, **amended),
        **listed(date_before, listed_before, spot_before),
        spot=spot_before,
        day_fraction=day_fraction_before,
    )
    after = jp.MarketDay(
        date,
        later_model,
        later_state,
        **curves(date, quotes, yields),
        **listed(date, listed_flags, book_flags.spot),
        spot=book_flags.spot,
        day_fraction=book_flags.day_fraction,
    )
    result = jp.explain(
        reader.book(book),
        reader.closes(),
        before,
        after,
        trades_before=reader.book(book_before) if book_before else None,
        jump_adjustment=jump_adjustment,
        **reader.facts(),
    )
    outputs.deliver(result, _as_dict, "profit")


def _as_dict(result: "jp.Profit") -> dict[str, Any]:
    found = {name: getattr(result, name) for name in ("date_before", "date_after", "total")}
    trades = result.to_frame().to_dict("records")
    return found | {"parts": result.by_cause, "trades": trades, "notes": result.notes}
