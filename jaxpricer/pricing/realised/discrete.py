"""The Laplace transform E[exp(-s Y)] of a sum Y of squared returns, sampled discretely.

At sigma 1.5 the variance can move by its own size in a week, so nothing is expanded in the length
of a period. The transform is carried back one period at a time, as a function V(v, regime):

    V at a period's start = E[exp(-s X^2) V at its end],        X the period's return.

Four steps make that a fixed matrix, so that a contract of n periods is its n-th power.

1. Over the likely returns, |X| < reach, the weight is a short Fourier series:

       exp(-s X^2) = sum_k weight[k] exp(i k X)

   The carry, a move already made and any jumps only change the weights (`observed`).

2. The model is affine, so each term takes an exponential of v to another one:

       E[exp(i k X) exp(d v(end))] = exp(kappa theta int D + D v(start))

   Here D solves the sweep's equation for d, with phi = i k, from D = d. `flow` has both in closed
   form. This keeps the correlation between a squared return and the variance after it.

3. D is not one of the exponents that we began with. So exp(D v) is interpolated, as a function of
   D, between ten fixed exponents, the nodes of a `RationalBasis`:

       exp(D v) = sum_j basis[j](D) member[j](v)

   Each member is a fixed combination of exp(node v), and member 0 is the constant 1. V is held as
   its coefficients on the members, for each regime (`_matrix`).

4. The regime may switch at a period's start, middle and end (`_pair_chances`).

A second variance w adds its own part to X, independently of v. So each term of step 1 takes a
step 2 for v times one for w, and V is held on products of their members. Each variance then has
eight nodes. Products of two late members are small and left out, which leaves 36 of 64
(`ProductBasis`).

The short rate enters only through its mean effect on the drift and on each regime's discount.
`laws.py` then stretches Y to its exact mean, which removes the first-order error of that.

This method is the project's own, and has no error control. `coverage.py` chooses the nodes and the
reach, and its warning about empirical sizes holds here too.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from jaxpricer.contracts.sampling import Returns
from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.algebra import weighted_sum
from jaxpricer.numerics.linear import apply_powers, complex_einsum, invert
from jaxpricer.numerics.riccati import Riccati, flow
from jaxpricer.numerics.shapes import ComplexByLane, Generator, Scalar
from jaxpricer.numerics.special import complex_exp
from jaxpricer.pricing.realised.coverage import LEAST_SPEED, Outline, basis_and_reach
from jaxpricer.pricing.realised.squares import as_return, with_jumps

_SAMPLES = 64  # Of the return in step 1, which give as many terms.
_MOST_JUMPS = 6  # In one period. More count as that many.
_JUMP_PARTS = 21  # See `with_jumps`.

_ORDERS = np.fft.fftfreq(_SAMPLES, 1 / _SAMPLES)  # 0, 1, ..., 31, -32, ..., -1
_POSITIONS = _ORDERS / (_SAMPLES / 2)  # The samples, as shares of the reach.

# Each contract's V. The middle axis runs over the regimes, and within each over the members.
Columns = Complex[Array, "lanes size contracts"]
Matrices = Complex[Array, "lanes size size"]
_Samples = Float[Array, "samples lanes"]
_ByNode = Complex[Array, "_ samples nodes lanes"]
_BySample = Inexact[Array, "#regimes samples lanes"]


def _series_matrix() -> Complex[np.ndarray, "terms samples"]:
    """The matrix from samples of exp(-s X^2) to the weights of step 1."""
    # A Fourier series is periodic, so bend the samples smoothly to one value at both ends. The
    # taper is within 0.5% of one over half of the reach, and 2e-9 at its end.
    samples, taper = np.eye(_SAMPLES), np.exp(-20 * _POSITIONS**12)[:, None]
    edge = samples[_SAMPLES // 2 - 1 : _SAMPLES // 2 + 1].mean(axis=0)
    series = np.fft.fft(edge + (samples - edge) * taper, axis=0) / _SAMPLES
    # Damp the highest terms, so that what they cannot resolve does not ring across the range.
    series *= np.exp(-12 * _POSITIONS**8)[:, None]
    # Make the series exact at X = 0. Most returns are near it, and a bias would add up over them.
    series[0] += samples[0] - series.sum(axis=0)
    return series


_TO_SERIES = _series_matrix()


def over_points(
    transform: Callable[["PeriodMatrices"], Complex[Array, "contracts _"]],
    model: Model,
    outline: Outline,
    s: ComplexByLane,
    returns: Returns,
) -> Complex[Array, "contracts lanes"]:
    """A transform at every point s, from a function that finds it on any `PeriodMatrices`.

    Two variances take one point at a time. All at once, a cap's Hessian would need 77 GB.
    """

    def at(points: Array) -> Array:
        return transform(PeriodMatrices(model, outline, points, returns))

    return at(s) if model.second_factor is None else jax.lax.map(at, s[:, None])[..., 0].T


class PeriodMatrices:
    """The matrices of one model and outline, with a lane for each point s."""

    def __init__(self, model: Model, outline: Outline, s: ComplexByLane, returns: Returns) -> None:
        self.model, self.outline, self.s, self.returns = model, outline, s, returns
        self.basis, self.reach = basis_and_reach(*jax.lax.stop_gradient((model, outline, s)))
        self.interpolation = self.basis.interpolation()
        self.size = model.regimes * len(self.interpolation)
        self.rates_observed, self.rates_waiting = self._rates()

    def back_over_returns(self, counts: Int[Array, " contracts"]) -> Columns:
        """V at the start of each contract's last `counts` returns, from V = 1 after them."""
        constant = np.arange(self.size)[:, None] % len(self.interpolation) == 0
        at_end = jnp.broadcast_to(constant + 0j, (len(self.s), len(constant), len(counts)))
        return apply_powers(self.observed(self.outline.period, jnp.zeros(())), at_end, counts)

    def today(
        self, columns: Columns, waits: Int[Array, " contracts"], states: PricingState
    ) -> Complex[Array, "contracts lanes"]:
        """The transform in each contract's state, from V at its first observation.

        With k times as many states as columns, each column serves k states in a row.
        """
        step, lanes = self.outline.wait_step, len(self.s)
        # Before the first observation nothing is weighted: the series is the one term k = 0.
        waiting = self._matrix(
            step, jnp.zeros((1, lanes)), jnp.ones((1, 1, lanes)), self.rates_waiting
        )
        columns = apply_powers(waiting, columns, waits)
        columns = columns.reshape(lanes, self.model.regimes, -1, len(waits))
        # Axes: m node, j member, l lane, r regime, c contract, s state.
        at_nodes = jnp.exp(weighted_sum(self.basis.nodes[..., None], states.variances.T))
        at_nodes = at_nodes.reshape(-1, lanes, len(waits), len(states.variance) // len(waits))
        chances = states.probabilities.reshape(len(waits), -1, self.model.regimes)
        on_nodes = jnp.einsum("lrjc,mjl->lrmc", columns, self.interpolation)
        return jnp.einsum("lrmc,mlcs,csr->csl", on_nodes, at_nodes, chances).reshape(-1, lanes)

    def observed(self, length: Scalar, move: Scalar) -> Matrices:
        """The matrix of a period whose log return adds to `move`."""
        s, jumps = self.s, self.model.jumps
        # The log return at each sample of its diffusive part.
        x = _POSITIONS[:, None] * self.reach + move + self.outline.carry * length
        samples, drift = complex_exp(-s * as_return(x, self.returns) ** 2)[None], 0.0
        if jumps is not None:
            expected = jumps.intensity[:, None, None] * length
            samples, drift = self._add_jumps(samples, x, expected), -expected * jumps.mean_return
        # The drift that compensates the jumps shifts X, which turns each term's phase.
        k = np.pi / self.reach * _ORDERS[:, None]
        weights = _TO_SERIES @ samples * complex_exp(1j * k * drift)
        return self._matrix(length, k, weights, self.rates_observed)

    def _add_jumps(
        self, no_jump: _BySample, x: _Samples, expected: Float[Array, "regimes 1 1"]
    ) -> _BySample:
        """The samples, mixed over the period's number N of jumps.

        With f[n] the samples for n jumps, the Poisson mixture is summed as
        f[0] + sum_n P(N >= n) (f[n] - f[n - 1]), so the truncated tail falls on the last count.
        """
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

    def _matrix(
        self, length: Scalar, k: _Samples, weights: _BySample, rates: Generator
    ) -> Matrices:
        """Steps 2 to 4, for a period that is weighted by sum_k weights[regime, k] exp(i k X)."""
        model = self.model
        at_d, integral = self._over_period(0, length, k)
        # The period has one regime in each half. Each adds its theta on half of the integral, and
        # half of its weights. So only the pair matters, and not its order.
        first, second = np.triu_indices(model.regimes)
        halves = complex_exp(model.kappa / 2 * model.theta[:, None, None, None] * integral)
        weights = jnp.broadcast_to(weights, (model.regimes, *k.shape))[:, :, None]
        terms = (weights[first] + weights[second]) / 2 * halves[first] * halves[second]
        # Axes: p pair, k term, m node, l lane, i member before, j member after, a and b regimes.
        # First the image of each exp(node v), and from those the image of each member.
        images = self._images(terms, at_d, length, k)
        blocks = jnp.einsum("lpjm,mil->lpji", images, self.interpolation)

        matrix = jnp.einsum("abp,lpji->lajbi", _pair_chances(rates * length), blocks)
        return matrix.reshape(len(matrix), self.size, -1)

    def _over_period(
        self, n: int, length: Scalar, k: _Samples
    ) -> tuple[
        Complex[Array, "members samples nodes lanes"], Complex[Array, "samples nodes lanes"]
    ]:
        """Step 2 for variance n, from each of its nodes: its basis at D, and the integral of D."""
        factor, basis, phi = self.model.variance_factors[n], self.basis.bases[n], 1j * k[:, None]
        linear = factor.rho * factor.sigma * phi - factor.kappa - LEAST_SPEED
        riccati = Riccati(phi * (phi - 1) / 2, linear, factor.sigma**2 / 2)
        d, integral = flow(riccati, basis.nodes, length)
        return basis.at(d), integral

    def _images(
        self, terms: _ByNode, at_d: _ByNode, length: Scalar, k: _Samples
    ) -> Complex[Array, "lanes pairs products products"]:
        """The image of each node's exponential, summed over k. `terms` and `at_d` are v's part."""
        # Axes are as in `_matrix`, with capitals for w.
        if (factor := self.model.second_factor) is None:
            return jnp.einsum("pkml,jkml->lpjm", terms, at_d)
        of_v = terms.transpose(3, 0, 2, 1)[:, :, None] * at_d.transpose(3, 0, 2, 1)[:, None]
        at_d, integral = self._over_period(1, length, k)
        of_w = at_d * complex_exp(factor.kappa * factor.theta * integral)
        both = complex_einsum("lpjmk,JkMl->lpjmJM", of_v, of_w)
        v, w = self.basis.degrees
        return both[:, :, v[:, None], v, w[:, None], w]

    def _rates(self) -> Float[Array, "2 regimes regimes"]:
        """The generator with each regime's discount, during the returns and during the wait.

        That discount is the sweep's alpha beta e, with e at its mean over the stretch. Only the
        differences between regimes matter, as the transform is later divided by L(0).
        """
        model, outline = self.model, self.outline
        riccati = Riccati(jnp.asarray(-1.0), -model.alpha - LEAST_SPEED, model.eta**2 / 2)
        after = jnp.stack([outline.lag, outline.lag + outline.years])
        length = jnp.stack([outline.years, jnp.maximum(outline.wait, 1e-3)])
        e = flow(riccati, flow(riccati, jnp.zeros(()), after)[0], length)[1].real / length
        per_e = jnp.diag(model.alpha * (model.beta - jnp.mean(model.beta)))
        return balanced_generator(model.generator) + e[:, None, None] * per_e


def _pair_chances(rates: Generator) -> Float[Array, "regimes regimes pairs"]:
    """The chance of each end regime and each pair of regimes in the halves, from each start.

    With R the rates times the period, switches fall at its start, middle and end, with Simpson's
    weights 1/6, 2/3 and 1/6. Each exp(weight R) is replaced by a rational factor:

        (1 - R/6)^-1,      (1 - R/3)^-1 (1 + R/3),      (1 + R/6)

    With exponentials, fast switching would look like a fresh draw for each half period, and the
    time spent in a regime would vary too much. These factors give it its true variance.
    """
    one = jnp.eye(len(rates))
    middle = invert(one - rates / 3) @ (one + rates / 3)
    chances = jnp.einsum("ar,rq,qb->abrq", invert(one - rates / 6), middle, one + rates / 6)
    first, second = np.triu_indices(len(rates))
    return chances[..., first, second] + (first != second) * chances[..., second, first]
