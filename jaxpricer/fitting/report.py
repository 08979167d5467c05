"""A fit's printed report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxpricer.fitting.findings import Findings, rms
from jaxpricer.market.curves import Curves
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.reports import ReportTable, number_cell

_MOST_ROWS = 30

# Each market's name and unit.
_MARKETS = {
    "options": ("index options", "volatility points"),
    "far_puts": ("far puts", "volatility points"),
    "replicated": ("replicated strikes", "volatility points"),
    "vix_options": ("VIX options", "volatility points"),
    "vix_futures": ("VIX futures", "index points"),
}


def fit_tables(fit: Findings) -> list[ReportTable]:
    parameters = [
        (str(name), f"{value:.6g}", number_cell(error, ".2g"), standing)
        for name, (value, error, standing) in fit.to_frame().iterrows()
    ]
    tables = [ReportTable("Calibration", (), "ll", list(_summary(fit)))]
    if len(fit.option_quotes):
        tables.append(_market_table(fit))
    headings = ("parameter", "value", "std. error", "standing")
    tables += [ReportTable("Parameters", headings, "lrrl", parameters), _state_table(fit)]
    if fit.has_own_quotes:
        tables.append(_misfit_table("Strikes, in volatility points", fit.quotes, fit.fitted))
    tables += _expiry_table(fit, "Index", "options", "replicated", "strike")
    tables += _expiry_table(fit, "VIX", "vix_options", "vix_futures", "future")
    if fit.yields is not None and fit.fitted_yields is not None:
        tables.append(_misfit_table("Yields, in percent", fit.yields, fit.fitted_yields))
    for title, lines in (("Notes", fit.notes), ("Warnings", fit.warnings)):
        if lines:
            tables.append(ReportTable(title, (), "l", [(line,) for line in lines]))
    return tables


def _summary(fit: Findings) -> Iterator[tuple[str, str]]:
    count, dates = len(fit.option_quotes), len(fit.states.variance)
    if fit.has_own_quotes:
        count += int(np.count_nonzero(~np.isnan(fit.quotes.values)))
    yield "status", fit.status
    yield "data", f"{count:,} quotes on {dates:,} date{'s' if dates > 1 else ''}"
    yield "numbers fitted", f"{len(fit.free)} shared, {fit.fitted_per_date} per date"
    if len(fit.option_quotes):
        yield "weighted error", f"{fit.error:.4f} points, which the fit minimises"
    if fit.has_own_quotes:
        yield "strike error", f"{fit.rmse:.4f} volatility points (root mean square)"
    if "quotes" in fit.inside_spread:
        yield "inside the spread", f"{fit.inside_spread['quotes']:.0%} of the quoted strikes"
    if fit.yield_rmse is not None:
        yield "yield error", f"{fit.yield_rmse:.2f} basis points (root mean square)"


def _market_table(fit: Findings) -> ReportTable:
    rows, inside = [], fit.inside_spread
    for market, (name, unit) in _MARKETS.items():
        own = fit.option_quotes[fit.option_quotes["market"] == market]
        if len(own):
            share = f"{inside[market]:.0%}" if market in inside else ""
            rows.append(
                (name, f"{len(own):,}", f"{rms(own['fitted'] - own['quoted']):.3f}", unit, share)
            )
    headings = ("market", "quotes", "error", "in", "inside the spread")
    return ReportTable("Root-mean-square errors", headings, "lrrlr", rows)


def _expiry_table(fit: Findings, name: str, smile: str, curve: str, noun: str) -> list[ReportTable]:
    """On the last date that has this underlying."""
    own = fit.option_quotes[fit.option_quotes["market"].isin([smile, curve])]
    if not len(own):
        return []
    title = f"{name} by expiry"
    if fit.dates is not None:
        own = own[own["date"] == own["date"].max()]
        title += f" on {own['date'].max():%Y-%m-%d}"
    rows = []
    for days, expiry in own.groupby(CALENDAR_DAYS * own["maturity"]):
        options, point = (expiry[expiry["market"] == market] for market in (smile, curve))
        errors, values = ["", ""], ["", ""]
        if len(options):
            errors = [f"{len(options)}", f"{rms(options['fitted'] - options['quoted']):.3f}"]
        if len(point):
            values = [f"{point[column].iloc[0]:.3f}" for column in ("quoted", "fitted")]
        rows.append((f"{days:.1f}", *errors, *values))
    headings = ("days", "options", "smile error", f"market {noun}", f"model {noun}")
    return [_shortened(title, headings, "rrrrr", rows, "expiries")]


def _state_table(fit: Findings) -> ReportTable:
    def row(label: str, part: str, value: float) -> tuple[str, str, str]:
        return label, f"{value:.6g}", "not identified" if part in fit.not_identified else ""

    chances = zip(fit.model.regime_labels, fit.states.regime[-1], strict=True)
    parts = fit.model.vector_shape.factor_names
    rows = [row(part.replace("_", " "), part, getattr(fit.states, part)[-1]) for part in parts]
    rows += [row(f"probability of {label}", "regime", chance) for label, chance in chances]
    day = "" if fit.dates is None else f" on {fit.dates[-1]}"
    return ReportTable(f"State{day}", (), "lrl", rows)


def _misfit_table(title: str, curves: Curves, fitted: np.ndarray) -> ReportTable:
    columns = zip(curves.tenors, curves.values.T, fitted.T, (fitted - curves.values).T, strict=True)
    quoted = [column for column in columns if not np.isnan(column[1]).all()]
    if len(fitted) == 1:
        rows = [(tenor, *(f"{x[0]:z.4f}" for x in values)) for tenor, *values in quoted]
        return ReportTable(title, ("tenor", "market", "model", "residual"), "lrrr", rows)
    rows = [
        (tenor, *(f"{x:z.4f}" for x in (np.nanmean(miss), rms(miss), np.nanmax(np.abs(miss)))))
        for tenor, _, _, miss in quoted
    ]
    return _shortened(title, ("tenor", "mean residual", "rms", "largest"), "lrrr", rows, "tenors")


def _shortened(
    title: str, headings: tuple[str, ...], align: str, rows: list[Any], noun: str
) -> ReportTable:
    shown = rows[:: -(-len(rows) // _MOST_ROWS)]
    notes = [f"{len(shown)} of {len(rows)} {noun} are shown."] if len(shown) < len(rows) else []
    return ReportTable(title, headings, align, shown, notes)
