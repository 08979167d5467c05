"""`replicate`, and the flags that say how to read an option chain."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.runtime import check_output, check_picture, saved_figure, show, tell, to_json
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import write_text
from jaxpricer.support.reports import ReportTable

_INDEX_DAYS = (9, 30, 93, 184)


def _flag(text: str, *names: str) -> Any:
    return typer.Option(
        *names, help=text, rich_help_panel="Reading option chains", show_default=False
    )


Units = Annotated[str | None, _flag("vol or vol_points, if bids and asks are volatilities.")]
Field = Annotated[str, _flag("quotes (default), last for the day's trades, or iv.")]
Columns = Annotated[
    list[str] | None,
    _flag("Such as strike=K; may be repeated. Or all in order, as strike,call_bid,call_ask."),
]
Maturity = Annotated[str | None, _flag("Years or a tenor for each file, if it states none.")]
Rate = Annotated[str | None, _flag("A decimal, in place of the implied discounts.")]
Spot = Annotated[float | None, _flag("With --rate, for a chain without both calls and puts.")]
DividendYield = Annotated[float | None, _flag("A decimal, with --spot.")]
Underlying = Annotated[str | None, _flag("The one to read from a table of several.")]


def chain_options(
    field: str, columns: list[str] | None, maturity: str | None, rate: str | None, **others: Any
) -> dict[str, Any]:
    """Keywords for `read_chain`."""
    named: Any = ",".join(columns) if columns else None
    if columns and all("=" in pair for pair in columns):
        named = {name.strip(): heading for name, _, heading in (p.partition("=") for p in columns)}
    try:
        rates = None if rate is None else list(map(float, rate.split(",")))
    except ValueError:
        raise InputError(f"--rate is {rate!r}, but must be a decimal such as 0.045") from None
    return {
        "field": field,
        "columns": named,
        "maturity": maturity and maturity.split(","),
        "rate": rates,
    } | others


def replicate(
    chain_files: Annotated[list[Path], typer.Argument(metavar="CHAIN...", show_default=False)],
    out: Annotated[Path | None, typer.Option(help="Save the strikes as a CSV of quotes.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a picture, such as curve.png.")] = None,
    json: flags.Json = False,
    chain_units: Annotated[
        str | None,
        _flag("vol or vol_points, if bids and asks are volatilities.", "--chain-units", "--units"),
    ] = None,
    field: Field = "quotes",
    chain_column: Columns = None,
    maturity: Maturity = None,
    rate: Rate = None,
    spot: Spot = None,
    dividend_yield: DividendYield = None,
    underlying: Underlying = None,
    date: Annotated[
        str | None, flags.reading("The day, and any New York time, of the quotes.")
    ] = None,
    calendar: Annotated[
        str | None, flags.reading("Such as 24/7, for quotes made on a weekend.")
    ] = None,
    dayfirst: flags.Dayfirst = None,
    yearfirst: flags.Yearfirst = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
) -> None:
    """Print the variance strike that each expiry of an option chain replicates."""
    if out:
        check_output(out, *chain_files)
    if plot:
        check_picture(plot, *chain_files, out)
    market = {
        "spot": spot,
        "dividend_yield": dividend_yield,
        "underlying": underlying,
        "calendar": calendar,
    }
    shared = {
        "date": date,
        "dayfirst": dayfirst,
        "yearfirst": yearfirst,
        "decimal": decimal,
        "encoding": encoding,
    }
    options = chain_options(
        field, chain_column, maturity, rate, units=chain_units, sheet=sheet, **market, **shared
    )
    chain = jp.read_chain(chain_files, **options)
    chain.variance_quotes()  # A chain that replicates nothing is an error.
    indices = _indices(chain)
    try:
        if out:
            write_text(out, _as_quotes(chain))
            tell(f"Saved {out}.")
        if plot:
            with saved_figure(plot) as (ax,):
                jp.plots.replicated_curve(chain, ax)
    finally:
        if json:
            found = {"expiries": chain.summary().to_dict("records"), "vix": indices}
            show(to_json(found | {"left_out": chain.left_out, "notes": chain.notes}))
        else:
            show(chain)
            rows = [(str(days), f"{level:.2f}") for days, level in indices.items()]
            if rows:
                show(ReportTable("By Cboe's rule", ("days", "index"), "rr", rows))


def _indices(chain: "jp.Chain") -> dict[int, float]:
    """Those that the last date's expiries reach."""
    found = {}
    for days in _INDEX_DAYS:
        with suppress(InputError):
            found[days] = chain.vix(days, chain.dates[-1])
    return found


def _as_quotes(chain: "jp.Chain") -> str:
    rows = chain.summary().dropna(subset="strike")
    headings = {
        "maturity": "maturity (years)",
        "strike": "replicated strike (vol points)",
        "tail_share": "tail share",
    }
    columns = [*["date"] * (chain.dates[0] is not None), *headings]
    return rows[columns].rename(columns=headings).to_csv(index=False, lineterminator="\n")
