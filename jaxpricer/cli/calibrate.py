"""`calibrate`: from files of quotes to a model file."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.runtime import (
    check_output,
    progress_bar,
    saved_figure,
    show,
    tell,
    to_json,
    warn,
)
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import make_folder

NOT_CONVERGED = 3


def calibrate(
    quote_files: Annotated[
        list[Path], typer.Argument(metavar="QUOTES...", help="Joined on date.", show_default=False)
    ],
    yields: Annotated[
        list[Path] | None, typer.Option(help="Yield curves; may be repeated.")
    ] = None,
    regimes: Annotated[int | None, typer.Option(help="By default 3.")] = None,
    out: Annotated[Path | None, typer.Option(help="Save the model and its last state.")] = None,
    plots: Annotated[Path | None, typer.Option(help="Save pictures in this folder.")] = None,
    initial: Annotated[Path | None, typer.Option(help="A model file to start from.")] = None,
    free: Annotated[
        str | None, typer.Option(help="Such as kappa,theta; or none, for the states alone.")
    ] = None,
    bound: Annotated[
        list[str] | None, typer.Option(help="Such as theta=0.01:0.5; may be repeated.")
    ] = None,
    assignment: Annotated[
        str, typer.Option(help="probabilities, best, or labels from a regime column.")
    ] = "probabilities",
    since: Annotated[str | None, typer.Option(help="The first date to fit, as YYYY-MM-DD.")] = None,
    until: Annotated[str | None, typer.Option(help="The last date to fit.")] = None,
    starts: Annotated[
        int | None, typer.Option(help="By default 4, or 1 with fewer quotes than unknowns.")
    ] = None,
    seed: flags.Seed = 0,
    max_steps: Annotated[int, typer.Option(help="For each stage of each start.")] = 300,
    json: flags.Json = False,
    units: Annotated[
        str | None, flags.reading("vol_points, vol, variance_points or variance.")
    ] = None,
    tenors: Annotated[
        str | None, flags.reading("Each column's maturity, such as 1M,3M,1Y.")
    ] = None,
    column: Annotated[
        list[str] | None, flags.reading("The heading of a column to read; may be repeated.")
    ] = None,
    returns: Annotated[
        str, flags.reading("What the quotes are on: log (default) or simple.")
    ] = "log",
    date: Annotated[str | None, flags.reading("The day of a table that has no dates.")] = None,
    calendar: Annotated[
        str, flags.reading("Counts sessions to an expiry. By default XNYS.")
    ] = "XNYS",
    yield_units: Annotated[str | None, flags.reading("percent, decimal or basis_points.")] = None,
    yield_kind: Annotated[str | None, flags.reading("par or zero.")] = None,
    yield_tenors: Annotated[str | None, flags.reading("As --tenors, for the yields.")] = None,
    yield_column: Annotated[list[str] | None, flags.reading("As --column, for the yields.")] = None,
    dayfirst: flags.Dayfirst = None,
    yearfirst: flags.Yearfirst = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    yield_sheet: Annotated[str | None, flags.reading("As --sheet, for the yields.")] = None,
) -> None:
    """Fit a model to quoted strikes. The exit status is 3 if the fit does not converge."""
    if out:
        check_output(out, *quote_files, *(yields or ()))
    shared: dict[str, Any] = {
        "date": date,
        "dayfirst": dayfirst,
        "yearfirst": yearfirst,
        "decimal": decimal,
        "encoding": encoding,
    }
    for_quotes: dict[str, Any] = {
        "units": units,
        "tenors": tenors,
        "column": column or None,
        "returns": returns,
        "calendar": calendar,
        "sheet": sheet,
    }
    for_yields: dict[str, Any] = {
        "units": yield_units,
        "tenors": yield_tenors,
        "column": yield_column or None,
        "kind": yield_kind,
        "sheet": yield_sheet,
    }
    quotes = jp.read_quotes(quote_files, **for_quotes, **shared)
    model, state = jp.load_model(initial) if initial else (None, None)
    choices: dict[str, Any] = {
        "yields": jp.read_yields(yields, **for_yields, **shared) if yields else None,
        "initial": model,
        "initial_state": state,
        "free": None if free is None else _free(free),
        "bounds": dict(map(_bound, bound or ())),
        "assignment": assignment,
    }
    if plots:
        make_folder(plots)
    with progress_bar("compiling") as update:
        fit = jp.calibrate(
            quotes.between(since, until) if since or until else quotes,
            regimes,
            **choices,
            starts=starts,
            seed=seed,
            max_steps=max_steps,
            progress=lambda stage, error: update(text=f"{stage}: error {error:.4f}"),
        )
    # Printing can fail too, so it comes last. If saving fails, the report is all that is left.
    try:
        _save(fit, out, plots)
    finally:
        show(to_json(_as_dict(fit)) if json else fit)
    if not fit.converged:
        warn(f"the fit has {fit.status}. Raise --max-steps, or free fewer parameters")
        raise typer.Exit(NOT_CONVERGED)


def _save(fit: "jp.Fit", out: Path | None, plots: Path | None) -> None:
    if out:
        jp.save_model(out, fit.model, fit.state)
        tell(f"Saved {out}.")
    if plots:
        for name in ("fitted_curve", "residuals", "regime_probabilities"):
            with saved_figure(plots / f"{name}.png") as (ax,):
                getattr(jp.plots, name)(fit, ax)


def _free(text: str) -> list[str]:
    # The comma in generator[0,1] separates nothing.
    return [] if text == "none" else re.findall(r"[^\s,\[]+(?:\[.*?\])?", text)


def _bound(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--bound is {text!r}, but must look like theta=0.01:0.5") from None
    return name.strip(), (low, high)


def _as_dict(fit: "jp.Fit") -> dict[str, Any]:
    summary = ("converged", "status", "rmse", "yield_rmse", "free", "fitted_per_date")
    standing = ("standard_errors", "at_bounds", "not_identified", "notes")
    return {name: getattr(fit, name) for name in summary + standing} | {
        "model": asdict(fit.model),
        "state": asdict(fit.state),
        "dates": fit.quotes.dates,
        "states": asdict(fit.states),
        "maturities": fit.quotes.maturities,
        "residuals": fit.residuals,
        "yield_maturities": None if fit.yields is None else fit.yields.maturities,
        "yield_residuals": fit.yield_residuals,
    }
