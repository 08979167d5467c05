"""Prices of options and futures."""

from jaxpricer.contracts.options import Option, VixFuture
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.numerics.shapes import Batch
from jaxpricer.pricing.engine.formula import evaluate
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.validation import Numbers, check_type


def option_price(
    model: Model,
    state: State,
    option: Option,
    numerics: Numerics | None = None,
    *,
    spot: Numbers = None,
) -> Batch:
    """Today's price of an option, discounted along the path of the short rate.

    Price a whole surface of European or VIX options in one call, which costs little more than its
    longest option. Each strike of a `VarianceOption` is priced on its own.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        option: A `EuropeanOption`, `VixOption` or `VarianceOption`. Its arrays broadcast.
        numerics: A `Numerics`. The default solver is the closed form.
        spot: Today's price of the underlying. Only a `EuropeanOption` takes it.

    Returns:
        For a European, the units of `spot`, to within `numerics.rtol / 10` of the spot. For a VIX
        option, index points to within `100 numerics.rtol`. For an option on variance, variance
        points, with the accuracy of a cap in `fair_strike`.

    Raises:
        InputError: For invalid input. Under `jit` or `vmap` that entry is NaN instead.
        ResolutionError: If the tolerance cannot be met. The entry is then NaN.

    Example:
        >>> import jaxpricer as jp
        >>> calls = jp.EuropeanOption(strike=[74.1, 100.0], maturity=1.0)
        >>> print(jp.option_price(*jp.paper_example(), calls, spot=100.0).round(4))
        [30.189  11.4014]
    """
    check_type("option", option, Option)
    return evaluate(model, state, option, numerics, spot)


def vix_future(
    model: Model, state: State, maturity: Numbers, numerics: Numerics | None = None
) -> Batch:
    """The price of a VIX future, which is the expected VIX at its maturity.

    (VIX / 100)^2 is the mean, over the next 30 days, of v + w + 2 intensity (k - mean). Here w is
    any second variance, and k is `Jumps.mean_return`.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        maturity: In years, or an array of them. Zero gives today's VIX.
        numerics: A `Numerics`. The default solver is the closed form.

    Returns:
        Index points, undiscounted. Accuracy and errors are as in `option_price`.

    Example:
        >>> import jaxpricer as jp
        >>> print(jp.vix_future(*jp.paper_example(), maturity=[0, 0.5]).round(2))
        [22.36 22.1 ]
    """
    return evaluate(model, state, VixFuture(maturity), numerics)
