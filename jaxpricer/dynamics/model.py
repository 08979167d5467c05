"""The regime-switching Heston-CIR model."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.layout import (
    PARAMETERS,
    ModelShape,
    check_numbers,
    field_of,
    parameter_names,
    places,
)
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.support.errors import InputError
from jaxpricer.support.records import Record
from jaxpricer.support.validation import (
    FINITE,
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

_OWN = tuple(name for name in PARAMETERS if "." not in name)
_PARTS: dict[str, type[Record]] = {"jumps": Jumps, "second_factor": VarianceFactor}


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

    leaf_names = (*_OWN, *_PARTS)
    static_names = ("regime_names",)

    def __post_init__(self) -> None:
        theta, beta = (_by_regime(name, getattr(self, name)) for name in ("theta", "beta"))
        if self.generator is None and len(theta) > 1:
            raise InputError(f"generator is missing, but theta has {len(theta)} regimes")
        scalars = (name for name in _OWN if PARAMETERS[name].one_for_each == "model")
        self.set_fields(
            **{name: as_numbers(name, getattr(self, name)) for name in scalars},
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
        first = VarianceFactor.unchecked(**{n: getattr(self, n) for n in VarianceFactor.leaf_names})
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
        check_numbers(self)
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
        FINITE.check("generator", self.generator)
        allowed_rates = (self.generator >= 0) | np.eye(n, dtype=bool)
        require(
            allowed_rates, "generator", self.generator, "not be negative: it is a switching rate"
        )

    def is_valid(self) -> Array:
        """`check` for traced values, which cannot raise."""
        rules = [PARAMETERS[field_of(name)].allowed for name in parameter_names(self.vector_shape)]
        vector, ranges = self.to_vector(), np.array([(rule.low, rule.high) for rule in rules])
        return jnp.all((vector >= ranges[:, 0]) & (vector <= ranges[:, 1]) & jnp.isfinite(vector))

    def to_vector(self) -> Numbers:
        """The free parameters in the order of `layout.parameter_names`."""
        xp = jnp if is_traced(self) else np
        fields = {name: xp.asarray(attrgetter(name)(self)) for name in places(self.vector_shape)}
        fields["generator"] = fields["generator"][~np.eye(self.regimes, dtype=bool)]
        return xp.concatenate([field.ravel() for field in fields.values()], dtype=float)

    @classmethod
    def split_vector(cls, vector: Numbers, shape: ModelShape) -> tuple[Self, Numbers]:
        """The model at the head of a vector, with a zero diagonal, and the rest of the vector."""
        fields: dict[str, dict[str, Numbers]] = defaultdict(dict)
        for name, place in places(shape).items():
            part, _, field = name.rpartition(".")
            if PARAMETERS[name].one_for_each == "switch":
                is_rate = ~np.eye(shape.regimes, dtype=bool)
                positions = place.start - 1 + np.cumsum(is_rate).reshape(is_rate.shape)
                fields[part][field] = vector[..., positions] * is_rate
            elif PARAMETERS[name].one_for_each == "regime":
                fields[part][field] = vector[..., place]
            else:
                fields[part][field] = vector[..., place.start][()]
        parts = {n: _PARTS[n].unchecked(**fields[n]) if n in fields else None for n in _PARTS}
        return cls.unchecked(**fields[""], **parts, regime_names=None), vector[..., place.stop :]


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
