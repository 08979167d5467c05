"""Turns a payoff, a function of `RealisedVariance` and `Terms`, into a contract's formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxpricer.contracts.sampling import Sampled
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.shapes import Scalar
from jaxpricer.pricing.engine.formula import ContractTest, prices
from jaxpricer.pricing.realised.laws import MIN_OBSERVATIONS
from jaxpricer.pricing.realised.variance import RealisedVariance, realised_variance
from jaxpricer.pricing.settings import CLOSED_FORM, Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.support.errors import ResolutionError
from jaxpricer.support.validation import Numbers, known

USE_SIMULATION = "Simulate it instead: simulate_strike, simulate_price or `jaxpricer simulate`"
_OUT_OF_REACH = (
    "the law of realised variance could not be resolved. Its periods are too uneven or too long "
    f"for the model, or it is all but certain to end at the strike or the cap. {USE_SIMULATION}"
)


@dataclass(frozen=True, eq=False)
class Terms(Sampled):
    """The fields of any such contract. `sampling` says which methods must be compiled."""

    cap: Numbers = None
    strike: Numbers = None
    sign: Numbers = None
    sampling: Literal["discrete", "continuous", "either"] = "either"


_Payoff = TypeVar("_Payoff", bound=Callable[[RealisedVariance, Terms], Scalar])


def prices_realised(kind: type[Sampled], when: ContractTest = None) -> Callable[[_Payoff], _Payoff]:
    """Make the decorated payoff the formula of a kind of contract, or of those that meet a test."""

    def decorate(payoff: _Payoff) -> _Payoff:
        def price(model: Model, state: PricingState, terms: Terms, numerics: Numerics) -> Scalar:
            def by(is_continuous: bool) -> Scalar:
                variance = realised_variance(model, state, terms, numerics, is_continuous)
                return jnp.where(jnp.isinf(variance.mean), np.inf, payoff(variance, terms))

            if terms.sampling != "either":
                return by(terms.sampling == "continuous")
            return jax.lax.cond(jnp.isinf(terms.observations), lambda: by(True), lambda: by(False))

        price.__name__ = payoff.__name__
        prices(
            kind,
            SECOND_MOMENT,
            when=when,
            batching="looped",  # Each price is large, and shares no work with the next.
            numerics=CLOSED_FORM,
            to_terms=_as_terms,
            unresolved=_OUT_OF_REACH,
        )(price)
        return payoff

    return decorate


def _too_few_observations(count: float) -> str:
    return (
        f"observations is {count:g}, but the formula for a cap, a square root or an option needs "
        f"{MIN_OBSERVATIONS} or more. {USE_SIMULATION}"
    )


def _as_terms(contract: Sampled) -> Terms:
    fields = {name: getattr(contract, name, None) for name in Terms.hints}
    fields |= {"sign": getattr(contract, "signs", None), "sampling": _sampling(contract)}
    return Terms.unchecked(**fields)


def _sampling(contract: Sampled) -> str:
    counts = known(contract.observations)
    if counts is not None and (counts < MIN_OBSERVATIONS).any():
        raise ResolutionError(_too_few_observations(counts.min()))
    if contract.times is not None or (counts is not None and np.isfinite(counts).all()):
        return "discrete"
    return "continuous" if counts is not None and (counts == math.inf).all() else "either"
