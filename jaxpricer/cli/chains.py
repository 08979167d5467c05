"""`replicate`: from an option chain to the variance strike of each expiry."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.flags import flag
from jaxpricer.cli.readers import (
    CHAIN_UNITS,
    ChainFlags,
    Override,
    Sheet,
    Sheets,
    TableFlags,
    chain_flag,
    file_flag,
    overridden,
)
from jaxpricer.cli.runtime import (
    check_apart,
    check_output,
    check_picture,
    saved_figure,
    show,
    tell,
    to_json,
)
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import write_text
from jaxpricer.support.reports import ReportTable
from jaxpricer.support.tables import is_workbook, write_table

if TYPE_CHECKING:
    import pandas as pd

_INDEX_DAYS = (9, 30, 93, 184)


def replicate(
    chain_files: Annotated[
        list[Path],
        typer.Argument(
            metavar="CHAIN...", help="Option chains, which are joined.", show_default=False
        ),
    ],
    *,
    out: Annotated[Path | None, flag("Save the strikes as quotes, in CSV or .xlsx.")] = None,
    plot: Annotated[Path | None, flag("Save a picture, such as curve.png.")] = None,
    json: flags.Json = False,
    strip: Annotated[
        str | None, flag("Add the options that hedge a swap to this date.", metavar="EXPIRY")
    ] = None,
    vega_notional: Annotated[float, flag("That swap's size.")] = 100_000,
    chain_units: Annotated[str | None, chain_flag(CHAIN_UNITS, "--chain-units", "--units")] = None,
    chain_flags: ChainFlags,
    override: Override = None,
    date: Annotated[str | None, file_flag("The day of the quotes, and any time and zone.")] = None,
    calendar: Annotated[
        str | None, file_flag("Such as 24/7, for quotes made on a weekend.")
    ] = None,
    table_flags: TableFlags,
    sheet: Sheet = None,
) -> None:
    """Print the variance strike that each expiry of an option chain replicates."""
    if out:
        check_output(out, *chain_files)
    if plot:
        check_picture(plot, *chain_files)
    check_apart({"--out": out, "--plot": plot})
    reading: Any = vars(table_flags) | {"sheet": Sheets(sheet, *chain_files).of(chain_files)}
    chain = chain_flags.read(
        chain_files, units=chain_units, date=date, calendar=calendar, **reading
    )
    if override and not out:
        raise InputError("--override changes the saved strikes, so it needs --out")
    # A chain that replicates nothing is an error.
    quotes = overridden(chain.variance_quotes(), override)
    indices, hedge = _indices(chain), None
    if strip is not None:
        latest = chain.between(chain.dates[-1]) if len(chain.dates) > 1 else chain
        hedge = jp.strip(latest, strip, vega_notional=vega_notional)
    try:
        if out:
            _save(out, _as_quotes(chain, quotes))
            tell(f"Saved {out}.")
        if plot:
            with saved_figure(plot) as (ax,):
                jp.plots.replicated_curve(chain, ax)
    finally:
        if json:
            found = {"expiries": chain.summary().to_dict("records"), "vix": indices}
            omitted = [note for of_date in chain.omissions for note in of_date.notes]
            found |= {"left_out": chain.left_out, "notes": [*chain.notes, *omitted, *chain.doubts]}
            show(to_json(found | ({"strip": _strip_as_dict(hedge)} if hedge else {})))
        else:
            show(chain)
            rows = [(str(days), f"{level:.2f}") for days, level in indices.items()]
            if rows:
                show(ReportTable("By Cboe's rule", ("days", "index"), "rr", rows))
            if hedge:
                show(hedge)


def _strip_as_dict(hedge: "jp.Strip") -> dict[str, Any]:
    totals = ("cost_at_mid", "cost_at_bid", "cost_at_ask", "covers")
    found = vars(hedge) | {"positions": hedge.positions.to_dict("records")}
    return found | {name: getattr(hedge, name) for name in totals}


def _indices(chain: "jp.Chain") -> dict[int, float]:
    """Those that the last date's expiries reach."""
    found = {}
    for days in _INDEX_DAYS:
        with suppress(InputError):
            found[days] = chain.vix(days, chain.dates[-1])
    return found


def _as_quotes(chain: "jp.Chain", quotes: "jp.Quotes") -> "pd.DataFrame":
    rows = chain.summary().assign(expiry=[str(e.last_day) for e in chain.expiries])
    rows["calendar"] = chain.calendar
    rows, is_quoted = rows.dropna(subset="strike"), ~np.isnan(quotes.values)
    overrides = quotes.values[is_quoted] - rows["strike"]
    rows[["strike", "bid", "ask"]] = rows[["strike", "bid", "ask"]].add(overrides, axis=0)
    rows["tail_share"] = quotes.tail_shares[is_quoted]
    headings = {
        "maturity": "maturity (years)",
        "strike": "replicated strike (vol points)",
        "tail_share": "tail share",
    }
    optional = {"expiry": quotes.expiries, "bid": quotes.spreads, "ask": quotes.spreads}
    optional |= {"forward": quotes.forwards, "calendar": quotes.calendar}
    columns = [*headings] if quotes.dates is None else ["date", *headings]
    columns += [name for name, known in optional.items() if known is not None]
    return rows[columns].rename(columns=headings)


def _save(path: Path, table: "pd.DataFrame") -> None:
    if is_workbook(path):
        write_table(path, table)
    else:
        write_text(path, table.to_csv(index=False, lineterminator="\n"))
