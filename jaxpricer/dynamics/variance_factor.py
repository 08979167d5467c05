"""A second variance, an optional part of the model."""

from dataclasses import dataclass

import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import CORRELATION, NON_NEGATIVE, Numbers, as_numbers

RANGES = {"kappa": NON_NEGATIVE, "theta": NON_NEGATIVE, "sigma": NON_NEGATIVE, "rho": CORRELATION}


@dataclass(frozen=True, eq=False)
class VarianceFactor(Record):
    """A second variance w, which adds to the model's first.

    It is a Heston variance, independent of the regime, the rate and the first variance::

        dw = kappa (theta - w) dt + sigma sqrt(w) dZ
        dS / S gains sqrt(w) dB,      dB dZ = rho dt

    It goes in `Model.second_factor`, and today's w in `State.second_variance`.

    Args:
        kappa: Its speed of reversion, per year.
        theta: Its long-run level, as a decimal variance.
        sigma: Its volatility. Fits to index options often give 3 or more.
        rho: Its correlation with the price.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> factor = jp.VarianceFactor(kappa=4.0, theta=0.035, sigma=3.5, rho=-0.97)
        >>> model, state = model.replace(second_factor=factor), state.replace(second_variance=0.004)
        >>> model.second_factor.sigma, state.second_variance
        (3.5, 0.004)
    """

    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers

    leaf_names = tuple(RANGES)

    def __post_init__(self) -> None:
        self.set_fields(**{n: as_numbers(f"second_factor.{n}", getattr(self, n)) for n in RANGES})
        self.check()

    def check(self) -> None:
        for name, allowed in RANGES.items():
            if shape := np.shape(getattr(self, name)):
                raise InputError(
                    f"second_factor.{name} has shape {shape}, but must be one number. The second "
                    "factor is the same in every regime"
                )
            allowed.check(f"second_factor.{name}", getattr(self, name))
