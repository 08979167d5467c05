"""A model's implied volatilities."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxpricer.contracts.contract import YEARS
from jaxpricer.contracts.options import EuropeanOption, VixOption
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.plots.axes import labelled_axis
from jaxpricer.pricing.options.prices import vix_future
from jaxpricer.pricing.options.smiles import model_smile
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import POSITIVE, checked

Maturities = float | Sequence[float] | np.ndarray

_POINTS = 40


def smile(
    model: Model,
    state: State,
    maturities: Maturities = (1 / 12, 0.25, 1.0),
    ax: Axes | None = None,
    spot: float = 100.0,
) -> Axes:
    """A model's implied volatility against strike, with a line for each maturity.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        maturities: In years.
        ax: Where to draw. By default, a new figure.
        spot: Today's price, which sets the scale of the strikes.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> ax = jp.plots.smile(model.replace(sigma=0.6), state)
    """
    years = _column(maturities, state)
    at_spot = model_smile(model, state, EuropeanOption(spot, years), spot)
    deviation = np.nan_to_num(at_spot.volatility / 100, nan=0.2) * np.sqrt(years)
    strikes = at_spot.forward * np.exp(np.minimum(deviation, 0.5) * np.linspace(-3, 2, _POINTS))
    return _draw(model, state, EuropeanOption(strikes, years), spot, ax, "strike")


def vix_smile(
    model: Model, state: State, maturities: Maturities = (1 / 12, 0.25, 0.5), ax: Axes | None = None
) -> Axes:
    """The implied volatility of options on the VIX, with a line for each maturity.

    Args:
        model, state, maturities, ax: As in `smile`.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> ax = jp.plots.vix_smile(model.replace(sigma=0.6), state)
    """
    years = _column(maturities, state)
    strikes = np.asarray(vix_future(model, state, years)) * np.geomspace(0.6, 3, _POINTS)
    return _draw(model, state, VixOption(strikes, years), None, ax, "VIX strike")


def _column(maturities: Maturities, state: State) -> np.ndarray:
    if np.ndim(state.variance):
        raise InputError("state is a batch, but a plot takes one state")
    return np.reshape(
        checked("maturities", checked("maturities", maturities, YEARS), POSITIVE), (-1, 1)
    )


def _draw(
    model: Model,
    state: State,
    options: EuropeanOption | VixOption,
    spot: float | None,
    ax: Axes | None,
    label: str,
) -> Axes:
    volatilities = model_smile(model, state, options, spot).volatility
    ax = labelled_axis(ax, label, "implied volatility (points)")
    for strikes, line, years in zip(options.strike, volatilities, options.maturity, strict=True):
        ax.plot(strikes, line, label=f"{years[0]:.3g}")
    ax.legend(title="years to expiry")
    return ax
