"""The regime-switching Heston-CIR model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.variance_factor import RANGES, VarianceFactor
from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import (
    CORRELATION,
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    ROUNDING,
    Numbers,
    as_numbers,
    check_type,
    checked,
    is_traced,
    require,
)

MAX_REGIMES = 32
_TINY_JUMP = 0.01

SCALARS = {
    "kappa": NON_NEGATIVE,
    "sigma": NON_NEGATIVE,
    "rho": CORRELATION,
    "alpha": NON_NEGATIVE,
    "eta": NON_NEGATIVE,
    "dividend_yield": FINITE,
}


class ModelShape(NamedTuple):
    """What fixes the layout of a model's vector. Each shape compiles once."""

    regimes: int
    has_jumps: bool
    has_second_factor: bool = False

    @property
    def factor_names(self) -> tuple[str, ...]:
        """The fields of a `State` that move continuously. Each has a Riccati equation."""
        return ("variance", *["second_variance"] * self.has_second_factor, "rate")

    @property
    def factors(self) -> int:
        return len(self.factor_names)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Record):
    """The regime-switching Heston-CIR model, under the risk-neutral measure.

    The price S has a variance v, and money earns a short rate r. Each reverts to a long-run level
    that depends on the regime X, which is a Markov chain::

        dS / S = (r - dividend_yield) dt + sqrt(v) dW1
        dv = kappa (theta[X] - v) dt + sigma sqrt(v) dW2,      dW1 dW2 = rho dt
        dr = alpha (beta[X] - r) dt + eta sqrt(r) dW3

    Times are in years, and variances and rates are decimals. A model is an immutable pytree, so
    `jax.grad` returns a `Model` of derivatives. Today's v, r and X are in `State`.

    Args:
        kappa: The variance's speed of reversion, per year.
        theta: The long-run variance in each regime; 20% volatility is 0.04. A single number means
            one regime.
        sigma: The volatility of the variance.
        rho: The correlation between the price and its variance.
        alpha: The short rate's speed of reversion, per year.
        beta: The long-run short rate in each regime.
        eta: The volatility of the short rate. Zero makes it follow its mean.
        generator: `generator[i][j]` is the yearly rate of switching from regime i to j. Rows sum
            to zero. One regime needs none.
        dividend_yield: Continuously compounded.
        regime_names: Optional labels, which `State.regime` and all reports then use.
        jumps: Optional `Jumps` in the price.
        second_factor: An optional `VarianceFactor`, whose variance adds to v.

    Example:
        >>> import jaxpricer as jp
        >>> heston = jp.Model(kappa=2, theta=0.04, sigma=0.3, rho=-0.7, alpha=1, beta=0.03, eta=0)
        >>> switching = heston.replace(
        ...     theta=[0.03, 0.2], beta=[0.03, 0.01], generator=[[-0.5, 0.5], [4, -4]]
        ... )
        >>> heston.regimes, switching.regimes
        (1, 2)
    """

    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers
    alpha: Numbers
    beta: Numbers
    eta: Numbers
    generator: Numbers = None
    dividend_yield: Numbers = 0.0
    regime_names: Sequence[str] | None = None
    jumps: Jumps | None = None
    second_factor: VarianceFactor | None = None

    leaf_names = (*SCALARS, "theta", "beta", "generator", "jumps", "second_factor")
    static_names = ("regime_names",)

    def __post_init__(self) -> None:
        theta, beta = (_by_regime(name, getattr(self, name)) for name in ("theta", "beta"))
        if self.generator is None and len(theta) > 1:
            raise InputError(f"generator is missing, but theta has {len(theta)} regimes")
        self.set_fields(
            **{name: as_numbers(name, getattr(self, name)) for name in SCALARS},
            theta=theta,
            beta=beta,
            generator=as_numbers("generator", [[0]] if self.generator is None else self.generator),
            regime_names=_names(self.regime_names, len(theta)),
            jumps=_with_intensity_by_regime(self.jumps, len(theta)),
        )
        self.check()
        _check_row_sums(self.generator)

    @classmethod
    def from_real_world(
        cls, *, variance_premium: Numbers, rate_premium: Numbers, **parameters: Any
    ) -> Self:
        """The risk-neutral model, from real-world parameters and the two risk premia.

        A premium adds to the speed of reversion, and leaves speed times level as it was. Everything
        else is taken to be risk-neutral already.

        Args:
            variance_premium: Per year. It is added to kappa.
            rate_premium: Per year. It is added to alpha.
            **parameters: Those of `Model`, with real-world values of kappa, theta, alpha and beta.
        """
        real = cls(**parameters)
        changes = {}
        for speed, level, name, premium in (
            ("kappa", "theta", "variance_premium", variance_premium),
            ("alpha", "beta", "rate_premium", rate_premium),
        ):
            shifted = getattr(real, speed) + checked(name, premium, FINITE)
            untouched = (shifted == 0) & (premium == 0)
            POSITIVE.check(f"{speed} + {name}", shifted + untouched)
            changes[speed] = shifted
            changes[level] = getattr(real, level) * (1 - premium / (shifted + untouched))
        return real.replace(**changes)

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return np.shape(self.theta)[-1]

    @property
    def vector_shape(self) -> ModelShape:
        """What `split_vector` needs beside the vector."""
        return ModelShape(self.regimes, self.jumps is not None, self.second_factor is not None)

    @property
    def variance_factors(self) -> tuple[VarianceFactor, ...]:
        """The parameters of v, and of any w. Here each has a theta for every regime."""
        first = VarianceFactor.unchecked(**{name: getattr(self, name) for name in RANGES})
        if (second := self.second_factor) is None:
            return (first,)
        return first, second.with_leaves(theta=second.theta * np.ones(self.regimes))

    @property
    def regime_labels(self) -> tuple[str, ...]:
        """The regimes' names, or "regime 0", "regime 1" and so on."""
        return tuple(self.regime_names or (f"regime {i}" for i in range(self.regimes)))

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return super().replace(**{"generator": balanced_generator(self.generator), **changes})

    def check(self) -> None:
        for name, allowed in SCALARS.items():
            if np.ndim(getattr(self, name)) != 0:
                raise InputError(
                    f"{name} has shape {np.shape(getattr(self, name))}, but must be one number. "
                    "Use jax.vmap for a batch of models"
                )
            allowed.check(name, getattr(self, name))
        n = self.regimes
        if not 1 <= n <= MAX_REGIMES:
            raise InputError(f"theta has {n} regimes, but must have from 1 to {MAX_REGIMES}")
        by_regime = [("beta", self.beta, (n,)), ("generator", self.generator, (n, n))]
        if self.jumps is not None:
            self.jumps.check_if_rebuilt()
            by_regime.append(("jumps.intensity", self.jumps.intensity, (n,)))
        if self.second_factor is not None:
            check_type("second_factor", self.second_factor, VarianceFactor)
            self.second_factor.check_if_rebuilt()
        for name, value, shape in by_regime:
            if np.shape(value) != shape:
                raise InputError(
                    f"{name} has shape {np.shape(value)}, but must have shape {shape}, as theta "
                    f"has length {n}"
                )
        NON_NEGATIVE.check("theta", self.theta)
        NON_NEGATIVE.check("beta", self.beta)
        FINITE.check("generator", self.generator)
        allowed_rates = (self.generator >= 0) | np.eye(n, dtype=bool)
        require(
            allowed_rates, "generator", self.generator, "not be negative: it is a switching rate"
        )

    def is_valid(self) -> Array:
        """`check` for traced values, which cannot raise."""
        vector, n = self.to_vector(), self.regimes
        rules = [*SCALARS.values()] + [NON_NEGATIVE] * (n + n * n)
        if self.jumps is not None:
            rules += [NON_NEGATIVE] * n + [FINITE, NON_NEGATIVE]
        if self.second_factor is not None:
            rules += RANGES.values()
        low, high = np.array([(rule.low, rule.high) for rule in rules]).T
        return jnp.all((vector >= low) & (vector <= high) & jnp.isfinite(vector))

    def to_vector(self) -> Numbers:
        """The free parameters in the order of `parameters.parameter_names`."""
        xp = jnp if is_traced(self) else np
        scalars = xp.array([getattr(self, name) for name in SCALARS], dtype=float)
        rates = xp.asarray(self.generator)[~np.eye(self.regimes, dtype=bool)]
        parts = [scalars, self.theta, self.beta, rates]
        if (jumps := self.jumps) is not None:
            parts += [jumps.intensity, xp.array([jumps.mean, jumps.volatility])]
        if self.second_factor is not None:
            parts.append(xp.array([getattr(self.second_factor, name) for name in RANGES]))
        return xp.concatenate(parts, dtype=float)

    @classmethod
    def split_vector(cls, vector: Numbers, shape: ModelShape) -> tuple[Self, Numbers]:
        """The model at the head of a vector, with a zero diagonal, and the rest of the vector."""
        n, head = shape.regimes, len(SCALARS)
        jumps, second, rest = None, None, vector[..., head + n + n * n :]
        if shape.has_jumps:
            sizes = {"mean": rest[..., n][()], "volatility": rest[..., n + 1][()]}
            jumps, rest = Jumps.unchecked(intensity=rest[..., :n], **sizes), rest[..., n + 2 :]
        if shape.has_second_factor:
            own = {name: rest[..., i][()] for i, name in enumerate(RANGES)}
            second, rest = VarianceFactor.unchecked(**own), rest[..., len(own) :]
        off_diagonal = ~np.eye(n, dtype=bool)
        positions = head + 2 * n - 1 + np.cumsum(off_diagonal).reshape(n, n)
        model = cls.unchecked(
            **{name: vector[..., i][()] for i, name in enumerate(SCALARS)},
            theta=vector[..., head : head + n],
            beta=vector[..., head + n : head + 2 * n],
            generator=vector[..., positions] * off_diagonal,
            regime_names=None,
            jumps=jumps,
            second_factor=second,
        )
        return model, rest


def as_log_contract(model: Model) -> Model:
    """A model whose swap on log returns has the strike that options replicate under this one.

    A jump J adds J^2 to a swap, but 2 (exp(J) - 1 - J) to the log contract. So the jumps become
    many tiny ones, whose squares add up to that.
    """
    if (jumps := model.jumps) is None:
        return model
    count = 2 * (jumps.mean_return - jumps.mean) / _TINY_JUMP**2
    tiny = Jumps.unchecked(intensity=count * jumps.intensity, mean=0.0, volatility=_TINY_JUMP)
    return model.with_leaves(jumps=tiny)


def balanced_generator(generator: Numbers) -> Numbers:
    """Rebuild the diagonal from the switching rates, so that rows sum to zero exactly."""
    diagonal = np.eye(np.shape(generator)[-1])
    rates = generator * (1 - diagonal)
    return rates - diagonal * rates.sum(axis=-1, keepdims=True)


def _by_regime(name: str, value: object) -> Numbers:
    numbers = as_numbers(name, value)
    if np.ndim(numbers) > 1:
        raise InputError(f"{name} has shape {numbers.shape}, but must hold one number a regime")
    return numbers if np.ndim(numbers) else as_numbers(name, [numbers])


def _with_intensity_by_regime(jumps: Jumps | None, regimes: int) -> Jumps | None:
    if jumps is None:
        return None
    check_type("jumps", jumps, Jumps)
    spread = np.zeros(regimes) if np.size(jumps.intensity) == 1 else 0
    return jumps.replace(intensity=jumps.intensity + spread)


def _names(names: Sequence[str] | None, regimes: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) else ()
    is_text = all(isinstance(name, str) and name.strip() and name.isprintable() for name in listed)
    if not is_text or not len(listed) == len(set(listed)) == regimes:
        raise InputError(f"regime_names is {names!r}, but must list {regimes} different names")
    return tuple(map(str, listed))


def _check_row_sums(generator: Numbers) -> None:
    if is_traced(generator):
        return

    def is_balanced(matrix: np.ndarray) -> np.ndarray:
        return np.abs(matrix.sum(axis=1)) <= ROUNDING * np.abs(np.diag(matrix)) + 1e-12

    rows = is_balanced(generator)
    if rows.all():
        return
    row = int(np.argmin(rows))
    message = f"generator row {row} sums to {generator[row].sum():.6g}, but rows must sum to zero"
    if is_balanced(generator.T).all():
        message += ". Its columns do: pass its transpose, with generator[i][j] the rate from i to j"
    elif np.allclose(generator.sum(axis=1), 1):
        message += ". It looks like transition probabilities, where yearly rates are needed"
    raise InputError(message)
