"""Greeks: derivatives of the fair strike by automatic differentiation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.variance_swap import Returns, VarianceSwap
from jaxpricer.support.errors import InputError
from jaxpricer.dynamics.model import Model
from jaxpricer.numerics.autodiff import value_and_jacobian
from jaxpricer.numerics.compilation import compiled
from jaxpricer.dynamics.parameters import UNITS, field_of, parameter_names
from jaxpricer.pricing.dispatch import Spot, chosen, raise_on_failure
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT, evaluate_batch, pack, strike_of, unpack
from jaxpricer.dynamics.state import State
from jaxpricer.support.reports import Report, Table
from jaxpricer.support.validation import Numbers, is_traced, whole_number

if TYPE_CHECKING:
    import pandas as pd


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Greeks(Report):
    """The strike, and its derivative to each input in variance points per unit of that input.

    `theta` is the derivative to the long-run variances, not time decay. `generator[i][j]` is the
    derivative to the rate from i to j with the row kept balanced, so its diagonal is zero.
    `hessian` holds second derivatives in the order of `names`, if they were asked for.
    """

    strike: Numbers
    kappa: Numbers
    sigma: Numbers
    rho: Numbers
    alpha: Numbers
    eta: Numbers
    dividend_yield: Numbers
    theta: Numbers
    beta: Numbers
    generator: Numbers
    variance: Numbers
    rate: Numbers
    hessian: Numbers = None
    regime_names: Sequence[str] | None = field(default=None, metadata={"static": True})

    @property
    def names(self) -> list[str]:
        """One name for each derivative: "kappa", "theta[0]", "generator[0,1]" and so on."""
        return input_names(np.shape(self.theta)[-1], self.regime_names)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each input. Second derivatives, if any, are further columns."""
        import pandas as pd

        columns = {
            "derivative": self._gradient(),
            "unit": [UNITS[field_of(name)] for name in self.names],
        }
        if self.hessian is not None:
            columns |= dict(zip(self.names, np.asarray(self.hessian), strict=True))
        return pd.DataFrame(columns, index=pd.Index(self.names, name="input"))

    def _gradient(self) -> Any:
        if np.ndim(self.strike):
            raise InputError("these Greeks are a batch, but a table holds one. Use the fields")
        as_model = Model._unchecked(
            **{name: getattr(self, name) for name in Model._leaves}, regime_names=None
        )
        return np.append(as_model._pack(), [self.variance, self.rate])

    def _tables(self) -> list[Table]:
        if is_traced(self) or np.ndim(self.strike):
            shapes = [(name, str(np.shape(getattr(self, name)))) for name in ("strike", *UNITS)]
            return [Table("A batch of Greeks", ("field", "shape"), "ll", shapes)]
        columns = {"derivative": self._gradient()}
        if self.hessian is not None:
            columns["second derivative"] = np.diag(self.hessian)
        rows = [
            (name, *(f"{value + 0.0:.7g}" for value in values), UNITS[field_of(name)])
            for name, *values in zip(self.names, *columns.values(), strict=True)
        ]
        title = f"Greeks of the fair strike ({float(self.strike):.4f}), in variance points"
        return [Table(title, ("input", *columns, "per unit of"), f"l{'r' * len(columns)}l", rows)]


def greeks(
    model: Model,
    state: State,
    swap: VarianceSwap,
    numerics: Numerics | None = None,
    *,
    order: int = 1,
) -> Greeks:
    """Derivatives of `fair_strike` to every parameter and to the state, from one pass.

    `order=2` adds the full matrix of second derivatives.

    >>> import jaxpricer as jp
    >>> g = greeks(*jp.paper_example(), VarianceSwap(maturity=1, observations=12))
    >>> round(float(g.variance), 1)
    4364.6
    """
    kernel = (_first_order, _second_order)[whole_number("order", order, 1, 2) - 1]
    numerics = chosen(numerics)
    vector = pack(model, state, swap)
    if vector is not None:
        flat = _packed_greeks(kernel, vector, model.regimes, swap.returns, numerics)
    else:
        flat = evaluate_batch(kernel, model, state, swap, numerics)
    values: Numbers = flat if is_traced(flat) else np.asarray(flat)
    raise_on_failure(values, SECOND_MOMENT)

    by_parameter, rest = Model._unpack(values[..., 1:], model.regimes)
    size = values.shape[-1] - rest.shape[-1] + 1
    return Greeks(
        strike=values[..., 0][()],
        **{name: getattr(by_parameter, name)[()] for name in Model._leaves},
        variance=rest[..., 0][()],
        rate=rest[..., 1][()],
        hessian=rest[..., 2:].reshape(*rest.shape[:-1], size, size) if order == 2 else None,
        regime_names=model.regime_names,
    )


def input_names(regimes: int, names: Sequence[str] | None) -> list[str]:
    """The inputs that `with_gradient` differentiates to, in its order."""
    return [*parameter_names(regimes, names), "variance", "rate"]


def with_gradient(function: Callable[[Model, Spot], Array], model: Model, spot: Spot) -> Array:
    """A function's value followed by its derivatives, along a new last axis."""

    def of_vector(inputs: Array) -> Array:
        moved, (variance, rate) = Model._unpack(inputs, model.regimes)
        return function(moved, Spot(variance, rate, spot.probabilities))

    inputs = jnp.append(model._pack(), jnp.stack([spot.variance, spot.rate]))
    value, gradient = value_and_jacobian(of_vector, inputs)
    return jnp.concatenate([value[..., None], gradient], axis=-1)


def _first_order(model: Model, spot: Spot, *contract: Any, **static: Any) -> Array:
    return with_gradient(lambda *market: strike_of(*market, *contract, **static), model, spot)


def _second_order(model: Model, spot: Spot, *contract: Any, **static: Any) -> Array:
    both = with_gradient(lambda *market: _first_order(*market, *contract, **static), model, spot)
    return jnp.append(both[:, 0], both[1:, 1:])


@compiled(0, 2, 3, 4)
def _packed_greeks(
    kernel: Callable[..., Array], vector: Array, regimes: int, returns: Returns, numerics: Numerics
) -> Array:
    return kernel(*unpack(vector, regimes), returns=returns, numerics=numerics)
