"""A model's option prices as implied volatilities, for reports and plots."""

from typing import NamedTuple

import numpy as np

from jaxpricer.contracts.options import EuropeanOption, VixOption
from jaxpricer.dynamics.black import implied_volatility
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.pricing.options.prices import option_price
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics

_MARGIN = 10  # A price within this many tolerances of a bound says nothing of its volatility.


class ModelSmile(NamedTuple):
    """Shaped like the options."""

    price: np.ndarray
    forward: np.ndarray
    volatility: np.ndarray  # In volatility points, or NaN.


def model_smile(
    model: Model,
    state: State,
    option: EuropeanOption | VixOption,
    spot: float | None,
    numerics: Numerics = CLOSED_FORM,
) -> ModelSmile:
    """Prices, and Black's volatilities at the model's own forward and discount, in one state."""
    strike, maturity, sign = np.broadcast_arrays(option.strike, option.maturity, option.signs)
    # A call struck at zero is the discounted forward, and parity then gives the discount.
    strikes = np.stack([strike, strike, 0 * strike], axis=-1)
    with_parity = type(option)(strikes, maturity[..., None], ["call", "put", "call"])
    prices = np.asarray(option_price(model, state, with_parity, numerics, spot=spot))
    call, put, underlying = np.moveaxis(prices, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        discount = (underlying - call + put) / strike
        forward = underlying / discount
    error = _MARGIN * numerics.rtol * (100 if spot is None else spot / 10)
    # Whether the price is far enough from both of its bounds to tell a volatility.
    tells = (np.minimum(call, put) > error) & (call < underlying - error)
    tells &= maturity > 0
    kind = np.where(call < put, "call", "put")  # The one that is out of the money.
    terms = (np.minimum(call, put), forward, strike, maturity, discount, kind)
    volatility = np.full(strike.shape, np.nan)
    volatility[tells] = 100 * np.asarray(implied_volatility(*(np.asarray(x)[tells] for x in terms)))
    return ModelSmile(call * (sign > 0) + put * (sign < 0), forward, volatility)
