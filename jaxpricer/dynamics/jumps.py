"""Jumps in the price, an optional part of the model."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import FINITE, NON_NEGATIVE, Numbers, as_numbers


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
        for name, most, rule in (
            ("intensity", 1, " a regime"),
            ("mean", 0, ""),
            ("volatility", 0, ""),
        ):
            if len(shape := np.shape(getattr(self, name))) > most:
                raise InputError(f"jumps.{name} has shape {shape}, but must be one number{rule}")
        NON_NEGATIVE.check("jumps.intensity", self.intensity)
        FINITE.check("jumps.mean", self.mean)
        NON_NEGATIVE.check("jumps.volatility", self.volatility)
