"""`estimate`: from a history of quotes to a model file, with the regimes hidden."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.flags import Files, flag
from jaxpricer.cli.ranges import remove_old_ends
from jaxpricer.cli.readers import (
    QuoteFlags,
    Sheet,
    Sheets,
    TableFlags,
    YieldFlags,
    YieldSheet,
    file_flag,
)
from jaxpricer.cli.runtime import (
    NOT_CONVERGED,
    check_apart_from_plots,
    check_output,
    saved_figure,
    show,
    tell,
    to_json,
    warn,
)
from jaxpricer.cli.waiting import progress_bar
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import make_folder

_PICTURES = ("regime_history", "forecast")


def estimate(
    quote_files: Annotated[
        list[Path],
        typer.Argument(metavar="QUOTES...", help="Strikes, joined on date.", show_default=False),
    ],
    *,
    closes: Annotated[Path | None, flag("The index's closes, which give rho.")] = None,
    yields: Annotated[Files, flag("Yield curves; may be repeated.")] = None,
    regimes: Annotated[int | None, flag("By default 3, or what --compare supports.")] = None,
    factors: Annotated[int, flag("2 adds a second variance.")] = 1,
    labels: Annotated[bool, flag("Take the regime from its column.", "--labels")] = False,
    compare: Annotated[
        str | None, flag("Numbers of regimes to score on held-out dates, such as 1,2,3.")
    ] = None,
    out: Annotated[Path | None, flag("Save the model and its last state.")] = None,
    plots: Annotated[Path | None, flag("Save pictures in this folder.")] = None,
    since: Annotated[str | None, flag("The first date to use, as YYYY-MM-DD.")] = None,
    until: Annotated[str | None, flag("The last date to use.")] = None,
    slowest: Annotated[float, flag("The least kappa, and rate of leaving a regime.")] = 0.2,
    starts: Annotated[int, flag("How many starting points to try.")] = 4,
    seed: flags.Seed = 0,
    max_steps: Annotated[int, flag("For each stage of each start.")] = 300,
    json: flags.Json = False,
    quote_flags: QuoteFlags,
    close_column: Annotated[str | None, file_flag("The heading of the closes.")] = None,
    yield_flags: YieldFlags,
    table_flags: TableFlags,
    sheet: Sheet = None,
    close_sheet: Annotated[str | None, file_flag("The closes' sheet, in place of --sheet.")] = None,
    yield_sheet: YieldSheet = None,
) -> None:
    """Estimate a model from a history of strikes. Exit status 3 means it did not converge."""
    files = [*quote_files, *filter(None, [closes]), *(yields or ())]
    if out:
        check_output(out, *files)
    if plots:
        check_apart_from_plots(out, plots, _PICTURES)
    counts = None if compare is None else _counts(compare)
    sheets, spelling = Sheets(sheet, *files), vars(table_flags)
    quotes: Any = quote_flags.read(quote_files, sheet=sheets.of(quote_files), **spelling)
    if since or until:
        quotes = quotes.between(since, until)
    if labels and quotes.labels is None:
        raise InputError("--labels is given, but the quotes have no regime column")
    prices = None
    if closes:
        close_sheet = close_sheet or sheets.of([closes])
        prices = jp.read_closes(closes, close_column, sheet=close_sheet, **spelling)
    options: dict[str, Any] = {
        "factors": factors,
        "yields": yield_flags.read(yields, sheet=yield_sheet or sheets.of(yields), **spelling),
        "labels": quotes.labels if labels else None,
        "calendar": quote_flags.calendar,
        "slowest": slowest,
        "starts": starts,
        "seed": seed,
        "max_steps": max_steps,
    }
    if plots:
        make_folder(plots)
    with progress_bar("starting") as update:
        options["progress"] = lambda stage, total: update(text=f"{stage}: {total:,.1f}")
        comparison = (
            None if counts is None else jp.compare_regimes(quotes, prices, counts, **options)
        )
        if regimes is None and comparison is not None:
            regimes = comparison.best
        found = jp.estimate(quotes, prices, regimes, **options)
    # Printing can fail too, so it comes last. If saving fails, the report is all that is left.
    try:
        _save(found, out, plots)
    finally:
        _print(found, comparison, json)
    if not found.converged:
        warn(f"the estimate has {found.status}. Raise --max-steps, or use fewer regimes")
        raise typer.Exit(NOT_CONVERGED)


def _counts(text: str) -> list[int]:
    try:
        return list(map(int, text.split(",")))
    except ValueError:
        raise InputError(f"--compare is {text!r}, but must look like 1,2,3") from None


def _save(found: "jp.Estimate", out: Path | None, plots: Path | None) -> None:
    if out:
        jp.save_model(out, found.model, found.state)
        tell(f"Saved {out}.")
        remove_old_ends(out)
    if plots:
        with saved_figure(plots / "regime_history.png", 3) as axes:
            jp.plots.regime_history(found, axes)
        with saved_figure(plots / "forecast.png") as (ax,):
            jp.plots.forecast(found, ax)


def _print(found: "jp.Estimate", comparison: "jp.RegimeComparison | None", json: bool) -> None:
    if not json:
        for report in filter(None, (comparison, found)):
            show(report)
        return
    summary = ("converged", "status", "log_likelihood", "rmse", "yield_rmse", "switches_a_year")
    standing = ("standard_errors", "at_bounds", "not_identified", "notes", "warnings")
    records = ("model", "state", "real_world", "premia", "noise")
    result = {name: getattr(found, name) for name in summary + standing}
    result |= {name: asdict(getattr(found, name)) for name in records}
    result |= {
        "regimes": found.regimes.to_dict("index"),
        "bad_days": found.bad_days.date,
        "dates": found.quotes.dates,
        "filtered": found.filtered.to_dict("list"),
        "smoothed": found.smoothed.to_dict("list"),
    }
    if comparison is not None:
        result["comparison"] = {
            "best": comparison.best,
            "first_held_out": comparison.first_held_out,
            "regimes": comparison.to_frame().to_dict("index"),
        }
    show(to_json(result))
