"""`log_likelihood`: the filter, as a function for the user's own optimiser or sampler."""

from typing import Any

import jax
from jaxtyping import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.dynamics.model import Model
from jaxpricer.estimation.filtering import run_filter
from jaxpricer.estimation.history import History, lay_out
from jaxpricer.estimation.parameters import Noise, Parameters, Premia
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.engine.checks import float64, prepare_model
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_type, nan_unless


def log_likelihood(
    model: Model,
    quotes: Quotes,
    closes: Closes | None = None,
    *,
    premia: Premia | None = None,
    noise: Noise | None = None,
    yields: Yields | None = None,
    labels: Any = None,
    calendar: str = DEFAULT_CALENDAR,
) -> Scalar:
    """The log density of a history, when the variances and the regime are hidden.

    It is a pure function of `model`, `premia` and `noise`, for `jax.jit`, `jax.grad` and
    `jax.vmap`. The data are laid out once, when it is traced. `estimate` maximises it.

    Args:
        model: The risk-neutral parameters, with one or two factors and no jumps.
        quotes: Strikes on many dates.
        closes: The index's closes on those dates.
        premia: `Premia`. By default the real world follows the model.
        noise: The quotes' `Noise`.
        yields: `Yields`, which observe the short rate.
        labels: The regime on each of the quotes' dates, as a sequence or by date.
        calendar: The exchange whose sessions count the time between dates.

    Returns:
        The log density of the strikes as decimal variances, the log returns, the zero rates and the
        labels. It is NaN for a traced parameter that is out of range.

    Example:
        >>> import jaxpricer as jp
        >>> model, _ = jp.paper_example()
        >>> days = ["2024-03-01", "2024-03-04", "2024-03-05"]
        >>> quotes = jp.Quotes(["1M", "1Y"], [[22, 23], [23, 23.2], [22.5, 23.1]], dates=days)
        >>> print(f"{jp.log_likelihood(model, quotes, noise=jp.Noise(quotes=0.02)):.1f}")
        13.2
    """
    parameters = prepared(model, premia or Premia(), noise or Noise())
    history = lay_out(quotes, closes, yields, labels, calendar, model.regime_names).history
    check_labels(history, model.regimes)
    return _log_likelihood(parameters, history)


def prepared(model: Model, premia: Premia, noise: Noise) -> Parameters:
    """Checked, and as a compiled function should get them."""
    model = prepare_model(model)
    if model.jumps is not None:
        raise InputError("the model has jumps, which the filter does not take")
    check_type("premia", premia, Premia)
    check_type("noise", noise, Noise)
    premia.check_if_rebuilt()
    noise.check_if_rebuilt()
    return Parameters(model, *jax.tree.map(float64, (premia, noise)))


def check_labels(history: History, regimes: int) -> None:
    if (highest := history.labels.max()) >= regimes:
        raise InputError(f"a label is {highest}, but the regimes are 0 to {regimes - 1}")


@compiled()
def _log_likelihood(parameters: Parameters, history: History) -> Array:
    model, premia, noise = parameters
    is_valid = model.is_valid() & premia.is_valid() & noise.is_valid()
    return nan_unless(is_valid, run_filter(parameters, history).log_likelihoods.sum())
