"""Each path's sum of squared returns, which every contract on realised variance is paid on."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import MAX_UNEVEN_OBSERVATIONS
from jaxpricer.contracts.gamma_swap import GammaSwap
from jaxpricer.contracts.sampling import VARIANCE_POINTS, Returns, Sampled
from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.parallel import Devices, Progress, map_chunks
from jaxpricer.pricing.settings import CLOSED_FORM
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.simulation.keys import known_key_data, wrap_key
from jaxpricer.simulation.schemes import (
    CHUNK,
    MAX_PATHS,
    Grid,
    PathState,
    Scheme,
    advance,
    expected_integrals,
    log_return,
    make_grid,
    start_paths,
)
from jaxpricer.support.errors import InputError, ResolutionError
from jaxpricer.support.validation import Numbers, is_traced, whole_number


class Sample(NamedTuple):
    """By path. The controls are the integrals of variance and rate, less their means."""

    variance: np.ndarray  # Realised, in variance points.
    discount: np.ndarray
    controls: np.ndarray


class _Chunk(NamedTuple):
    model: Model
    state: PricingState
    grid: Grid
    periods: Numbers
    key_data: Numbers
    number: Numbers


class SquaredReturns:
    """The paths of one contract. Each pass over them repeats the same ones.

    `conditional` replaces each square by its mean given all but the price's own noise.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        terms: Sampled,
        paths: int,
        key: Array | int,
        scheme: Scheme,
        steps_per_year: float | None,
        conditional: bool,
        devices: Devices,
    ) -> None:
        prepared = prepare_one(model, state)
        self.paths, self.devices = whole_number("paths", paths, 100, MAX_PATHS), devices
        times = _observation_times(terms)
        grid = make_grid(prepared[0], np.diff([0, *times, terms.payment]), scheme, steps_per_year)
        means = expected_integrals(*prepared, grid)
        self.steps, self.points = int(grid.steps.sum()), VARIANCE_POINTS / (times[-1] - times[0])
        self._control_means = np.array([[means[1:-1, 0].sum()], [means[:, 1].sum()]])
        self._shared = (*prepared, grid.padded(), len(times) - 1, known_key_data(key))
        self._static = (terms.returns, scheme, conditional, isinstance(terms, GammaSwap))

    def samples(self, paths: int) -> Iterator[Sample]:
        """This many paths from the first on, a chunk at a time."""
        firsts = range(0, paths, CHUNK)
        chunks = (_Chunk(*self._shared, first // CHUNK) for first in firsts)
        found = map_chunks(_totals, self._static, chunks, self.devices)
        for first, totals in zip(firsts, found, strict=True):
            squares, _, interest = totals = totals[:, : paths - first]
            yield Sample(self.points * squares, np.exp(-interest), totals[1:] - self._control_means)

    def means(
        self,
        payoffs: Callable[[Numbers], list[Numbers]],
        controlled: bool,
        progress: Progress | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means of some payoffs of realised variance, discounted, and their covariance."""
        moments: Numbers = 0.0
        for variance, discount, controls in self.samples(self.paths):
            ones = np.ones(len(discount))
            with np.errstate(over="ignore", invalid="ignore"):
                rows = np.vstack([ones, controls, *(discount * paid for paid in payoffs(variance))])
                moments += np.einsum("ip,jp->ij", rows, rows)
            if progress:
                progress(round(moments[0, 0]), self.paths)
        if not np.isfinite(moments).all():
            raise ResolutionError(
                "the simulated returns overflow; the model's moments are too large"
            )

        mean = moments[0, 1:] / self.paths
        covariance = moments[1:, 1:] / self.paths - np.outer(mean, mean)
        # A control that is constant but for rounding explains nothing.
        used = [i for i in (0, 1) if controlled and covariance[i, i] > 1e-20]
        among, against = covariance[np.ix_(used, used)], covariance[used, 2:]
        slopes = np.linalg.lstsq(among, against, rcond=1e-10)[0]
        left = covariance[2:, 2:] - against.T @ slopes
        return mean[2:] - mean[used] @ slopes, left / (self.paths - 1 - len(used))


def require_finite_mean(model: Model, state: State, terms: Sampled) -> None:
    """A sample mean is finite even where the true one is not, so only the formula can tell."""
    if terms.returns == "simple":
        kind = GammaSwap if isinstance(terms, GammaSwap) else VarianceSwap
        with suppress(ResolutionError):
            swap = kind(**{name: getattr(terms, name) for name in Sampled.hints})
            fair_strike(model, state, swap, CLOSED_FORM)


def _observation_times(terms: Sampled) -> np.ndarray:
    if is_traced(terms) or np.ndim(terms.maturity):
        raise InputError("swap is traced or a batch, but a simulation takes one concrete swap")
    terms.check_if_rebuilt()
    count = whole_number("observations", terms.observations, 1, MAX_UNEVEN_OBSERVATIONS)
    return (
        np.linspace(terms.start, terms.maturity, count + 1) if terms.times is None else terms.times
    )


def _totals(
    chunk: _Chunk, returns: Returns, scheme: Scheme, conditional: bool, weighted: bool
) -> Array:
    """Three rows over the paths: the squared returns, and the integrals of variance and rate."""
    model = chunk.model
    start_key, step_key, price_key = jax.random.split(
        jax.random.fold_in(wrap_key(chunk.key_data), chunk.number), 3
    )

    def cross(
        index: Array, carry: tuple[PathState, Array, Numbers]
    ) -> tuple[PathState, Array, Numbers]:
        now, totals, growth = carry
        interval = chunk.grid.interval(index)
        now, made = advance(model, now, interval, jax.random.fold_in(step_key, index), scheme)
        mean, variance = log_return(model, interval, made)
        if not conditional:
            draw = jax.random.normal(jax.random.fold_in(price_key, index), mean.shape)
            mean, variance = mean + jnp.sqrt(variance) * draw, 0 * variance
        # The first interval comes before the start, and the last after maturity.
        observed = (index >= 1) & (index <= chunk.periods)
        if weighted:
            # A weight of exp(X) moves the mean of a normal X by its variance.
            growth += jnp.where(observed, mean + variance / 2, 0)
            square = jnp.exp(growth) * _mean_square(mean + variance, variance, returns)
        else:
            square = _mean_square(mean, variance, returns)
        counted = [jnp.where(observed, x, 0) for x in (square, made.variances.sum(axis=0))]
        return now, totals + jnp.stack([*counted, made.rate]), growth

    growth = jnp.zeros(CHUNK) if weighted else None
    start = (start_paths(chunk.state, start_key, CHUNK), jnp.zeros((3, CHUNK)), growth)
    return jax.lax.fori_loop(0, chunk.periods + 2, cross, start)[1]


def _mean_square(mean: Array, variance: Array, returns: Returns) -> Array:
    if returns == "log":
        return mean**2 + variance
    growth = jnp.expm1(mean + variance / 2)
    return growth**2 + (1 + growth) ** 2 * jnp.expm1(variance)
