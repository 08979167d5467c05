"""What the likelihood needs beside the risk-neutral model: risk premia, and the quotes' noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.dynamics.model import Model
from jaxpricer.market.curves import as_years
from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import FINITE, POSITIVE, Numbers, Range, as_numbers

_CHANCE = Range(0.0, 0.5, "lie between 0 and 0.5")


class _Scalars(Record):
    """A record in which each number stands alone, and has its own range."""

    def ranges(self) -> dict[str, Range]:
        raise NotImplementedError

    def check(self) -> None:
        for name, allowed in self.ranges().items():
            for value in jax.tree.leaves(getattr(self, name)):
                if np.ndim(value):
                    raise InputError(f"{name} has shape {value.shape}, but must be one number")
                allowed.check(name, value)

    def is_valid(self) -> Array:
        """`check` for traced values, which cannot raise."""
        holds = [
            allowed.holds(value)
            for name, allowed in self.ranges().items()
            for value in jax.tree.leaves(getattr(self, name))
        ]
        return jnp.array(holds).all()


@dataclass(frozen=True, eq=False, kw_only=True)
class Premia(_Scalars):
    """How the real world differs from the risk-neutral model.

    As in `Model.from_real_world`, a premium is the risk-neutral speed of reversion less the
    real-world one. Speed times level is the same under both measures, and so is the generator.

    Args:
        variance: The paper's lambda_1, per year. Negative means that buyers of variance pay for it.
        second_variance: The same for a `second_factor`.
        rate: The paper's lambda_2, for the short rate.
        level: The variance of real returns, over the model's. Strikes lie above realised variance
            even at a month, which is too soon for lambda_1 to act. The paper has 1.
        drift: The index's expected return, per year.

    Example:
        >>> import jaxpricer as jp
        >>> jp.Premia(variance=-0.5, level=0.7).rate
        0.0
    """

    variance: Numbers = 0.0
    second_variance: Numbers = 0.0
    rate: Numbers = 0.0
    level: Numbers = 1.0
    drift: Numbers = 0.0

    leaf_names = ("variance", "second_variance", "rate", "level", "drift")

    def __post_init__(self) -> None:
        self.set_fields(**{name: as_numbers(name, getattr(self, name)) for name in self.leaf_names})
        self.check()

    def ranges(self) -> dict[str, Range]:
        return dict.fromkeys(self.leaf_names, FINITE) | {"level": POSITIVE}


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(_Scalars):
    """How far quotes stray from the model's values, as standard deviations.

    `quotes` and `yields` are each one number, or a dict with one for each maturity or tenor. The
    noise is linear in the log of the maturity between those, and flat beyond them.

    Args:
        quotes: As a share of the recent level of the strike, in variance. So 0.05 is half a point
            on a strike of 20.
        yields: As a decimal zero rate.
        bad_days: The odds that a date's quotes are 5 times as noisy as that. Their square is the
            odds of 50 times. Their cube is the odds of 2,000 times, and of a crash: a move 20 times
            as far as usual, with 5 times the noise. Zero makes everything Gaussian.

    Example:
        >>> import jaxpricer as jp
        >>> jp.Noise(quotes={"3M": 0.04, "1Y": 0.1}).quotes
        {0.25: 0.04, 1.0: 0.1}
    """

    quotes: Any = 0.05
    yields: Any = 0.002
    bad_days: Numbers = 0.003

    leaf_names = ("quotes", "yields", "bad_days")

    def __post_init__(self) -> None:
        self.set_fields(
            quotes=_by_maturity("quotes", self.quotes),
            yields=_by_maturity("yields", self.yields),
            bad_days=as_numbers("bad_days", self.bad_days),
        )
        self.check()

    def ranges(self) -> dict[str, Range]:
        return {"quotes": POSITIVE, "yields": POSITIVE, "bad_days": _CHANCE}


class Parameters(NamedTuple):
    """All that the likelihood depends on."""

    model: Model
    premia: Premia
    noise: Noise


def real_world(model: Model, premia: Premia) -> Model:
    """The model under the real-world measure. Its speeds must not be zero."""

    def slowed(owner: Any, speed: str, level: str, premium: Numbers) -> Any:
        real_speed = getattr(owner, speed) - premium
        real_level = getattr(owner, level) * getattr(owner, speed) / real_speed
        return owner.replace(**{speed: real_speed, level: real_level})

    model = slowed(model, "kappa", "theta", premia.variance)
    model = slowed(model, "alpha", "beta", premia.rate)
    if (second := model.second_factor) is None:
        return model
    return model.replace(second_factor=slowed(second, "kappa", "theta", premia.second_variance))


def noise_at(sizes: Any, maturities: Float[Array, " maturities"]) -> Float[Array, " maturities"]:
    """From a field of `Noise`."""
    if not isinstance(sizes, Mapping):
        return jnp.full(maturities.shape, sizes)
    knots = sorted(sizes)
    noise = jnp.full(maturities.shape, sizes[knots[0]])
    for left, right in pairwise(knots):
        share = jnp.clip(jnp.log(maturities / left) / np.log(right / left), 0, 1)
        noise += share * (sizes[right] - sizes[left])
    return noise


def _by_maturity(name: str, sizes: Any) -> Any:
    if not isinstance(sizes, Mapping):
        return as_numbers(name, sizes)
    if not sizes:
        raise InputError(f"{name} is empty, but must give the noise of at least one maturity")
    years = as_years(name, list(sizes)).tolist()
    return {end: as_numbers(name, size) for end, size in zip(years, sizes.values(), strict=True)}
