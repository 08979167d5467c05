"""Greeks: derivatives of the fair strike by automatic differentiation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.contracts.contract import Contract
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import UNITS, field_of, parameter_names
from jaxpricer.dynamics.state import State
from jaxpricer.numerics.autodiff import value_and_jacobian
from jaxpricer.pricing.dispatch import PricingState
from jaxpricer.pricing.formula import Formula, formula_of
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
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
        as_model = Model.unchecked(
            **{name: getattr(self, name) for name in Model.leaf_names}, regime_names=None
        )
        return np.append(as_model.to_vector(), [self.variance, self.rate])

    def report_tables(self) -> list[ReportTable]:
        if is_traced(self) or np.ndim(self.strike):
            shapes = [(name, str(np.shape(getattr(self, name)))) for name in ("strike", *UNITS)]
            return [ReportTable("A batch of Greeks", ("field", "shape"), "ll", shapes)]
        columns = {"derivative": self._gradient()}
        if self.hessian is not None:
            columns["second derivative"] = np.diag(self.hessian)
        rows = [
            (name, *(f"{value + 0.0:.7g}" for value in values), UNITS[field_of(name)])
            for name, *values in zip(self.names, *columns.values(), strict=True)
        ]
        title = f"Greeks of the fair strike ({float(self.strike):.4f}), in variance points"
        return [
            ReportTable(title, ("input", *columns, "per unit of"), f"l{'r' * len(columns)}l", rows)
        ]


def greeks(
    model: Model,
    state: State,
    swap: Contract,
    numerics: Numerics | None = None,
    *,
    order: int = 1,
) -> Greeks:
    """Derivatives of `fair_strike` to every parameter and to the state, from one pass.

    `order=2` adds the full matrix of second derivatives.

    >>> import jaxpricer as jp
    >>> g = greeks(*jp.paper_example(), jp.VarianceSwap(maturity=1, observations=12))
    >>> round(float(g.variance), 1)
    4364.6
    """
    order = whole_number("order", order, 1, 2)
    flat = _with_derivatives(formula_of(swap), order)(model, state, swap, numerics)
    values: Numbers = flat if is_traced(flat) else np.asarray(flat)

    by_parameter, rest = Model.split_vector(values[..., 1:], model.regimes)
    size = values.shape[-1] - rest.shape[-1] + 1
    return Greeks(
        strike=values[..., 0][()],
        **{name: getattr(by_parameter, name)[()] for name in Model.leaf_names},
        variance=rest[..., 0][()],
        rate=rest[..., 1][()],
        hessian=rest[..., 2:].reshape(*rest.shape[:-1], size, size) if order == 2 else None,
        regime_names=model.regime_names,
    )


def input_names(regimes: int, names: Sequence[str] | None) -> list[str]:
    """The inputs that `with_gradient` differentiates to, in its order."""
    return [*parameter_names(regimes, names), "variance", "rate"]


def with_gradient(
    function: Callable[[Model, PricingState], Array], model: Model, state: PricingState
) -> Array:
    """A function's value followed by its derivatives, along a new last axis."""

    def of_vector(inputs: Array) -> Array:
        moved, (variance, rate) = Model.split_vector(inputs, model.regimes)
        return function(moved, PricingState(variance, rate, state.probabilities))

    inputs = jnp.append(model.to_vector(), jnp.stack([state.variance, state.rate]))
    value, gradient = value_and_jacobian(of_vector, inputs)
    return jnp.concatenate([value[..., None], gradient], axis=-1)


@cache
def _with_derivatives(formula: Formula, order: int) -> Formula:
    """A formula for the value, the gradient and, at order 2, the Hessian's rows, in one vector."""

    def gradient(
        model: Model, state: PricingState, contract: Contract, numerics: Numerics
    ) -> Array:
        return with_gradient(lambda m, s: formula.function(m, s, contract, numerics), model, state)

    def hessian(model: Model, state: PricingState, contract: Contract, numerics: Numerics) -> Array:
        both = with_gradient(lambda m, s: gradient(m, s, contract, numerics), model, state)
        return jnp.append(both[:, 0], both[1:, 1:])

    return Formula(gradient if order == 1 else hessian, formula.quantity)
