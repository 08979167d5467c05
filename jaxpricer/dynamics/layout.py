"""The table of a model's parameters, and the vector that holds them in its order."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import Literal, NamedTuple

import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import CORRELATION, FINITE, NON_NEGATIVE, Range


class Parameter(NamedTuple):
    """One field of a `Model`, or of one of its parts.

    Attributes:
        bounds: The default bounds of a fit.
        offset: A fit's step multiplies a value that is well above this, and adds to one below it.
        one_for_each: What it has a number for. A switch is a pair of different regimes.
        allowed: The values that a model may have.
        widest: How far a user may widen the bounds.
        option_bounds: The default bounds of a fit to options, where they differ.
    """

    unit: str
    bounds: tuple[float, float]
    offset: float
    one_for_each: Literal["model", "regime", "switch"] = "model"
    allowed: Range = NON_NEGATIVE
    widest: tuple[float, float] = (0, math.inf)
    option_bounds: tuple[float, float] | None = None


_RHO = Parameter("correlation", (-1, 1), 2.0, allowed=CORRELATION, widest=(-1, 1))

# Options can identify a larger sigma, and are slow to price at a rho of -1 or 1 and with jumps of
# one size. Their jumps are held to the sizes that history shows, as larger ones would move swaps
# without moving any quote. The S&P 500's worst day, in 1987, was a log return of -0.23.
PARAMETERS = {
    "kappa": Parameter("1/year", (0, 50), 0.1),
    "sigma": Parameter("vol of variance", (0, 2), 0.1, option_bounds=(0, 5)),
    "rho": _RHO._replace(option_bounds=(-0.99, 0.99)),
    "alpha": Parameter("1/year", (0, 5), 0.05),
    "eta": Parameter("vol of rate", (0, 0.5), 0.02),
    "dividend_yield": Parameter("decimal rate", (-0.2, 0.2), 1.0, allowed=FINITE, widest=(-0.9, 1)),
    "theta": Parameter("decimal variance", (0, 10), 0.005, "regime"),
    "beta": Parameter("decimal rate", (0, 0.5), 0.01, "regime"),
    "generator": Parameter("switches/year", (0, 50), 0.05, "switch"),
    "jumps.intensity": Parameter("jumps/year", (0, 50), 0.02, "regime"),
    "jumps.mean": Parameter(
        "log return", (-1, 0.5), 1.1, allowed=FINITE, widest=(-1, 1), option_bounds=(-0.3, 0.3)
    ),
    "jumps.volatility": Parameter("log return", (0, 1), 0.05, option_bounds=(0.005, 0.2)),
    "second_factor.kappa": Parameter("1/year", (0, 50), 0.1),
    "second_factor.theta": Parameter("decimal variance", (0, 10), 0.005),
    "second_factor.sigma": Parameter("vol of variance", (0, 10), 0.1),
    "second_factor.rho": _RHO._replace(bounds=(-0.99, 0.99)),
}


class ModelShape(NamedTuple):
    """What fixes the layout of a model's vector. Each shape compiles once."""

    regimes: int
    has_jumps: bool
    has_second_factor: bool = False

    @property
    def factor_names(self) -> tuple[str, ...]:
        """The fields of a `State` that move continuously. Each has a Riccati equation."""
        second = ["second_variance"] if self.has_second_factor else []
        return ("variance", *second, "rate")

    @property
    def factors(self) -> int:
        return len(self.factor_names)


@cache
def places(shape: ModelShape) -> dict[str, slice]:
    """Where each parameter that this shape of model has lies in its vector."""
    has_part = {"": True, "jumps": shape.has_jumps, "second_factor": shape.has_second_factor}
    found, end = {}, 0
    for name in PARAMETERS:
        if has_part[name.rpartition(".")[0]]:
            start, end = end, end + len(_entry_names(name, range(shape.regimes)))
            found[name] = slice(start, end)
    return found


def parameter_names(shape: ModelShape, names: Sequence[str] | None = None) -> list[str]:
    """One name for each entry of a model's vector: "kappa", "theta[0]", "generator[0,1]"."""
    labels = names or range(shape.regimes)
    return [entry for name in places(shape) for entry in _entry_names(name, labels)]


def field_of(name: str) -> str:
    """The parameter that a name such as "theta[0]" belongs to."""
    return name.partition("[")[0]


def _entry_names(name: str, labels: Sequence[object]) -> list[str]:
    if PARAMETERS[name].one_for_each == "switch":
        return [f"{name}[{origin},{target}]" for origin, target in permutations(labels, 2)]
    if PARAMETERS[name].one_for_each == "regime":
        return [f"{name}[{label}]" for label in labels]
    return [name]


def check_numbers(record: object, part: str = "") -> None:
    """Check a model's own parameters, or one part's."""
    for name, parameter in PARAMETERS.items():
        owner, _, field = name.rpartition(".")
        if owner == part and parameter.one_for_each != "switch":
            shape = np.shape(value := getattr(record, field))
            if shape and parameter.one_for_each == "model":
                raise InputError(
                    f"{name} has shape {shape}, but must be one number, the same in every regime. "
                    "Only theta, beta and the jumps' intensity depend on the regime. For a batch "
                    "of models, use jax.vmap"
                )
            parameter.allowed.check(name, value)
