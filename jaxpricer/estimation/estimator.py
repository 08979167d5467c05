"""`estimate`: from the user's choices to an `Estimate`."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxpricer.estimation.coordinates import USUAL_RHO, Coordinates
from jaxpricer.estimation.history import Market, lay_out
from jaxpricer.estimation.likelihood import check_labels
from jaxpricer.estimation.result import Estimate
from jaxpricer.estimation.search import Objective, Progress, search
from jaxpricer.estimation.starts import origins
from jaxpricer.estimation.uncertainty import Uncertainty, uncertainty
from jaxpricer.market.by_date import RATE_WITHOUT_DATA
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    one_number,
    require_float64,
    untraced,
    whole_number,
)

FEWEST_DATES = 60
MOST_REGIMES = 10


@untraced("estimate", "log_likelihood can")
def estimate(
    quotes: Quotes,
    closes: Closes | None = None,
    regimes: int | None = None,
    factors: int = 1,
    *,
    yields: Yields | None = None,
    labels: Any = None,
    calendar: str = DEFAULT_CALENDAR,
    slowest: float = 0.2,
    starts: int = 4,
    seed: int = 0,
    max_steps: int = 300,
    progress: Progress | None = None,
) -> Estimate:
    """Estimate the model from a history, in which the variances and the regime are hidden.

    It maximises `log_likelihood`. Each date is linked to the next by the model's own dynamics, so
    the regimes last, and sigma, rho and the risk premia are estimated. To match one day's prices,
    use `calibrate`.

    Args:
        quotes: Strikes on at least 60 dates. Quotes and dates may be missing.
        closes: The index's closes over the same span. Rho and the forecasts' level need them.
        regimes: By default as many as the labels have, or else 3.
        factors: 2 adds a `second_factor`.
        yields: `Yields` over the same span. Alpha, beta, eta and the rate are then estimated too.
        labels: The regime on each of the quotes' dates, as a sequence or by date. It is then
            observed, as in the paper. A file's regime column is `quotes.labels`.
        calendar: The exchange whose sessions count the time between dates.
        slowest: The least kappa, and the least rate of leaving a regime, per year. Without it, real
            curves lead to a regime that is never left.
        starts: How many starting points to try.
        seed: For the random moves that make those starting points.
        max_steps: The most steps that the search may take, in each stage of each start.
        progress: Called after each step, with the stage and its log-likelihood.

    Returns:
        An `Estimate`. Check its `converged` and `warnings`, or print it.

    Example:
        >>> import jaxpricer as jp
        >>> import numpy as np
        >>> days = np.busday_offset("2023-01-02", np.arange(100))
        >>> moves = np.random.default_rng(0).normal(0, 0.4, (100, 1)).cumsum(axis=0)
        >>> quotes = jp.Quotes(["1M", "1Y"], [18, 21] + moves * [1, 0.4], dates=days)  # Synthetic.
        >>> found = jp.estimate(quotes, regimes=1, starts=1)
        >>> "rho" in found.not_identified  # There are no closes.
        True
    """
    require_float64()
    market = lay_out(quotes, closes, yields, labels, calendar)
    if len(quotes.dates) < FEWEST_DATES:
        raise InputError(
            f"there are quotes on {len(quotes.dates)} dates, but an estimate through time needs at "
            f"least {FEWEST_DATES}, and regimes need years. For so few, use calibrate"
        )
    history = market.history
    coordinates = Coordinates.for_history(
        history,
        _regime_count(regimes, market),
        whole_number("factors", factors, 1, 2),
        one_number("slowest", slowest, NON_NEGATIVE),
    )
    starts, seed = whole_number("starts", starts, 1, 1000), whole_number("seed", seed, 0, 2**53)
    points = origins(coordinates, history, starts, seed)
    objective = Objective(coordinates, history, centre=points[0])
    summit = search(objective, points, whole_number("max_steps", max_steps, 1, 10**6), progress)

    status = f"converged after {summit.steps} steps"
    if not summit.converged:
        status = f"not {status}: another promises {summit.promise:.2g} in log-likelihood"
    errors = uncertainty(objective, summit.point, market.names)
    model, premia, noise = jax.tree.map(_plain, coordinates.parameters(summit.point.position))
    second = model.second_factor and model.second_factor.replace()
    return Estimate(
        model=model.replace(second_factor=second, regime_names=market.names),
        premia=premia.replace(),
        noise=noise.replace(),
        standard_errors=errors.standard_errors if summit.converged else {},
        not_identified=errors.not_identified,
        at_bounds=errors.at_bounds,
        converged=summit.converged,
        status=status,
        _free=tuple(errors.standard_errors),
        _remarks=tuple(_remarks(coordinates, errors, quotes.labels is not None and labels is None)),
        _market=market,
    )


def _regime_count(regimes: int | None, market: Market) -> int:
    labelled = len(market.names or ()) or int(market.history.labels.max()) + 1
    count = whole_number(
        "regimes", (labelled or 3) if regimes is None else regimes, 1, MOST_REGIMES
    )
    if market.names and count != labelled:
        raise InputError(f"regimes is {count}, but the labels name {labelled}")
    check_labels(market.history, count)
    return count


def _plain(leaf: Any) -> Any:
    return leaf if np.ndim(leaf) else float(leaf)


def _remarks(coordinates: Coordinates, errors: Uncertainty, ignores_labels: bool) -> Iterator[str]:
    if not coordinates.has_returns:
        yield (
            f"No closes were given. So rho is held at {USUAL_RHO}, and the forecasts are on the "
            "quotes' scale, which usually lies above realised variance."
        )
    if not coordinates.yield_knots:
        yield f"No yields were given, so the rate is held at {RATE_WITHOUT_DATA}."
    if ignores_labels:
        yield "The quotes' regime labels were not used. To use them, give labels (--labels)."
    if errors.at_bounds:
        yield (
            f"What is marked at lower bound would be slower than {coordinates.slowest:g} a year "
            "if slowest (--slowest) allowed it."
        )
    if errors.not_identified:
        yield "The data leave open what is marked not identified: other values fit about as well."
