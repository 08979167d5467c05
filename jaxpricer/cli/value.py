"""`value`: a book of dated trades."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import options as opt
from jaxpricer.cli.runtime import check_output, load_market, show, to_json
from jaxpricer.support.errors import InputError


def value(
    book: Annotated[
        Path, typer.Argument(metavar="BOOK.csv", help="One trade a row.", show_default=False)
    ],
    model_file: Annotated[Path, typer.Option("--model", help="The model file.")],
    date: Annotated[str, typer.Option(help="The valuation date, as YYYY-MM-DD.")],
    closes: Annotated[
        Path | None, typer.Option(help="Closing prices, once a trade has started.")
    ] = None,
    disrupted: Annotated[
        list[str] | None, typer.Option(help="A day with no valid close; may be repeated.")
    ] = None,
    spot: Annotated[
        float | None, typer.Option(help="The price now, in place of the day's close.")
    ] = None,
    day_fraction: Annotated[float, typer.Option(help="How much of the session has passed.")] = 1.0,
    greeks: Annotated[
        bool, typer.Option("--greeks", help="Add the decay and all derivatives.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Also write a .csv or a .json file.")] = None,
    json: opt.Json = False,
    variance: opt.Variance = None,
    rate: opt.Rate = None,
    regime: opt.Regime = None,
    close_column: Annotated[str | None, opt.reading("The heading of the closes.")] = None,
    dayfirst: opt.Dayfirst = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
) -> None:
    """Print each trade's present value, and the total."""
    from jaxpricer.support.files import write_text

    if out:
        check_output(out, book, model_file, closes)
        if out.suffix.lower() not in (".csv", ".json"):
            raise InputError(f"--out is {out}, but must end in .csv or .json")
    model, state = load_market(model_file, variance, rate, regime)
    reading: dict[str, Any] = {"dayfirst": dayfirst, "decimal": decimal, "encoding": encoding}
    result = jp.value(
        model,
        state,
        jp.read_book(book, sheet=sheet, **reading),
        date,
        jp.read_closes(closes, close_column, **reading) if closes else None,
        greeks=greeks,
        disrupted=[day for listed in disrupted or () for day in listed.split(",")],
        spot=spot,
        day_fraction=day_fraction,
    )
    if out and out.suffix.lower() == ".csv":
        result.to_csv(out)
    elif out:
        write_text(out, _as_json(result))
    if json:
        typer.echo(_as_json(result))
    else:
        show(result)


def _as_json(result: "jp.Valuation") -> str:
    return to_json(
        {"date": result.date, "total": result.total, "trades": result.to_frame().to_dict("records")}
    )
