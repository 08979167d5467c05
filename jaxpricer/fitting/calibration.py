"""`calibrate`: from the user's choices to a `Fit`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import optax

from jaxpricer.dynamics.model import MAX_REGIMES, Model
from jaxpricer.dynamics.state import State
from jaxpricer.fitting.coordinates import (
    STRIKE_PARAMETERS,
    YIELD_PARAMETERS,
    Bounds,
    make_space,
)
from jaxpricer.fitting.data import (
    STATE_PARTS,
    aligned_yields,
    default_start,
    make_days,
    quote_weights,
    regime_labels,
)
from jaxpricer.fitting.descent import TOLERANCE, shortfall
from jaxpricer.fitting.diagnostics import diagnose, spare_quotes
from jaxpricer.fitting.instruments import make_instruments
from jaxpricer.fitting.interpolation import confirmed, interpolated
from jaxpricer.fitting.objective import Objective, Point
from jaxpricer.fitting.result import Fit, split_by_market
from jaxpricer.fitting.search import Search
from jaxpricer.market.curves import KINDS, Quotes, Yields
from jaxpricer.pricing.dispatch import chosen, prepare_model, prepare_one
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
    quotes: Quotes,
    regimes: int | None = None,
    *,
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

    Args:
        regimes: By default as many as `initial` or the labels have, or else 3.
        yields: Curves on the same dates. They free alpha, beta, eta and each date's rate.
        initial: The start, and the value of every held parameter. It fixes the regimes' order.
        initial_state: The start of every date's state, and the value of its held parts.
        free: Fields such as "theta" or entries such as "generator[0,1]". By default kappa, theta
            and the generator, and those that yields free. With `()` only the states are fitted.
        hold: Parts of the state to keep at `initial_state`: "variance", "rate", "regime".
        bounds: (low, high) by field or entry, in place of the wide defaults.
        weights: On each quote's squared error, in place of 1 or of 1 / spread^2.
        yield_weight: On a yield's squared error in percent.
        assignment: "probabilities" (the default), the single "best" regime, or given "labels".
            Probabilities come back as 0 and 1 where single regimes fit a history as well.
        labels: A regime for each date, as a sequence or by date. By default `quotes.labels`.
        optimizer: Any optax optimiser, in place of L-BFGS.
        polish: Finish with trust-region least squares.
        starts: The start and seeded moves from it. By default 4, or 1 if quotes are too few to
            choose among them.
        max_steps: For each stage of each start.
        progress: Called after each step with the stage and the weighted root-mean-square error.
    """
    require_float64()
    check_type("quotes", quotes, Quotes)
    if yields is not None:
        check_type("yields", yields, Yields)
    if initial is not None:
        prepare_model(initial)
    assignment = assignment or ("probabilities" if labels is None else "labels")
    check_choice("assignment", assignment, ("probabilities", "best", "labels"))
    names = None if initial is None else initial.regime_names
    if assignment == "labels":
        labels, names = regime_labels(quotes, labels, names)
    elif labels is not None:
        raise InputError(f"labels are given, but assignment is {assignment!r}")
    regimes = _regime_count(regimes, initial, labels, names)

    rates = aligned_yields(quotes, yields)
    start = (initial or default_start(quotes, rates, regimes, labels)).replace(regime_names=names)
    if free is None:
        free = STRIKE_PARAMETERS + (() if yields is None else YIELD_PARAMETERS)
    free, hold, bounds = _names(free), _names(hold), bounds or {}
    for part in hold:
        check_choice("a held part of the state", part, STATE_PARTS)
    if hold and initial_state is None:
        raise InputError("hold needs initial_state, for the values to hold")
    space = make_space(start, set(free) - set(STATE_PARTS), bounds, initial is not None)

    pick_best = assignment == "best" and "regime" not in hold
    days = make_days(
        quotes,
        rates,
        regimes,
        quote_weights(quotes, weights),
        one_number("yield_weight", yield_weight, NON_NEGATIVE),
        labels,
        None if initial_state is None else prepare_one(start, initial_state)[1],
        (*hold, "regime") if pick_best else hold,
    )
    quoted, numerics = make_instruments(quotes, yields), chosen(numerics)
    instruments = interpolated(quoted, numerics.rtol)
    objective = Objective(space, instruments, days, quotes.returns, numerics, pick_best)

    if starts is None:
        starts = 4 if spare_quotes(objective) > 0 else 1
    search = Search(optimizer, polish, whole_number("max_steps", max_steps, 0, 10**6), progress)
    objective, point = search.run(
        objective, whole_number("starts", starts, 1, 1000), whole_number("seed", seed, 0, 2**53)
    )
    order_is_fixed = any("[" in name for name in (*free, *bounds)) or "regime" in hold
    if initial is None and labels is None and not order_is_fixed:
        objective, point = _ordered_by_theta(objective, point)
    objective, point, remarks = confirmed(search, objective, point, quoted)

    if yields is not None:
        yields = replace(yields, values=rates, dates=quotes.dates)
    return _fit(objective, point, quotes, yields, search.steps, remarks)


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _regime_count(
    regimes: int | None, initial: Model | None, labels: np.ndarray | None, names: Any
) -> int:
    implied = initial.regimes if initial else len(names) if names else None
    if regimes is None:
        regimes = implied or (3 if labels is None else int(labels.max()) + 1)
    regimes = whole_number("regimes", regimes, 1, MAX_REGIMES)
    if implied not in (None, regimes):
        source = "initial has" if initial else "the labels name"
        raise InputError(f"regimes is {regimes}, but {source} {implied}")
    if labels is not None and labels.max() >= regimes:
        raise InputError(f"a label is {labels.max()}, but the regimes are 0 to {regimes - 1}")
    return regimes


def _ordered_by_theta(objective: Objective, point: Point) -> tuple[Objective, Point]:
    """Renumber the regimes by rising theta, so that equal fits read the same."""
    order = np.argsort(objective.space.model(point.w).theta, kind="stable")
    columns = [0, 1, *(2 + order)]
    space, w = objective.space.relabelled(point.w, order)
    days = objective.days._replace(anchor=objective.days.anchor[:, columns])
    objective = replace(objective, space=space, days=days)
    return objective, objective.at(w, point.days.state[:, columns])


def _fit(
    objective: Objective,
    point: Point,
    quotes: Quotes,
    yields: Yields | None,
    steps: int,
    remarks: list[str],
) -> Fit:
    """Judge convergence at the optimum, and gather what the user sees."""
    states, gap = point.days.state, shortfall(objective, point)
    unsettled = np.count_nonzero(~point.days.settled)
    converged = gap < TOLERANCE and not unsettled
    status = f"converged after {steps} steps"
    if gap >= TOLERANCE:
        status = f"not converged after {steps} steps: another promises {gap:.1e} of the loss"
    elif unsettled:
        status = f"not converged: the state is unsettled on {unsettled} dates"
    fitted, fitted_yields = split_by_market(objective, quotes, point.days.fitted)
    diagnostics = diagnose(objective, point, converged)
    movable = objective.days.movable.any(axis=0)
    return Fit(
        model=objective.space.model(point.w),
        states=State(states[:, 0], states[:, 1], states[:, 2:]),
        quotes=quotes,
        fitted=fitted,
        yields=yields,
        fitted_yields=None if yields is None else fitted_yields,
        free=tuple(objective.space.names),
        **diagnostics._asdict(),
        fitted_per_date=int(movable.sum() - movable[2:].any())
        + (objective.pick_best and len(movable) > 3),
        converged=converged,
        status=status,
        notes=(*_notes(objective, quotes, yields, bool(diagnostics.not_identified)), *remarks),
        optimum=(objective, point),
    )


def _notes(
    objective: Objective, quotes: Quotes, yields: Yields | None, is_open: bool
) -> Iterable[str]:
    yield from quotes.notes
    # From an exchange with many holidays to one that never closes.
    fewest, most = (days * quotes.maturities for days in (0.9 * TRADING_DAYS, CALENDAR_DAYS))
    is_daily = np.all((quotes.observations >= fewest - 1) & (quotes.observations <= most + 1))
    yield f"Quotes are taken as swaps on {'daily ' * int(is_daily)}{quotes.returns} returns."
    if yields is None:
        yield (
            "Strikes barely see alpha, beta, eta or the short rate, and no yields were given. "
            f"The rate is held at {objective.days.anchor[-1, 1]:g}."
        )
    else:
        yield from yields.notes
        yield f"Yields are taken as {KINDS[yields.kind]}."
        if negative := np.count_nonzero(yields.values < 0):
            yield (
                f"{negative} yields are negative (down to {np.nanmin(yields.values):g}%). A CIR "
                "rate cannot go below zero, so the model cannot reach them."
            )
        if bare := np.count_nonzero(np.isnan(yields.values).all(axis=1)):
            yield f"{bare} dates have no yields; their rate is not fitted."
    if objective.pick_best:
        yield "Each date is given the single regime that fits it best."
    if is_open:
        yield "The data leave open what is marked not identified: other values fit about as well."
