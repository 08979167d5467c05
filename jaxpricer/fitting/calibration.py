"""`calibrate`: from the user's choices to a `Fit`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import optax

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.fitting.coordinates import Bounds
from jaxpricer.fitting.data import observe, regime_labels
from jaxpricer.fitting.descent import shortfall
from jaxpricer.fitting.diagnostics import diagnose
from jaxpricer.fitting.interpolation import confirmed, interpolated
from jaxpricer.fitting.interruption import FitInterrupted, noting_interrupts
from jaxpricer.fitting.objective import Objective, Point
from jaxpricer.fitting.options.markets import REPLICATED
from jaxpricer.fitting.options.selection import Chains, OptionSettings, select
from jaxpricer.fitting.problem import Problem
from jaxpricer.fitting.result import Fit, split_by_market
from jaxpricer.fitting.search import Search
from jaxpricer.market.curves import YIELD_KINDS, Quotes, Yields
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.pricing.engine.checks import chosen, prepare_model
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.clock import CALENDAR_DAYS, TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    check_choice,
    check_type,
    one_number,
    require_float64,
    whole_number,
)

Assignment = Literal["probabilities", "best", "labels"]


def calibrate(
    quotes: Quotes | None = None,
    regimes: int | None = None,
    *,
    options: Chains = None,
    vix_options: Chains = None,
    vix_futures: VixFutures | None = None,
    jumps: bool | None = None,
    settings: OptionSettings | None = None,
    yields: Yields | None = None,
    initial: Model | None = None,
    initial_state: State | None = None,
    free: Iterable[str] | None = None,
    hold: Iterable[str] = (),
    bounds: Bounds | None = None,
    weights: Any = None,
    yield_weight: float = 1.0,
    assignment: Assignment | None = None,
    labels: Any = None,
    optimizer: optax.GradientTransformation | None = None,
    polish: bool = True,
    starts: int | None = None,
    seed: int = 0,
    max_steps: int = 300,
    numerics: Numerics = CLOSED_FORM,
    progress: Callable[[str, float], None] | None = None,
) -> Fit:
    """Fit shared parameters, and a state for each date, by least squares in volatility points.

    Give quotes, options, VIX options or VIX futures, in any mix.

    Args:
        regimes: By default as many as `initial` or the labels have, or else 3.
        options: A chain on the index, or one for each date. Its replicated strikes are fitted too.
        jumps: Whether the model has jumps. By default, as `initial` does.
        settings: The filters and weights for options and futures.
        yields: Curves on the same dates. They free alpha, beta, eta and each date's rate.
        initial: The start, and the value of every held parameter. It fixes the regimes' order.
        initial_state: The start of every date's state, and the value of its held parts.
        free: Fields such as "theta" or entries such as "generator[0,1]". By default kappa, theta
            and the generator, and what yields, options and jumps add. With `()` only the states
            are fitted.
        hold: Parts of the state to keep at `initial_state`: "variance", "rate", "regime".
        bounds: (low, high) by field or entry, in place of the wide defaults.
        weights: On each quote's squared error, in place of 1 or of 1 / spread^2.
        yield_weight: On a yield's squared error in percent.
        assignment: "probabilities" (the default), the single "best" regime, or given "labels".
            Probabilities come back as 0 and 1 where single regimes fit a history as well.
        labels: A regime for each date, as a sequence or by date. By default `quotes.labels`.
        optimizer: Any optax optimiser, to go first from each start. By default the whole descent
            is by damped Gauss-Newton steps.
        polish: Follow `optimizer` with those steps, which end fast and can reach a bound.
        starts: The start and seeded moves from it. By default 4, or 1 if quotes are too few to
            choose among them. With options, seven kinds of model, or `initial` alone.
        max_steps: For each stage of each start.
        progress: Called after each step with the stage and the weighted root-mean-square error.

    Raises:
        FitInterrupted: On Ctrl-C. It is a `KeyboardInterrupt` that holds the best model so far.
    """
    require_float64()
    optional = {"quotes": (quotes, Quotes), "yields": (yields, Yields), "jumps": (jumps, bool)}
    for name, (value, kind) in optional.items():
        if value is not None:
            check_type(name, value, kind)
    if all(given is None for given in (quotes, options, vix_options, vix_futures)):
        raise InputError(
            "there is nothing to fit. Give quotes, options, vix_options or vix_futures"
        )
    if initial is not None and prepare_model(initial).second_factor is not None:
        raise InputError("initial has a second_factor, but calibrate fits one variance factor only")
    assignment = assignment or ("probabilities" if labels is None else "labels")
    check_choice("assignment", assignment, ("probabilities", "best", "labels"))

    free, hold = None if free is None else _names(free), _names(hold)
    rates_vary = (
        yields is not None
        or "beta" in str(free)
        or (initial is not None and np.ptp(initial.beta) > 0)
    )
    settings, quote_dates = settings or OptionSettings(), getattr(quotes, "dates", None)
    listed = select(options, vix_options, vix_futures, quote_dates, settings, rates_vary)
    data, names = observe(quotes, yields, listed.dates), initial and initial.regime_names
    if assignment == "labels":
        labels, names = regime_labels(
            data, getattr(quotes, "labels", None) if labels is None else labels, names
        )
    elif labels is not None:
        raise InputError(f"labels are given, but assignment is {assignment!r}")
    wants_best = assignment == "best" and "regime" not in hold
    problem = Problem(
        quotes=quotes,
        yields=yields,
        listed=listed,
        data=data,
        regimes=regimes,
        jumps=jumps,
        initial=initial,
        initial_state=initial_state,
        free=free,
        hold=hold,
        bounds=bounds or {},
        weights=weights,
        yield_weight=one_number("yield_weight", yield_weight, NON_NEGATIVE),
        labels=labels,
        names=names,
        pick_best=wants_best and not listed.markets,
        numerics=chosen(numerics),
    )

    max_steps = whole_number("max_steps", max_steps, 0, 10**6)
    search = Search(optimizer, polish or optimizer is None, max_steps, progress)
    try:
        with noting_interrupts(search.stop):
            objective, point, remarks = _solve(problem, search, starts, seed)
            if wants_best and listed.markets:
                certain = problem.with_certain_regimes(objective, point.w, point.days.state)
                objective, point, remarks = _solve(certain, search, 1, seed)
                remarks.append(
                    "Each date is held in the regime that a fit with probabilities found likeliest."
                )
            return _fit(problem, objective, point, search.steps, remarks)
    except KeyboardInterrupt:
        if search.best is None:
            raise
        _, error, objective, point = search.best
        variance, rate, *chances = point.days.state[-1]
        model = objective.space.model(point.w)
        raise FitInterrupted(model, State(variance, rate, chances), error) from None


def _solve(
    problem: Problem, search: Search, starts: int | None, seed: int
) -> tuple[Objective, Point, list[str]]:
    objective = problem.objective()
    quoted = objective.instruments
    objective = replace(objective, instruments=interpolated(quoted, objective.numerics.rtol))
    objective, point = search.run(objective, problem.origins(objective, starts, seed))
    if not problem.fixes_the_order and objective.space.start.regimes > 1:
        objective, point = _ordered_by_theta(objective, point)
    return confirmed(search, objective, point, quoted)


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _ordered_by_theta(objective: Objective, point: Point) -> tuple[Objective, Point]:
    """Renumber the regimes by rising theta, so that equal fits read the same."""
    order = np.argsort(objective.space.model(point.w).theta, kind="stable")
    columns = [0, 1, *(2 + order)]
    space, w = objective.space.relabelled(point.w, order)
    days = objective.days._replace(anchor=objective.days.anchor[:, columns])
    objective = replace(objective, space=space, days=days)
    return objective, objective.at(w, point.days.state[:, columns])


def _fit(
    problem: Problem, objective: Objective, point: Point, steps: int, remarks: list[str]
) -> Fit:
    """Judge convergence at the optimum, and gather what the user sees."""
    states, gap = point.days.state, shortfall(objective, point)
    unsettled = np.count_nonzero(~point.days.settled)
    converged = gap < objective.tolerance and not unsettled
    status = f"converged after {steps} steps"
    if gap >= objective.tolerance:
        status = f"not converged after {steps} steps: another promises {gap:.1e} of the loss"
    elif unsettled:
        status = f"not converged: the state is unsettled on {unsettled} dates"
    data, quotes, yields = problem.data, problem.quotes, problem.yields
    fitted, fitted_yields = split_by_market(objective, data.strikes, point.days.fitted)
    fitted, diagnostics = fitted[data.quote_rows], diagnose(objective, point, converged)
    if objective.markets:
        exact = objective.market_values(point.w, is_exact=True)
        point = point._replace(markets=tuple(values for values, _ in exact))
    if quotes is None:
        quotes, fitted = _replicated(objective, point, data.dates)
    movable = np.asarray(objective.movable.any(axis=0))
    return Fit(
        model=objective.space.model(point.w),
        states=State(states[:, 0], states[:, 1], states[:, 2:]),
        quotes=quotes,
        fitted=fitted,
        yields=yields and replace(yields, values=data.yields, dates=data.dates),
        fitted_yields=None if yields is None else fitted_yields,
        free=tuple(objective.space.names),
        **diagnostics._asdict(),
        fitted_per_date=int(movable.sum() - movable[2:].any())
        + (objective.pick_best and len(movable) > 3),
        converged=converged,
        status=status,
        notes=(*_notes(problem, objective, bool(diagnostics.not_identified)), *remarks),
        optimum=(objective, point),
        own_dates=data.dates,
    )


def _replicated(objective: Objective, point: Point, dates: np.ndarray | None) -> tuple[Any, Any]:
    """The strikes that the chains replicate, as `Quotes` and the model's values. Or None twice."""
    found = [
        (market.date, round(maturity, 12), quoted, value)
        for market, values in zip(objective.markets, point.markets, strict=True)
        for kind, maturity, quoted, value in zip(
            market.rows.kind, market.rows.maturity, market.rows.quoted, values, strict=True
        )
        if kind == REPLICATED
    ]
    if not found:
        return None, None
    days, years, *strikes = np.array(found).T
    (days, rows), (years, columns) = (np.unique(x, return_inverse=True) for x in (days, years))
    grids = np.full((2, len(days), len(years)), np.nan)
    grids[:, rows, columns] = strikes
    dates = None if dates is None else dates[days.astype(int)]
    return Quotes(years, grids[0], dates=dates, observations=np.inf, log_contract=True), grids[1]


def _notes(problem: Problem, objective: Objective, is_open: bool) -> Iterable[str]:
    quotes, yields = problem.quotes, problem.yields
    if quotes is not None:
        yield from quotes.notes
        yield _how_quotes_are_taken(quotes, objective.space.start)
    yield from problem.listed.notes
    if objective.markets:
        yield "Each expiry is fitted at its own forward and discount, in calendar time."
    if yields is None and objective.markets:
        yield "No yields were given, so the rates and the dividend yield are held."
    elif yields is None:
        yield (
            "Strikes barely see alpha, beta, eta or the short rate, and no yields were given. "
            f"The rate is held at {objective.days.anchor[-1, 1]:g}."
        )
    else:
        values: Any = problem.data.yields
        yield from yields.notes
        yield f"Yields are taken as {YIELD_KINDS[yields.kind]}."
        if negative := np.count_nonzero(values < 0):
            yield (
                f"{negative} yields are negative (down to {np.nanmin(values):g}%). A CIR "
                "rate cannot go below zero, so the model cannot reach them."
            )
        if bare := np.count_nonzero(np.isnan(values).all(axis=1)):
            yield f"{bare} dates have no yields; their rate is not fitted."
    if objective.pick_best:
        yield "Each date is given the single regime that fits it best."
    if is_open:
        yield "The data leave open what is marked not identified: other values fit about as well."


def _how_quotes_are_taken(quotes: Quotes, model: Model) -> str:
    if quotes.log_contract and model.jumps is not None:
        return "Quotes are taken as prices of the log contract."
    # From an exchange with many holidays to one that never closes.
    fewest, most = (days * quotes.maturities for days in (0.9 * TRADING_DAYS, CALENDAR_DAYS))
    is_daily = np.all((quotes.observations >= fewest - 1) & (quotes.observations <= most + 1))
    return f"Quotes are taken as swaps on {'daily ' * int(is_daily)}{quotes.returns} returns."
