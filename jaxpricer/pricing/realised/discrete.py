"""The Laplace transform of a sum of squared returns, with nothing expanded in the period.

Over one period, E[exp(i k X + d v(end))] = exp(A + B v(start)) is the sweep in closed form.
Over the likely returns X, exp(-s X^2) is a short Fourier series in k. So weighting by it takes each
exponential of v to a sum of others, which interpolation in B brings back to a fixed few. A period
is then a matrix over those and the regimes, and a contract is a power of that matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.linear import apply_powers, invert
from jaxpricer.numerics.rational import RationalBasis
from jaxpricer.numerics.riccati import Riccati, flow
from jaxpricer.numerics.special import complex_exp
from jaxpricer.pricing.realised.squares import as_return, with_jumps
from jaxpricer.support.validation import Numbers

_EXPONENTIALS = 10
_SAMPLES = 64  # Of the return, and as many frequencies.
_MOST_JUMPS = 6  # In a period. More count as that many.
_JUMP_PARTS = 21
_LEAST_SPEED = 1e-4  # Added to kappa and alpha, since `flow` divides by them.

_ORDERS = np.fft.fftfreq(_SAMPLES, 1 / _SAMPLES)
_POSITIONS = _ORDERS / (_SAMPLES / 2)


def _series_matrix() -> np.ndarray:
    """From samples to Fourier coefficients, with both tapered, and exact at a return of zero."""
    samples, taper = np.eye(_SAMPLES), np.exp(-20 * _POSITIONS**12)[:, None]
    edge = samples[_SAMPLES // 2 - 1 : _SAMPLES // 2 + 1].mean(axis=0)
    series = np.fft.fft(edge + (samples - edge) * taper, axis=0) / _SAMPLES
    series *= np.exp(-12 * _POSITIONS**8)[:, None]
    series[0] += samples[0] - series.sum(axis=0)
    return series


_TO_SERIES = _series_matrix()


class Outline(NamedTuple):
    """What contracts must have in common to share their matrices.

    Attributes:
        period: The length of each return.
        wait_step: The time to the first observation is a whole number of these.
        carry: The mean of r - q.
        years: Roughly the time that the returns cover, `wait` that before them, and `lag` after.
        variance: Roughly v at the first observation, and `mean` the sum of squares.
    """

    period: Numbers
    wait_step: Numbers
    carry: Numbers
    years: Numbers
    wait: Numbers
    lag: Numbers
    variance: Numbers
    mean: Numbers


class PeriodMatrices:
    """The matrices of one model and outline, with a lane for each point s.

    They act on columns (lanes, regimes * exponentials, contracts), which hold each contract's
    value as a function of the variance and the regime.
    """

    def __init__(self, model: Model, outline: Outline, s: Array, returns: Returns) -> None:
        self.model, self.outline, self.s, self.returns = model, outline, s, returns
        self.basis, self.reach = _discretise(*jax.lax.stop_gradient((model, outline, s)))
        self.interpolation = self.basis.interpolation()

    def back_over_returns(self, counts: Array) -> Array:
        """The columns at the start of each contract's last `counts` returns."""
        constant = np.arange(self.model.regimes * _EXPONENTIALS)[:, None] % _EXPONENTIALS == 0
        at_end = jnp.broadcast_to(constant + 0j, (len(self.s), len(constant), len(counts)))
        return apply_powers(self.observed(self.outline.period, jnp.zeros(())), at_end, counts)

    def today(self, columns: Array, waits: Array, states: PricingState) -> Array:
        """(contracts, lanes): the transform, from the columns at the first observation."""
        step, lanes = self.outline.wait_step, len(self.s)
        waiting = self._matrix(step, jnp.zeros((1, lanes)), jnp.ones((1, 1, lanes)), 1.0)
        columns = apply_powers(waiting, columns, waits).reshape(
            lanes, -1, _EXPONENTIALS, len(waits)
        )
        at_nodes = jnp.exp(self.basis.nodes[..., None] * states.variance)
        members = jnp.einsum("mlc,mjl->ljc", at_nodes, self.interpolation)
        return jnp.einsum("lrjc,ljc,cr->cl", columns, members, states.probabilities)

    def observed(self, length: Array, move: Array) -> Array:
        """The matrix of a period whose log return adds to `move`."""
        s, jumps = self.s, self.model.jumps
        x = _POSITIONS[:, None] * self.reach + move + self.outline.carry * length
        samples, drift = complex_exp(-s * as_return(x, self.returns) ** 2)[None], 0.0
        if jumps is not None:
            expected = jumps.intensity[:, None, None] * length
            samples, drift = self._add_jumps(samples, x, expected), -expected * jumps.mean_return
        k = np.pi / self.reach * _ORDERS[:, None]
        return self._matrix(length, k, _TO_SERIES @ samples * complex_exp(1j * k * drift), 0.0)

    def _add_jumps(self, no_jump: Array, x: Array, expected: Array) -> Array:
        """Mix over a Poisson count. Each count also takes the chance of more, until they come."""
        jumps = self.model.jumps
        assert jumps is not None

        def add(carry: Any, count: Any) -> tuple[Any, None]:
            total, previous, chance, at_least = carry
            samples = with_jumps(self.s, x, jumps, count, self.returns, _JUMP_PARTS)
            total += at_least * (samples - previous)
            chance *= expected / count
            return (total, samples, chance, at_least - chance), None

        total = jnp.broadcast_to(no_jump, (len(expected), *x.shape))
        start = (total, no_jump[0], jnp.exp(-expected), -jnp.expm1(-expected))
        return jax.lax.scan(add, start, np.arange(1.0, _MOST_JUMPS + 1))[0][0]

    def _matrix(self, length: Array, k: Array, weights: Array, is_wait: float) -> Array:
        """For the payoff sum_k weights[regime, k] exp(i k X)."""
        model, phi = self.model, 1j * k[:, None]
        kappa = model.kappa + _LEAST_SPEED
        riccati = Riccati(
            phi * (phi - 1) / 2, model.rho * model.sigma * phi - kappa, model.sigma**2 / 2
        )
        d, integral = flow(riccati, self.basis.nodes, length)
        # A period has one regime in each half, and only the pair matters, not its order.
        first, second = np.triu_indices(model.regimes)
        halves = complex_exp(model.kappa / 2 * model.theta[:, None, None, None] * integral)
        weights = jnp.broadcast_to(weights, (model.regimes, *k.shape))[:, :, None]
        terms = (weights[first] + weights[second]) / 2 * halves[first] * halves[second]
        images = jnp.einsum("pkml,jkml->lpjm", terms, self.basis.at(d))
        blocks = jnp.einsum("lpjm,mil->lpji", images, self.interpolation)

        rates = balanced_generator(model.generator) + jnp.diag(self._discount_rates(is_wait))
        matrix = jnp.einsum("abp,lpji->lajbi", _pair_chances(rates * length), blocks)
        return matrix.reshape(len(matrix), model.regimes * _EXPONENTIALS, -1)

    def _discount_rates(self, is_wait: float) -> Array:
        """The sweep's alpha beta e by regime, with e at its mean over the returns or the wait."""
        model, outline = self.model, self.outline
        riccati = Riccati(jnp.asarray(-1.0), -model.alpha - _LEAST_SPEED, model.eta**2 / 2)
        after = outline.lag + is_wait * outline.years
        length = jnp.maximum(outline.wait, 1e-3) if is_wait else outline.years
        e = flow(riccati, flow(riccati, jnp.zeros(()), after)[0], length)[1].real / length
        return model.alpha * (model.beta - jnp.mean(model.beta)) * e


def _pair_chances(rates: Array) -> Array:
    """(regime at the start, at the end, pair of regimes in the halves), for rates over a period.

    Switches fall at the start, middle and end, with Simpson's weights. Cayley's factors, unlike
    exponentials, then give the time in a regime its true variance however fast they are.
    """
    one = jnp.eye(len(rates))
    middle = invert(one - rates / 3) @ (one + rates / 3)
    chances = jnp.einsum("ar,rq,qb->abrq", invert(one - rates / 6), middle, one + rates / 6)
    first, second = np.triu_indices(len(rates))
    return chances[..., first, second] + (first != second) * chances[..., second, first]


def _discretise(model: Model, outline: Outline, s: Array) -> tuple[RationalBasis, Array]:
    """Each lane's exponents, and the largest return that its series covers.

    Both follow from the variances on paths that exp(-s Y) has not yet made negligible. The factors
    are measured compromises, to which the result is not sensitive.
    """
    kappa, sigma, theta = model.kappa + _LEAST_SPEED, model.sigma, jnp.max(model.theta)
    period, years = outline.period, outline.years

    def memory(speed: Array, time: Array) -> Array:
        return -jnp.expm1(-speed * time) / speed

    # Nothing is negligible before the first observation.
    variance = jnp.maximum(outline.variance, theta * kappa * memory(kappa, outline.wait) / 8)
    most = 4.5 / jnp.maximum(s.real, 1e-30)  # The largest sum of squares that counts.
    rise = jnp.maximum(theta - variance, 0) * kappa * memory(kappa, outline.wait + years)
    bulk = variance + jnp.minimum(rise, most / years + jnp.sqrt(most * kappa * theta) / 2) + 1e-8
    tail = sigma**2 / 2 * memory(jnp.sqrt(kappa**2 + 2 * sigma**2 * s.real), years)
    tail += sigma**2 / 2 * memory(kappa, outline.wait)
    likely = 9 * jnp.sqrt(period * (bulk + 4 * tail)) + 5 * sigma * period + period * bulk
    # For a real s the payoff does not oscillate, so the samples can lie further apart.
    reach = jnp.minimum(likely, jnp.where(s.imag == 0, 3.7, 1.43) * jnp.sqrt(most))

    # The nodes run to twice the exponent that a period of typical variance would lead to.
    typical = period * jnp.minimum(outline.mean / years, variance / 2 + most / years)
    constant = -jnp.log1p(2 * s * typical) / (2 * typical)
    scale = 1 / (2 * bulk / _EXPONENTIALS + tail)
    end = flow(Riccati(constant, -kappa, sigma**2 / 2), jnp.zeros(()), years)[0] - 0.6 * scale
    first = scale / 2 / -end.real
    steps = np.linspace(0, 1, _EXPONENTIALS)[:, None]
    return RationalBasis(end * first * jnp.expm1(steps * jnp.log1p(2 / first)), scale), reach
