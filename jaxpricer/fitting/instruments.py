"""What one model says about every instrument, for any state.

The sweep does not depend on the state, so it runs once for all dates. In each regime a log-return
strike is exactly quadratic in each variance and the rate, and three values of each fix it. A
simple-return strike is interpolated at more states, to rounding error.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.exports import exportable
from jaxpricer.compilation.programs import compiled
from jaxpricer.contracts.sampling import VARIANCE_POINTS, Returns
from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.model import Model, as_log_contract
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.market.discounting import coupon_times
from jaxpricer.numerics.autodiff import along_each
from jaxpricer.pricing.bonds import bond_curve
from jaxpricer.pricing.periods import EvenPeriods, squared_returns
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import mix
from jaxpricer.support.validation import Numbers

_TERMS = {"log": (3, 3), "simple": (10, 7)}  # Of the polynomials in each variance and in the rate.
_RATE_SPAN = 0.3


class Instruments(NamedTuple):
    """The swaps and bonds that are quoted on any date."""

    maturities: Numbers
    observations: Numbers
    variance_span: Numbers  # The polynomials take variance as a share of this.
    bond_times: Numbers  # Every coupon and redemption.
    redemptions: Numbers  # For each yield, the position of its maturity in `bond_times`.
    accruals: Numbers  # For each yield, the years that each bond time pays a coupon for.
    is_par: Numbers
    # Where only some swaps are priced, each quoted one as a combination of those, and its maturity.
    combinations: Numbers = None
    quoted_maturities: Numbers = None
    is_log_contract: Numbers = False


@exportable
class PriceTerms(NamedTuple):
    """One model's prices as functions of the variance v, the rate r and the regime i:

    strike[swap, i] = sum_ab strike_terms[swap, i, a, b] (v / variance_span)^a (r / _RATE_SPAN)^b
    bond[time, i] = exp(bonds[time, 0] r) bonds[time, 1 + i]

    A second variance has an axis of powers of its own, after v's.
    """

    strike_terms: Numbers  # (swaps, regimes, variance powers, rate powers)
    strike_weights: Numbers  # (swaps, regimes): the bond to payment, up to a factor.
    bonds: Numbers  # (bond times, 1 + regimes)

    @property
    def factors(self) -> int:
        """How many entries of a state come before its probabilities."""
        return self.strike_terms.ndim - 2


def make_instruments(quotes: Quotes | None, yields: Yields | None) -> Instruments:
    """The swaps of the quotes, and the bonds that the yields' coupons and redemptions need."""
    ends = np.zeros(0) if yields is None else np.round(yields.maturities, 12)
    is_par = yields is not None and yields.kind == "par"
    coupons = [coupon_times(end) if is_par else [end] for end in ends]
    times = np.unique(np.concatenate([ends, *coupons]))
    accruals = np.zeros((len(ends), len(times)))
    for row, paid in zip(accruals, coupons, strict=True):
        row[np.searchsorted(times, paid)] = np.diff(paid, prepend=0)
    bonds = (times, np.searchsorted(times, ends), accruals, np.bool_(is_par))
    if quotes is None:
        return Instruments(np.zeros(0), np.zeros(0), np.float64(1), *bonds)
    # At least four times the largest quoted variance, and a power of four.
    span = 4.0 ** np.ceil(1 + np.log(np.nanmax(quotes.values) / 100) / np.log(2))
    swaps = quotes.maturities, np.minimum(quotes.observations, 1e15)
    return Instruments(*swaps, span, *bonds, is_log_contract=np.bool_(quotes.log_contract))


@compiled(4, 5, 6)
def terms_and_slopes(
    vector: Array,
    directions: Array,
    instruments: Instruments,
    slack: Numbers,
    shape: ModelShape,
    returns: Returns,
    numerics: Numerics,
) -> tuple[PriceTerms, PriceTerms]:
    """The price terms of a model's vector, and their derivative along each direction.

    The slopes have the terms' shapes, after a first axis over the directions. `slack` multiplies
    the pricer's tolerance.
    """

    def of_vector(vector: Array) -> PriceTerms:
        model, _ = Model.split_vector(vector, shape)
        return _price_terms(model, instruments, returns, numerics.loosened(slack))

    if len(directions) == 0:
        terms = of_vector(vector)
        return terms, jax.tree.map(lambda leaf: jnp.zeros((0, *leaf.shape)), terms)
    return along_each(of_vector, vector, directions, 0)


@compiled(3, 4, 5)
def terms_curvature(
    vector: Array, directions: Array, instruments: Instruments, *static: Any
) -> PriceTerms:
    """Second derivatives of the price terms to the coordinates w.

    A parameter is exp(w) - offset, so a shift in w moves it by expm1(shift) times its direction,
    and scales that direction by exp(shift).
    """

    def slopes(shift: Array) -> PriceTerms:
        moved = vector + jnp.expm1(shift) @ directions
        return terms_and_slopes(
            moved, jnp.exp(shift)[:, None] * directions, instruments, 1.0, *static
        )[1]

    return jax.jacfwd(slopes)(jnp.zeros(len(directions)))


def model_strikes(terms: PriceTerms, instruments: Instruments, swaps: Array, state: Array) -> Array:
    """In volatility points, for the swaps at these positions, in one state vector."""
    by_regime, factors = terms.strike_terms[swaps], terms.factors
    # Each pass sums over the powers of one factor, starting from the last.
    for i, span in reversed(list(enumerate(_spans(instruments, factors)))):
        by_regime = jnp.polyval(jnp.moveaxis(by_regime, -1, 0)[::-1], state[i] / span, unroll=16)
    strikes = mix(by_regime, terms.strike_weights[swaps], state[factors:])
    return jnp.sqrt(jnp.maximum(strikes, 0) + 1e-14)


def model_yields(terms: PriceTerms, instruments: Instruments, state: Array) -> Array:
    """In percent: par yields (1 - P(T)) / sum(accrual P(t)), or zero rates -ln P(T) / T."""
    rate, probabilities = state[terms.factors - 1], state[terms.factors :]
    bonds = jnp.exp(terms.bonds[:, 0] * rate) * jnp.sum(terms.bonds[:, 1:] * probabilities, axis=1)
    final = bonds[instruments.redemptions]
    par = (1 - final) / (instruments.accruals @ bonds)
    zero = -jnp.log(final) / instruments.bond_times[instruments.redemptions]
    return 100 * jnp.where(instruments.is_par, par, zero)


def _price_terms(
    model: Model, instruments: Instruments, returns: Returns, numerics: Numerics
) -> PriceTerms:
    """Price each swap on a grid of states, and solve for the polynomial through them."""
    if model.jumps is not None:
        choose = partial(jnp.where, instruments.is_log_contract)
        model = jax.tree.map(choose, as_log_contract(model), model)
    in_variance, in_rate = _TERMS[returns]
    factors = model.vector_shape.factors
    counts = (*[in_variance] * (factors - 1), in_rate)
    nodes = [_chebyshev_nodes(count) for count in counts]
    to_terms = [np.linalg.inv(np.vander(x, increasing=True)) for x in nodes]
    shares = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, factors)
    states = shares * jnp.array(_spans(instruments, factors))

    def of_swap(swap: tuple[Array, Array]) -> tuple[Array, Array]:
        maturity, number = swap
        periods = EvenPeriods(0.0, maturity / number, number, maturity)

        on_grid = jax.vmap(lambda s: squared_returns(model, s, periods, returns, numerics))(states)
        terms = on_grid[:, 0].reshape(*counts, model.regimes)
        for matrix in to_terms:  # Each turns the first axis of nodes into a last one of powers.
            terms = jnp.tensordot(terms, matrix, (0, 1))
        return VARIANCE_POINTS / maturity * terms, on_grid[0, 1]

    terms, weights = jnp.zeros((0, model.regimes, *counts)), jnp.zeros((0, model.regimes))
    if len(instruments.maturities):
        terms, weights = jax.lax.map(of_swap, (instruments.maturities, instruments.observations))
    if (combinations := instruments.combinations) is not None:
        terms = jnp.tensordot(combinations, terms, axes=1)
        # Like a strike, a bond's yield is an average over time.
        yields = combinations @ (jnp.log(weights) / instruments.maturities[:, None])
        weights = jnp.exp(yields * instruments.quoted_maturities[:, None])
    if len(instruments.bond_times) == 0:
        return PriceTerms(terms, weights, jnp.zeros((0, model.regimes + 1)))
    return PriceTerms(terms, weights, bond_curve(model, instruments.bond_times, numerics))


def _spans(instruments: Instruments, factors: int) -> list[Numbers]:
    """The polynomials take each variance and the rate as a share of these."""
    return [*[instruments.variance_span] * (factors - 1), _RATE_SPAN]


def _chebyshev_nodes(count: int) -> np.ndarray:
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2
