"""`calibrate`: from files of quotes, options or futures to a model file."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.flags import Files, Texts, flag
from jaxpricer.cli.ranges import (
    Ranges,
    find_ranges,
    range_files,
    range_table,
    ranges_as_dict,
    remove_old_ends,
    save_ranges,
)
from jaxpricer.cli.readers import (
    CHAIN_UNITS,
    ChainFlags,
    FutureColumn,
    QuoteFlags,
    Sheet,
    Sheets,
    TableFlags,
    YieldFlags,
    YieldSheet,
    chain_flag,
    file_flag,
)
from jaxpricer.cli.runtime import (
    NOT_CONVERGED,
    check_apart,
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

_PICTURES = (
    *("regime_probabilities", "fitted_curve", "residuals"),
    *("fitted_futures", "fitted_smiles", "fitted_vix_smiles"),
)


def calibrate(
    context: typer.Context,
    quote_files: Annotated[
        Files,
        typer.Argument(metavar="[QUOTES...]", help="Strikes, joined on date.", show_default=False),
    ] = None,
    *,
    options: Annotated[Files, flag("An index chain; may be repeated.")] = None,
    vix_options: Annotated[Files, flag("A VIX chain; may be repeated.")] = None,
    vix_futures: Annotated[Files, flag("Settlements; may be repeated.")] = None,
    jumps: Annotated[bool | None, flag("Jumps in the price. By default, as --initial.")] = None,
    factors: Annotated[
        int | None, flag("2 adds a second variance. By default, as --initial, or 1.")
    ] = None,
    setting: Annotated[
        Texts, flag("A filter or weight for options, such as min_days=14; may be repeated.")
    ] = None,
    yields: Annotated[Files, flag("Yield curves; may be repeated.")] = None,
    regimes: Annotated[int | None, flag("By default 3.")] = None,
    out: Annotated[Path | None, flag("Save the model and its last state.")] = None,
    plots: Annotated[Path | None, flag("Save pictures in this folder.")] = None,
    ranges: Annotated[
        bool,
        flag(
            "Add how far one-year strikes can move among fits with up to 10% more error, and "
            "save the capped swap's two end models beside --out.",
            "--ranges",
        ),
    ] = False,
    initial: Annotated[Path | None, flag("A model file to start from.")] = None,
    free: Annotated[str | None, flag("Such as kappa,theta; or none, for the states alone.")] = None,
    bound: Annotated[Texts, flag("Such as theta=0.01:0.5; may be repeated.")] = None,
    assignment: Annotated[
        str, flag("probabilities, best, or labels from a regime column.")
    ] = "probabilities",
    since: Annotated[str | None, flag("The first date to fit, as YYYY-MM-DD.")] = None,
    until: Annotated[str | None, flag("The last date to fit.")] = None,
    starts: Annotated[int | None, flag("By default 4; 6 for options; 1 for few quotes.")] = None,
    seed: flags.Seed = 0,
    max_steps: Annotated[int, flag("For each stage of each start.")] = 300,
    json: flags.Json = False,
    quote_flags: QuoteFlags,
    date: Annotated[str | None, file_flag("The day of a table that has no dates.")] = None,
    yield_flags: YieldFlags,
    table_flags: TableFlags,
    sheet: Sheet = None,
    yield_sheet: YieldSheet = None,
    chain_units: Annotated[str | None, chain_flag(CHAIN_UNITS)] = None,
    chain_flags: ChainFlags,
    future_column: FutureColumn = None,
) -> None:
    """Fit a model to strikes, options or VIX futures. Exit status 3 means it did not converge."""
    inputs = [quote_files, options, vix_options, vix_futures]
    if not any(inputs):
        raise typer.BadParameter("give files of QUOTES, --options, --vix-options or --vix-futures")
    files = [path for paths in (*inputs, yields) for path in paths or ()]
    if out:
        check_output(out, *files)
    if plots:
        check_apart_from_plots(out, plots, _PICTURES)
    for written in filter(None, range_files(out, plots) if ranges else ()):
        check_apart({"--out": out, "--ranges": written})
        if not plots or written.parent != plots:  # That folder is made later.
            check_output(written, *files)
    settings = _settings(setting or [])
    sheets = Sheets(sheet, *files)
    by_day: dict[str, Any] = vars(table_flags) | {"date": date}
    # Unless a calendar is given, a chain finds its own. --units is the strikes', if there are any.
    is_default = getattr(context.get_parameter_source("calendar"), "name", "") == "DEFAULT"
    for_chains: dict[str, Any] = by_day | {
        "calendar": None if is_default else quote_flags.calendar,
        "units": chain_units or (None if quote_files else quote_flags.units),
    }
    if date and ":" in date:  # Only a chain takes a time.
        by_day["date"] = date.strip()[:10]
    # --without is for the first of these that is given: options, VIX options and strikes.
    if options or vix_options:
        quote_flags = replace(quote_flags, without=None)
    vix_flags = replace(chain_flags, without=None) if options else chain_flags
    markets: dict[str, Any] = {
        "quotes": quote_flags.read(quote_files, sheet=sheets.of(quote_files), **by_day),
        "options": options and chain_flags.read(options, sheet=sheets.of(options), **for_chains),
        "vix_options": vix_options
        and vix_flags.read(vix_options, is_vix=True, sheet=sheets.of(vix_options), **for_chains),
        "vix_futures": vix_futures
        and jp.read_vix_futures(
            vix_futures, column=future_column, sheet=sheets.of(vix_futures), **by_day
        ),
    }
    markets = {name: data for name, data in markets.items() if data}
    if since or until:
        markets = {name: data.between(since, until) for name, data in markets.items()}
    model, state = jp.load_model(initial) if initial else (None, None)
    choices: dict[str, Any] = {
        "yields": yield_flags.read(yields, sheet=yield_sheet or sheets.of(yields), **by_day),
        "initial": model,
        "initial_state": state,
        "free": None if free is None else _free(free),
        "bounds": dict(map(_bound, bound or ())),
        "assignment": assignment,
        "jumps": jumps,
        "factors": factors,
        "settings": settings,
    }
    if plots:
        make_folder(plots)
    with _keeping_unfinished(out), progress_bar("starting") as update:
        fit = jp.calibrate(
            regimes=regimes,
            **markets,
            **choices,
            starts=starts,
            seed=seed,
            max_steps=max_steps,
            progress=_progress(update, is_long=bool(options or vix_options or vix_futures)),
        )
    # Printing can fail too, so it comes last. If saving fails, the report is all that is left.
    found: Ranges = {}
    try:
        if out:
            jp.save_model(out, fit.model, fit.state)
            tell(f"Saved {out}.")
            remove_old_ends(out, kept=initial)
        if plots:
            _draw(fit, plots)
        if ranges:
            found = find_ranges(fit)
            save_ranges(found, range_files(out, plots))
    finally:
        _print(fit, found, json)
    if not fit.converged:
        warn(f"the fit has {fit.status}. Raise --max-steps, or free fewer parameters")
        raise typer.Exit(NOT_CONVERGED)


@contextmanager
def _keeping_unfinished(out: Path | None) -> Iterator[None]:
    """If the fit is interrupted, save its best model beside `out`, and never in its place."""
    try:
        yield
    except jp.FitInterrupted as best:
        if out:
            path = out.with_name(f"{out.stem}.unfinished{out.suffix}")
            jp.save_model(path, best.model, best.state, comment=f"Unfinished: {best}.")
            tell(f"Saved {path}, as {best}. To go on from there, give it as --initial.")
        else:
            tell(f"Without --out nothing is saved, though {best}.")
        raise


def _print(fit: "jp.Fit", ranges: Ranges, json: bool) -> None:
    if json:
        show(to_json(_as_dict(fit) | ({"ranges": ranges_as_dict(ranges)} if ranges else {})))
        return
    show(fit)
    if ranges:
        show(range_table(ranges))


def _draw(fit: "jp.Fit", folder: Path) -> None:
    from jaxpricer.plots.fits import MOST_SMILES

    names = ["regime_probabilities"]
    names += [] if fit.quotes is None else ["fitted_curve", "residuals"]
    names += [] if fit.vix_future_rmse is None else ["fitted_futures"]
    for name in names:
        with saved_figure(folder / f"{name}.png") as (ax,):
            getattr(jp.plots, name)(fit, ax)
    for market, name in (("options", "fitted_smiles"), ("vix_options", "fitted_vix_smiles")):
        rows = fit.option_quotes[fit.option_quotes["market"] == market]
        if len(rows):
            last = rows if fit.dates is None else rows[rows["date"] == rows["date"].max()]
            count = min(last["maturity"].nunique(), MOST_SMILES)
            with saved_figure(folder / f"{name}.png", count, as_grid=True) as axes:
                jp.plots.fitted_smiles(fit, axes, market=market)


def _progress(update: Callable[..., None], is_long: bool) -> Callable[[str, float], None]:
    """The bar shows on a terminal only, so elsewhere a long fit gives a line for each stage."""
    stages = set()

    def report(stage: str, error: float) -> None:
        update(text=f"{stage}: error {error:.4f}")
        if is_long and stage not in stages and not sys.stderr.isatty():
            stages.add(stage)
            tell(f"{stage.capitalize()}: error {error:.4f}")

    return report


def _settings(texts: list[str]) -> "jp.OptionSettings":
    from jaxpricer.support.validation import check_choice

    given = {}
    for text in texts:
        name, _, value = text.partition("=")
        name = name.strip().replace("-", "_")
        check_choice("--setting", name, asdict(jp.OptionSettings()))
        try:
            given[name] = float(value)
        except ValueError:
            raise InputError(f"--setting is {text!r}, but must look like min_days=14") from None
    return jp.OptionSettings(**given)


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
    summary = ("converged", "status", "error", "rmse", "yield_rmse", "free", "fitted_per_date")
    standing = ("standard_errors", "at_bounds", "not_identified", "notes", "warnings")
    markets = ("option_rmse", "vix_option_rmse", "vix_future_rmse", "inside_spread")
    return {name: getattr(fit, name) for name in summary + markets + standing} | {
        "model": asdict(fit.model),
        "state": asdict(fit.state),
        "dates": fit.dates,
        "states": asdict(fit.states),
        "maturities": fit.quotes and fit.quotes.maturities,
        "residuals": fit.residuals,
        "yield_maturities": None if fit.yields is None else fit.yields.maturities,
        "yield_residuals": fit.yield_residuals,
    }
