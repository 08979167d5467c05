"""Jumps in the price, an optional part of the model."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.layout import check_numbers
from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import Numbers, as_numbers


@dataclass(frozen=True, eq=False)
class Jumps(Record):
    """Sudden moves in the price, for `Model.jumps`.

    Each jump adds a normal amount to ln(S). The drift makes up for them, so that forwards do not
    move. Jumps steepen the smile most at short expiries.

    Args:
        intensity: Jumps a year in each regime. One number serves all regimes.
        mean: The mean of a jump in ln(S), as a decimal.
        volatility: Its standard deviation.

    Example:
        >>> import jaxpricer as jp
        >>> jumps = jp.Jumps(intensity=0.5, mean=-0.12, volatility=0.15)
        >>> model = jp.paper_example()[0].replace(jumps=jumps)
        >>> print(f"{model.jumps.mean_return:.1%}")
        -10.3%
    """

    intensity: Numbers
    mean: Numbers
    volatility: Numbers

    leaf_names = ("intensity", "mean", "volatility")

    def __post_init__(self) -> None:
        self.set_fields(**{n: as_numbers(f"jumps.{n}", getattr(self, n)) for n in self.leaf_names})
        self.check()

    @property
    def mean_return(self) -> Array:
        """k = exp(mean + volatility^2 / 2) - 1, the mean simple return of a jump."""
        return jnp.expm1(self.mean + self.volatility**2 / 2)

    def check(self) -> None:
        if len(shape := np.shape(self.intensity)) > 1:
            raise InputError(f"jumps.intensity has shape {shape}, but must be one number a regime")
        check_numbers(self, "jumps")
