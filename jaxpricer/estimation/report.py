"""An estimate's printed report."""

from collections.abc import Iterator

import numpy as np

from jaxpricer.estimation.findings import Findings
from jaxpricer.support.reports import ReportTable, number_cell

_MOST_TENORS = 12


def estimate_tables(found: Findings) -> list[ReportTable]:
    parameters = [
        (str(name), f"{value:.4g}", number_cell(error, ".2g"), standing)
        for name, (value, error, standing) in found.to_frame().iterrows()
        if standing != "held"
    ]
    tables = [
        ReportTable("Estimate", (), "ll", list(_summary(found))),
        ReportTable(
            "Parameters", ("parameter", "value", "std. error", "standing"), "lrrl", parameters
        ),
        *([_regime_table(found)] if found.model.regimes > 1 else []),
        _state_table(found),
        _strike_table(found),
    ]
    for title, lines in (("Notes", found.notes), ("Warnings", found.warnings)):
        if lines:
            tables.append(ReportTable(title, (), "l", [(line,) for line in lines]))
    return tables


def _summary(found: Findings) -> Iterator[tuple[str, str]]:
    dates, count = found.quotes.dates, np.count_nonzero(~np.isnan(found.quotes.values))
    yield "status", found.status
    yield "data", f"{count:,} quotes on {len(dates):,} dates, from {dates[0]} to {dates[-1]}"
    total = found.log_likelihood
    yield "log-likelihood", f"{total:,.1f}, or {total / len(dates):.3f} for each date"
    yield "strike error", f"{found.rmse:.2f} volatility points (root mean square)"
    if found.yield_rmse is not None:
        yield "yield error", f"{found.yield_rmse:.1f} basis points (root mean square)"
    yield "bad days", f"{len(found.bad_days):,}"
    if found.model.regimes > 1:
        yield "switches a year", f"{found.switches_a_year:.1f}"


def _regime_table(found: Findings) -> ReportTable:
    rows = [
        (
            str(label),
            f"{level:.1f}",
            f"{share:.0%}",
            f"{spells:.0f}",
            f"{spell:.2f}" if spells else "",
            f"{duration:.2f}",
        )
        for label, (level, duration, share, spells, spell) in found.regimes.iterrows()
    ]
    headings = ("regime", "theta as volatility", "dates", "spells", "years each", "model's years")
    note = (
        "The generator also shapes each curve, so the model's years can differ from the history's."
    )
    return ReportTable("Regimes", headings, "lrrrrr", rows, [note])


def _state_table(found: Findings) -> ReportTable:
    last, factors = found.filtered.iloc[-1], found.filtered.shape[1] - found.model.regimes
    rows = [(str(name).replace("_", " "), f"{x:.4g}") for name, x in last[:factors].items()]
    rows += [(f"probability of {label}", f"{x:.3f}") for label, x in last[factors:].items()]
    return ReportTable(f"State on {found.quotes.dates[-1]}", (), "lr", rows)


def _strike_table(found: Findings) -> ReportTable:
    quotes = found.quotes
    forecasts = np.sqrt(quotes.values[-1] ** 2 - found.strike_premia.to_numpy()[-1])
    columns = (
        quotes.values[-1],
        found.fitted.to_numpy()[-1],
        forecasts,
        quotes.values[-1] - forecasts,
    )
    rows = [
        (tenor, *(f"{x:z.2f}" for x in values))
        for tenor, *values in zip(quotes.tenors, *columns, strict=True)
        if not np.isnan(values[0])
    ]
    title = f"Strikes on {quotes.dates[-1]}, in volatility points"
    headings = ("tenor", "market", "model", "forecast", "premium")
    return ReportTable(title, headings, "lrrrr", rows[:: -(-len(rows) // _MOST_TENORS)])
