"""Greeks: derivatives of a strike or a price by automatic differentiation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpricer.contracts.contract import Contract, Swap
from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.layout import ModelShape, field_of, parameter_names
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import UNITS
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.numerics.autodiff import value_and_jacobian
from jaxpricer.pricing.engine.formula import Formula, PricingFunction, formula_of
from jaxpricer.pricing.engine.surfaces import OptionRows
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.validation import Numbers, check_type, is_traced, whole_number

if TYPE_CHECKING:
    import pandas as pd

_TO_SPOT = {"delta": "spot", "gamma": "spot squared"}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Greeks(Report):
    """What `greeks` returns: a strike or a price, and its derivative to each input.

    Each derivative has the name and the shape of its input. It is in the contract's units for a
    whole unit of that input.

    Attributes:
        strike: A swap's fair strike.
        price: Another contract's price.
        unit: That of a strike, such as "variance points".
        kappa, sigma, rho, alpha, beta, eta, dividend_yield: To those fields of the `Model`.
        theta: To the long-run variances. It is not time decay.
        generator: `generator[i][j]` is to the rate from i to j, with its row still summing to zero.
            So the diagonal is zero.
        jumps, second_factor: To those parts, in fields of the same names. None if there is none.
        variance, rate, second_variance: To those fields of the `State`.
        delta, gamma: The first two derivatives to the spot, if the contract depends on it.
        hessian: With `order=2`, the second derivatives in the order of `names`.
        regime_names: The model's, for the printed table.

    Example:
        >>> import jaxpricer as jp
        >>> greeks = jp.greeks(*jp.paper_example(), jp.VarianceSwap(maturity=1, observations=12))
        >>> print(greeks.theta.round())
        [4241.  282. 1209.]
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
    jumps: Jumps | None = None
    price: Numbers = None
    delta: Numbers = None
    gamma: Numbers = None
    unit: str = field(default="variance points", metadata={"static": True})
    second_factor: VarianceFactor | None = None
    second_variance: Numbers = None

    @property
    def value(self) -> Numbers:
        """What was differentiated, which is `strike` or `price`."""
        return self.strike if self.price is None else self.price

    @property
    def names(self) -> list[str]:
        """One name for each derivative, such as "kappa", "theta[0]" or "generator[0,1]"."""
        return input_names(self._as_model().vector_shape, self.regime_names)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each input. Second derivatives, if any, are further columns."""
        import pandas as pd

        columns = {
            "derivative": self._gradient(),
            "unit": [UNITS[field_of(name)] for name in self.names],
        }
        if self.hessian is not None:
            columns |= dict(zip(self.names, np.asarray(self.hessian), strict=True))
        frame = pd.DataFrame(columns, index=pd.Index(self.names, name="input"))
        if self.delta is not None:
            for name, unit in _TO_SPOT.items():
                frame.loc[name, "derivative"] = float(getattr(self, name))
                frame.loc[name, "unit"] = unit
        return frame

    def _gradient(self) -> Any:
        if np.ndim(self.value):
            raise InputError("these Greeks are a batch, but a table holds one. Use the fields")
        to_model = self._as_model()
        to_state = [getattr(self, name) for name in to_model.vector_shape.factor_names]
        return np.append(to_model.to_vector(), to_state)

    def _as_model(self) -> Model:
        return Model.unchecked(**{name: getattr(self, name) for name in Model.leaf_names})

    def report_tables(self) -> list[ReportTable]:
        if is_traced(self) or np.ndim(self.value):
            fields = (
                "strike" if self.price is None else "price",
                *dict.fromkeys(map(field_of, self.names)),
            )
            shapes = [(name, str(np.shape(attrgetter(name)(self)))) for name in fields]
            return [ReportTable("A batch of Greeks", ("field", "shape"), "ll", shapes)]
        columns = {"derivative": self._gradient()}
        if self.hessian is not None:
            columns["second derivative"] = np.diag(self.hessian)
        rows = [
            (name, *(f"{value + 0.0:.7g}" for value in values), UNITS[field_of(name)])
            for name, *values in zip(self.names, *columns.values(), strict=True)
        ]
        if self.delta is not None:
            blank = [""] * (len(columns) - 1)
            rows += [(n, f"{getattr(self, n):.7g}", *blank, unit) for n, unit in _TO_SPOT.items()]
        title = f"Greeks of the price ({float(self.value):.6g})"
        if self.price is None:
            title = f"Greeks of the fair strike ({float(self.strike):.4f}), in {self.unit}"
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
    spot: Numbers = None,
) -> Greeks:
    """The derivative of a strike or a price to every parameter and to the state.

    They come from automatic differentiation, so there is no bump to choose. For a variance swap all
    of them together cost a few prices.

    Args:
        model: The risk-neutral parameters.
        state: Today's market.
        swap: Any contract, options and futures included.
        numerics: A `Numerics`. The default is that of the contract's price.
        order: 2 adds the full matrix of second derivatives.
        spot: Today's price, for a `EuropeanOption`. It then also has a delta and a gamma.

    Returns:
        `Greeks`, in the contract's units for each whole unit of an input.

    Example:
        >>> import jaxpricer as jp
        >>> swap = jp.VarianceSwap(maturity=1, observations=12)
        >>> greeks = jp.greeks(*jp.paper_example(), swap)
        >>> print(f"{0.01 * greeks.variance:.1f} points if today's variance rises by 0.01")
        43.6 points if today's variance rises by 0.01
    """
    order = whole_number("order", order, 1, 2)
    formula = formula_of(swap)
    check_type("state", state, State)
    if order == 1 and formula.has_slopes(state, swap):
        swap.check_spot(spot)
        value, slopes = formula.with_slopes(model, state, swap, numerics)
        xp = jnp if is_traced(value) else np
        flat = xp.concatenate([xp.asarray(value)[..., None], slopes], axis=-1)
    else:
        parts = [call() for call in prepared_greeks(model, state, swap, numerics, order, spot)]
        flat = (jnp if is_traced(parts) else np).concatenate(parts, axis=-1)
    # Along its last axis: the value, the model's vector, the state's factors, any rows of the
    # Hessian, and any delta and gamma.
    values: Numbers = flat if is_traced(flat) else np.asarray(flat)
    own = {"strike": None, "strike" if isinstance(swap, Swap) else "price": values[..., 0][()]}
    if swap.needs_spot:
        own |= {"delta": values[..., -2][()], "gamma": values[..., -1][()]}
        values = values[..., :-2]

    shape = model.vector_shape
    by_parameter, rest = Model.split_vector(values[..., 1:], shape)
    own |= {name: rest[..., i][()] for i, name in enumerate(shape.factor_names)}
    if order == 2:
        size = len(input_names(shape, None))
        own["hessian"] = rest[..., shape.factors :].reshape(*rest.shape[:-1], size, size)
    return Greeks(
        **own,
        **{name: getattr(by_parameter, name) for name in Model.leaf_names},
        regime_names=model.regime_names,
        unit=swap.unit,
    )


def prepared_greeks(
    model: Model,
    state: State,
    contract: Contract,
    numerics: Numerics | None,
    order: int,
    spot: Numbers,
) -> list[Callable[[], Array]]:
    """The calls of `greeks` in forward mode, whose programs are then compiling."""
    formulas = [_to_inputs(formula_of(contract), order)]
    if contract.needs_spot:
        formulas.append(_to_spot(formula_of(contract)))
    return [formula.prepared(model, state, contract, numerics, spot) for formula in formulas]


def input_names(shape: ModelShape, names: Sequence[str] | None) -> list[str]:
    """The inputs that `with_gradient` differentiates to, in its order."""
    return [*parameter_names(shape, names), *shape.factor_names]


def with_gradient(
    function: Callable[[Model, PricingState], Array], model: Model, state: PricingState
) -> Float[Array, "... value_and_inputs"]:
    """A function's value followed by its derivatives, along a new last axis."""

    def of_vector(inputs: Array) -> Array:
        moved, shifts = Model.split_vector(inputs, model.vector_shape)
        return function(moved, state._replace(factors=state.factors + shifts))

    # The state is shifted, not replaced, as a surface has one for each row.
    inputs = jnp.append(model.to_vector(), np.zeros(model.vector_shape.factors))
    value, gradient = value_and_jacobian(of_vector, inputs)
    return jnp.concatenate([value[..., None], gradient], axis=-1)


@cache
def _to_inputs(formula: Formula, order: int) -> Formula:
    """A formula for the value, the gradient and any Hessian's rows."""

    def gradient(model: Model, state: PricingState, contract: Any, numerics: Numerics) -> Array:
        return with_gradient(lambda m, s: formula.function(m, s, contract, numerics), model, state)

    def hessian(model: Model, state: PricingState, contract: Any, numerics: Numerics) -> Array:
        both = with_gradient(lambda m, s: gradient(m, s, contract, numerics), model, state)
        return jnp.concatenate([both[..., 0], jax.lax.collapse(both[..., 1:, 1:], -2)], axis=-1)

    return _derived(formula, gradient if order == 1 else hessian, "greeks")


@cache
def _to_spot(formula: Formula) -> Formula:
    """A formula for delta and gamma. As a program of its own, it compiles beside the other."""

    def to_spot(model: Model, state: PricingState, rows: OptionRows, numerics: Numerics) -> Array:
        def price(spot: Array) -> Array:
            return formula.function(model, state, rows._replace(spot=spot), numerics)

        def slope(spot: Array) -> Array:
            return jax.jvp(price, (spot,), (jnp.ones_like(spot),))[1]

        return jnp.column_stack(jax.jvp(slope, (rows.spot,), (jnp.ones_like(rows.spot),)))

    return _derived(formula, to_spot, "gamma")


def _derived(formula: Formula, function: PricingFunction, what: str) -> Formula:
    function.__name__ = f"{what}_of_{formula.function.__name__}"
    return replace(formula, function=function, one_kernel=False, gradient=None, terms=None)
