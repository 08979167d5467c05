"""`price`, `greeks` and `simulate`: one contract on realised variance under one model."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxpricer as jp
from jaxpricer.cli import contracts, flags
from jaxpricer.cli.flags import flag
from jaxpricer.cli.market import (
    StateFlags,
    describe_market,
    describe_regime,
    greeks_as_dict,
    load_market,
    market_as_dict,
)
from jaxpricer.cli.runtime import show, small_job, to_json
from jaxpricer.cli.waiting import progress_bar
from jaxpricer.support.errors import ResolutionError
from jaxpricer.support.reports import ReportTable


def price(
    context: typer.Context,
    model_file: flags.ModelFile = None,
    *,
    contract_flags: contracts.ContractFlags,
    state_flags: StateFlags,
    riccati: flags.Riccati = "diffrax",
    rtol: flags.Rtol = 1e-6,
    json: flags.Json = False,
) -> None:
    """Print a swap's fair strike, or an option's price, from each regime."""
    model, state = load_market(model_file, state_flags)
    chosen = contracts.choose(context, contract_flags)
    numerics = _numerics(riccati, rtol)

    def in_units(state: jp.State) -> dict[str, float]:
        with small_job():
            return chosen.in_units(chosen.formula(model, state, numerics))

    by_regime = {
        label: in_units(state.replace(regime=i)) for i, label in enumerate(model.regime_labels)
    }
    today, chances = in_units(state), state.probabilities(model)
    if json:
        listed = [{"regime": label, **points} for label, points in by_regime.items()]
        show(to_json(_inputs(model, state, chosen) | {chosen.quantity: today, "by_regime": listed}))
        return
    rows = [
        (label, f"{chance:.4g}", *(f"{x:.4f}" for x in points.values()))
        for (label, points), chance in zip(by_regime.items(), chances, strict=True)
    ]
    if chances.max() < 1:
        rows.append(("today", "", *(f"{x:.4f}" for x in today.values())))
    headings = ("regime", "probability", "variance points", "volatility points")[: 2 + len(today)]
    notes = _describe(model_file, model, state, chosen)
    show(ReportTable(chosen.title, headings, "lr" + "r" * len(today), rows, notes))


def greeks(
    context: typer.Context,
    model_file: flags.ModelFile = None,
    *,
    contract_flags: contracts.ContractFlags,
    order: Annotated[int, flag("2 adds second derivatives.")] = 1,
    state_flags: StateFlags,
    riccati: flags.Riccati = "diffrax",
    rtol: flags.Rtol = 1e-6,
    json: flags.Json = False,
) -> None:
    """Print the strike's or the price's derivative to every input."""
    model, state = load_market(model_file, state_flags)
    chosen = contracts.choose(context, contract_flags)
    with small_job(order == 1 and chosen.is_plain):
        result = jp.greeks(model, state, chosen.contract, _numerics(riccati, rtol), order=order)
    if json:
        first = {chosen.quantity: result.value, "greeks": greeks_as_dict(result)}
        second = {} if order == 1 else {"names": result.names, "hessian": result.hessian}
        show(to_json(_inputs(model, state, chosen) | first | second))
    else:
        show(result)
        notes = [*_describe(model_file, model, state, chosen), describe_regime(model, state)]
        show("\n".join(notes))


def simulate(
    context: typer.Context,
    model_file: flags.ModelFile = None,
    *,
    contract_flags: contracts.ContractFlags,
    paths: flags.Paths = 200_000,
    seed: flags.Seed = 0,
    scheme: flags.Scheme = "qe",
    steps_per_year: Annotated[float | None, flag("By default 252 or more.")] = None,
    state_flags: StateFlags,
    json: flags.Json = False,
) -> None:
    """Check the formula against Monte Carlo."""
    model, state = load_market(model_file, state_flags)
    chosen = contracts.choose(context, contract_flags)
    stepping: dict[str, Any] = {"scheme": scheme, "steps_per_year": steps_per_year}
    with progress_bar("simulating") as update:
        estimate: Any = jp.simulate_price if chosen.is_option else jp.simulate_strike
        result = estimate(model, state, chosen.contract, paths, seed, progress=update, **stepping)
        formula = None
        # Simulation is also the way to price what the formula refuses.
        with suppress(ResolutionError):
            formula = chosen.formula(model, state, jp.Numerics("closed_form"))
    if json:
        show(to_json(_inputs(model, state, chosen) | result._asdict() | {"formula": formula}))
        return
    rows = [
        ("Monte Carlo", f"{result.value:.4f}", f"{result.standard_error:.4f}"),
        ("formula", "out of reach" if formula is None else f"{formula:.4f}", ""),
    ]
    notes = [
        f"{paths:,} paths of {result.steps:,} {scheme} steps.",
        *_describe(model_file, model, state, chosen),
        describe_regime(model, state),
    ]
    headings = ("method", chosen.contract.unit, "standard error")
    show(ReportTable(chosen.title, headings, "lrr", rows, notes))


def _numerics(riccati: Any, rtol: float) -> "jp.Numerics":
    return jp.Numerics(riccati, rtol)


def _inputs(model: "jp.Model", state: "jp.State", chosen: contracts.Chosen) -> dict[str, Any]:
    return {"swap": chosen.as_dict()} | market_as_dict(model, state)


def _describe(
    model_file: Path | None, model: "jp.Model", state: "jp.State", chosen: contracts.Chosen
) -> list[str]:
    return [chosen.describe(), describe_market(model_file, model, state)]
