"""`price`, `greeks` and `simulate`: one swap under one model."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.market import (
    describe_market,
    describe_regime,
    greeks_as_dict,
    load_market,
    market_as_dict,
)
from jaxpricer.cli.runtime import progress_bar, show, to_json
from jaxpricer.support.reports import ReportTable


def price(
    model_file: flags.ModelFile = None,
    maturity: flags.Maturity = 1.0,
    observations: flags.Observations = None,
    returns: flags.Returns = "simple",
    start: flags.Start = 0.0,
    variance: flags.Variance = None,
    rate: flags.Rate = None,
    regime: flags.Regime = None,
    riccati: flags.Riccati = "diffrax",
    rtol: flags.Rtol = 1e-6,
    json: flags.Json = False,
) -> None:
    """Print the fair strike from each regime."""
    model, state = load_market(model_file, variance, rate, regime)
    swap, numerics = _swap(maturity, observations, returns, start), _numerics(riccati, rtol)

    def strike(state: jp.State) -> dict[str, float]:
        points = float(jp.fair_strike(model, state, swap, numerics))
        return {"variance_points": points, "vol_points": math.sqrt(points)}

    by_regime = {
        label: strike(state.replace(regime=i)) for i, label in enumerate(model.regime_labels)
    }
    today, chances = strike(state), state.probabilities(model)
    if json:
        listed = [{"regime": label, **points} for label, points in by_regime.items()]
        show(to_json(_inputs(model, state, swap) | {"strike": today, "by_regime": listed}))
        return
    rows = [
        (label, f"{chance:.4g}", *(f"{x:.4f}" for x in points.values()))
        for (label, points), chance in zip(by_regime.items(), chances, strict=True)
    ]
    if chances.max() < 1:
        rows.append(("today", "", *(f"{x:.4f}" for x in today.values())))
    headings = ("regime", "probability", "variance points", "volatility points")
    show(ReportTable("Fair strike", headings, "lrrr", rows, _describe(model_file, state, swap)))


def greeks(
    model_file: flags.ModelFile = None,
    maturity: flags.Maturity = 1.0,
    observations: flags.Observations = None,
    returns: flags.Returns = "simple",
    start: flags.Start = 0.0,
    order: Annotated[int, typer.Option(help="2 adds second derivatives.")] = 1,
    variance: flags.Variance = None,
    rate: flags.Rate = None,
    regime: flags.Regime = None,
    riccati: flags.Riccati = "diffrax",
    rtol: flags.Rtol = 1e-6,
    json: flags.Json = False,
) -> None:
    """Print the fair strike's derivative to every input."""
    model, state = load_market(model_file, variance, rate, regime)
    swap = _swap(maturity, observations, returns, start)
    result = jp.greeks(model, state, swap, _numerics(riccati, rtol), order=order)
    if json:
        slopes = greeks_as_dict(result)
        second = {} if order == 1 else {"names": result.names, "hessian": result.hessian}
        show(
            to_json(
                _inputs(model, state, swap) | {"strike": result.strike, "greeks": slopes} | second
            )
        )
    else:
        show(result)
        show("\n".join([*_describe(model_file, state, swap), describe_regime(model, state)]))


def simulate(
    model_file: flags.ModelFile = None,
    maturity: flags.Maturity = 1.0,
    observations: flags.Observations = None,
    returns: flags.Returns = "simple",
    start: flags.Start = 0.0,
    paths: flags.Paths = 200_000,
    seed: flags.Seed = 0,
    scheme: flags.Scheme = "qe",
    steps_per_year: Annotated[float | None, typer.Option(help="By default 252 or more.")] = None,
    variance: flags.Variance = None,
    rate: flags.Rate = None,
    regime: flags.Regime = None,
    json: flags.Json = False,
) -> None:
    """Check the formula against Monte Carlo."""
    model, state = load_market(model_file, variance, rate, regime)
    swap = _swap(maturity, observations, returns, start)
    stepping: dict[str, Any] = {"scheme": scheme, "steps_per_year": steps_per_year}
    with progress_bar("simulating") as update:
        result = jp.simulate_strike(model, state, swap, paths, seed, progress=update, **stepping)
        formula = float(jp.fair_strike(model, state, swap, jp.Numerics("closed_form")))
    if json:
        show(to_json(_inputs(model, state, swap) | result._asdict() | {"formula": formula}))
        return
    rows = [
        ("Monte Carlo", f"{result.value:.4f}", f"{result.standard_error:.4f}"),
        ("formula", f"{formula:.4f}", ""),
    ]
    notes = [
        f"{paths:,} paths of {result.steps:,} {scheme} steps.",
        *_describe(model_file, state, swap),
        describe_regime(model, state),
    ]
    show(
        ReportTable(
            "Fair strike", ("method", "variance points", "standard error"), "lrr", rows, notes
        )
    )


def _swap(
    maturity: float, observations: float | None, returns: Any, start: float
) -> "jp.VarianceSwap":
    swap = jp.VarianceSwap(maturity, 1 if observations is None else observations, returns, start)
    weekly = max(round(52 * (maturity - start)), 1)
    return swap.replace(observations=weekly) if observations is None else swap


def _numerics(riccati: Any, rtol: float) -> "jp.Numerics":
    return jp.Numerics(riccati, rtol)


def _inputs(model: "jp.Model", state: "jp.State", swap: "jp.VarianceSwap") -> dict[str, Any]:
    terms = {name: getattr(swap, name) for name in ("maturity", "observations", "returns", "start")}
    return {"swap": terms} | market_as_dict(model, state)


def _describe(model_file: Path | None, state: "jp.State", swap: "jp.VarianceSwap") -> list[str]:
    count = "Continuously sampled" if math.isinf(swap.observations) else f"{swap.observations:,}"
    return [
        f"{count} {swap.returns} returns, from year {swap.start:g} to year {swap.maturity:g}.",
        describe_market(model_file, state),
    ]
