"""`calibrate`: from the user's choices to a `Fit`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import optax

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.fitting.coordinates import Bounds
from jaxpricer.fitting.data import observe
from jaxpricer.fitting.descent import shortfall
from jaxpricer.fitting.diagnostics import diagnose
from jaxpricer.fitting.fitted import fitted_fields
from jaxpricer.fitting.interpolation import confirmed, interpolated
from jaxpricer.fitting.interruption import FitInterrupted
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.options.selection import Chains, select
from jaxpricer.fitting.options.settings import OptionSettings
from jaxpricer.fitting.problem import Problem
from jaxpricer.fitting.result import Fit
from jaxpricer.fitting.search import Search
from jaxpricer.fitting.states import as_state
from jaxpricer.market.by_date import regime_labels
from jaxpricer.market.curves import YIELD_KINDS, Quotes, Yields
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.pricing.engine.checks import chosen, prepare_model
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.support.clock import CALENDAR_DAYS, TRADING_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.interrupts import noting_interrupts
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    check_choice,
    check_type,
    one_number,
    require_float64,
    untraced,
    whole_number,
)

Assignment = Literal["probabilities", "best", "labels"]

# The bounds that are tried on a stray theta, narrowest first: how far they reach beyond the quotes
# as a ratio of volatilities, and the factor by which they may raise the error.
_THETA_LIMITS = ((1.0, 1.1), (2.0, 3.0))
_NO_ERROR = 1e-3  # Volatility points.


@untraced("calibrate", "For derivatives to the quotes, use fit.quote_sensitivities")
def calibrate(
    quotes: Quotes | None = None,
    regimes: int | None = None,
    *,
    options: Chains = None,
    vix_options: Chains = None,
    vix_futures: VixFutures | None = None,
    jumps: bool | None = None,
    factors: int | None = None,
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
    """Fit a model to variance swap strikes, index options, VIX options or VIX futures.

    It minimises the weighted squared errors, in volatility points. All dates share the parameters,
    and each has its own state. Give at least one market, in any mix. Most fits need no more than
    that and the kind of model, which is `regimes`, `jumps` and `factors`.

    Args:
        quotes: Strikes on one date or many, as `Quotes`.
        regimes: By default as many as `initial` or the labels have, or else 3.
        options: A `Chain` on the index, or one for each date. Its replicated strikes are fitted
            too.
        vix_options: A `Chain` on the VIX.
        vix_futures: `VixFutures`. If there are options, they are used on those dates only.
        jumps: Whether the model has jumps. By default, as `initial` does.
        factors: 2 adds a `second_factor`, with its own variance on each date. By default as many
            as `initial` has, or else 1.
        settings: `OptionSettings`, the filters and weights for options and futures.
        yields: `Yields` on the same dates. They free alpha, beta, eta and each date's rate.
        initial: The `Model` to start from, and the value of every held parameter. It fixes the
            regimes' order. A fit to options or futures stays near it, unless the quotes insist.
        initial_state: The start of every date's state, and the value of its held parts.
        free: Fields such as "theta" or entries such as "generator[0,1]". By default kappa, theta
            and the generator, and what yields, options and jumps add. With `()` only the states
            are fitted.
        hold: Parts of the state to keep at `initial_state`. They are "variance",
            "second_variance", "rate" and "regime".
        bounds: (low, high) by field or entry, in place of the defaults. By default a fit to strikes
            alone keeps theta near its quotes, unless they insist.
        weights: The weight of each quote's squared error, in place of 1 or of 1 / spread^2.
        yield_weight: The weight of a yield's squared error, with the yield in percent.
        assignment: How each date gets its regime. It is "probabilities" (the default), the single
            "best" regime, or given "labels". Probabilities come back as 0 and 1 where single
            regimes fit a history as well.
        labels: A regime for each date, as a sequence or by date. By default `quotes.labels`.
        optimizer: An optax optimiser, to go first from each start. By default the whole descent
            is by damped Gauss-Newton steps.
        polish: Follow `optimizer` with those steps, which end fast and can reach a bound.
        starts: How many starting points to try. By default 4, or 1 if quotes are too few to
            choose among them. With options it is 6, or `initial` alone.
        seed: For the random moves that make those starting points.
        max_steps: The most steps that the search may take, in each stage of each start.
        numerics: A `Numerics`, which sets the solver and its tolerance.
        progress: Called after each step with the stage and the weighted root-mean-square error.

    Returns:
        A `Fit`. Check its `converged` and `warnings`, or print it.

    Raises:
        FitInterrupted: On Ctrl-C. It is a `KeyboardInterrupt` that holds the best model so far.

    Example:
        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["1M", "3M", "6M", "1Y", "2Y"], [16.2, 18.3, 20.6, 21.8, 23.4])
        >>> fit = jp.calibrate(quotes, regimes=1)
        >>> print(f"kappa is {fit.model.kappa:.1f}, and the strikes are missed by {fit.rmse:.2f}")
        kappa is 3.4, and the strikes are missed by 0.20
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
    if initial is not None:
        prepare_model(initial)
    assignment = assignment or ("probabilities" if labels is None else "labels")
    check_choice("assignment", assignment, ("probabilities", "best", "labels"))

    free, hold = None if free is None else _names(free), _names(hold)
    starts_with_varied_rates = initial is not None and np.ptp(initial.beta) > 0
    rates_vary = yields is not None or "beta" in str(free) or starts_with_varied_rates
    settings, quote_dates = settings or OptionSettings(), getattr(quotes, "dates", None)
    listed = select(options, vix_options, vix_futures, quote_dates, settings, rates_vary)
    data, names = observe(quotes, yields, listed.dates), initial and initial.regime_names
    if assignment == "labels":
        labels = getattr(quotes, "labels", None) if labels is None else labels
        labels, names = regime_labels(data.dates, len(data.strikes), labels, names)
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
        factors=None if factors is None else whole_number("factors", factors, 1, 2),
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
        stickiness=settings.stickiness,
    )

    max_steps = whole_number("max_steps", max_steps, 0, 10**6)
    search = Search(optimizer, polish or optimizer is None, max_steps, progress)
    try:
        with noting_interrupts(search.stop):
            objective, point, remarks = _solve_near_the_quotes(problem, search, starts, seed)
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
        model = objective.space.model(point.w)
        last_date = None if data.dates is None else data.dates[-1]
        state = as_state(point.days.state[-1], model.vector_shape, last_date)
        raise FitInterrupted(model, state, error) from None


def _solve_near_the_quotes(
    problem: Problem, search: Search, starts: int | None, seed: int
) -> tuple[Objective, Point, list[str]]:
    """Solve, and again within bounds if a theta strays far from the quotes for little gain.

    Strikes see only a regime's theta times its chance. So a huge theta with a tiny chance fits
    about as well as a plausible one, but it ruins every price that is not linear in variance.
    """
    objective, point, remarks = _solve(problem, search, starts, seed)
    thetas, error = objective.space.model(point.w).theta, objective.error(point)
    widest = problem.theta_bounds(objective, reach=_THETA_LIMITS[-1][0])
    if widest is None or widest[0] <= thetas.min() <= thetas.max() <= widest[1]:
        return objective, point, remarks
    for reach, growth in _THETA_LIMITS:
        bounds = problem.theta_bounds(objective, reach)
        assert bounds is not None
        bounded = replace(problem, bounds={**problem.bounds, "theta": bounds})
        near, optimum, own_remarks = _solve(bounded, search, starts, seed)
        if near.error(optimum) <= growth * error + _NO_ERROR:
            remark = (
                f"Each theta is kept from {bounds[0]:.4g} to {bounds[1]:.4g}, which the quotes "
                f"support. With bounds of 0 to 10 (--bound theta=0:10) the error is {error:.4f}."
            )
            return near, optimum, [*own_remarks, remark]
    return objective, point, remarks


def _solve(
    problem: Problem, search: Search, starts: int | None, seed: int
) -> tuple[Objective, Point, list[str]]:
    objective = problem.objective()
    quoted = objective.instruments
    objective = replace(objective, instruments=interpolated(quoted, objective.numerics.rtol))
    origins = problem.origins(objective, starts, seed)
    stickiness = problem.stickiness if problem.is_refit and len(origins) == 1 else 0.0
    objective, point = search.run(objective, origins, stickiness)
    if not problem.fixes_the_order and objective.space.start.regimes > 1:
        objective, point = _ordered_by_theta(objective, point)
    return confirmed(search, objective, point, quoted)


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _ordered_by_theta(objective: Objective, point: Point) -> tuple[Objective, Point]:
    """Renumber the regimes by rising theta, so that equal fits read the same."""
    order = np.argsort(objective.space.model(point.w).theta, kind="stable")
    columns = objective.space.state_columns(order)
    space, w = objective.space.relabelled(point.w, order)
    days = objective.days._replace(anchor=objective.days.anchor[:, columns])
    objective = replace(objective, space=space, days=days)
    return objective, objective.at(w, point.days.state[:, columns])


def _fit(
    problem: Problem, objective: Objective, point: Point, steps: int, remarks: list[str]
) -> Fit:
    """Judge convergence at the optimum, and gather what the user sees."""
    gap = shortfall(objective, point)
    unsettled = np.count_nonzero(~point.days.settled)
    converged = gap < objective.tolerance and not unsettled
    status = f"converged after {steps} steps"
    if gap >= objective.tolerance:
        status = f"not converged after {steps} steps: another promises {gap:.1e} of the loss"
    elif unsettled:
        status = f"not converged: the state is unsettled on {unsettled} dates"
    data, yields, diagnostics = problem.data, problem.yields, diagnose(objective, point, converged)
    return Fit(
        **fitted_fields(objective, point, problem.quotes, data.dates),
        yields=yields and replace(yields, values=data.yields, dates=data.dates),
        free=tuple(objective.space.names),
        **diagnostics._asdict(),
        fitted_per_date=_fitted_per_date(objective),
        converged=converged,
        status=status,
        notes=(*_notes(problem, objective, bool(diagnostics.not_identified)), *remarks),
        own_dates=data.dates,
    )


def _fitted_per_date(objective: Objective) -> int:
    factors, probabilities = np.split(objective.movable.any(axis=0), [objective.space.factors])
    free_probabilities = max(probabilities.sum() - 1, 0)  # They add up to one.
    picked_regimes = objective.pick_best and len(probabilities) > 1
    return int(factors.sum() + free_probabilities + picked_regimes)


def _notes(problem: Problem, objective: Objective, is_open: bool) -> Iterable[str]:
    quotes, yields = problem.quotes, problem.yields
    if quotes is not None:
        yield from quotes.notes
        yield _how_quotes_are_taken(quotes, objective.space.start)
    yield from problem.listed.notes
    if objective.markets:
        yield "Each expiry is fitted at its own forward and discount."
    if yields is None and objective.markets:
        yield "No yields were given, so the rates and the dividend yield are held."
    elif yields is None:
        yield (
            "Strikes barely see alpha, beta, eta or the short rate, and no yields were given. "
            f"The rate is held at {objective.days.anchor[-1, objective.space.factors - 1]:g}."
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
    if objective.tether:
        yield (
            "The parameters stay near initial unless the quotes insist. To use it as a mere "
            "start, set stickiness=0 (--setting)."
        )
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
