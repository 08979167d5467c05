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

    A `EuropeanOption` needs `spot`, and is within `numerics.rtol / 10` of it. A `VixOption` is in
    index points, within `100 numerics.rtol`. Arrays broadcast, and a whole surface in one call
    costs little more than its longest option. `numerics` defaults to the closed form.

    A `VarianceOption` is in variance points, with the accuracy and limits of a cap in
    `fair_strike`. Each of its strikes is priced on its own.

    Raises:
        InputError: For invalid input. Under `jit` or `vmap` that lane is NaN instead.
        ResolutionError: If the tolerance cannot be met. The lane is NaN.

    >>> import jaxpricer as jp
    >>> calls = jp.EuropeanOption(strike=[74.1, 100.0], maturity=1.0)
    >>> option_price(*jp.paper_example(), calls, spot=100.0).round(4).tolist()
    [30.189, 11.4014]
    """
    check_type("option", option, Option)
    return evaluate(model, state, option, numerics, spot)


def vix_future(
    model: Model, state: State, maturity: Numbers, numerics: Numerics | None = None
) -> Batch:
    """The expected VIX at `maturity`, undiscounted, in index points. Zero gives today's VIX.

    (VIX / 100)^2 is the mean, over the next 30 days, of v + w + 2 intensity (k - mean), with w any
    second variance and k the mean return of a jump. Accuracy and errors are as for `option_price`.
    """
    return evaluate(model, state, VixFuture(maturity), numerics)
