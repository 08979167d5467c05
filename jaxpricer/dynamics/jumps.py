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
    """Normal jumps in ln(S), with the drift compensated so that forwards do not move.

    Attributes:
        intensity: Jumps a year in each regime. One number serves all regimes.
        mean: The mean of a jump in ln(S).
        volatility: Its standard deviation.

    >>> round(float(Jumps(intensity=0.5, mean=-0.12, volatility=0.15).mean_return), 4)
    -0.103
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
