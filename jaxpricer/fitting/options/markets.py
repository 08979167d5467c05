"""Option markets: each is one date's rows of quotes, and a function that prices them.

The index market holds implied volatilities, those of far puts, and replicated strikes. The VIX
market holds implied volatilities and futures. All are in points.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.compilation.programs import compiled
from jaxpricer.dynamics.black import total_volatility
from jaxpricer.dynamics.layout import ModelShape
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.autodiff import along_each
from jaxpricer.pricing.options.europeans import smile
from jaxpricer.pricing.options.vix import POINTS, vix_smile
from jaxpricer.pricing.settings import Numerics
from jaxpricer.support.padding import padded_size
from jaxpricer.support.validation import Numbers, is_traced, nan_unless

QUOTE_KINDS = ("options", "replicated", "vix_options", "vix_futures", "far_puts")
OPTIONS, REPLICATED, VIX_OPTIONS, VIX_FUTURES, FAR_PUTS = range(5)

# While searching, a model's time value is kept above this share of the market's. Near zero its
# implied volatility would be all rounding, with no slope to follow.
_FLOOR = 3e-3
_PADDED_SIZES = (128, 512, 2048)


class MarketQuotes(NamedTuple):
    """One entry for each quote, in order of maturity."""

    kind: Numbers  # An index into QUOTE_KINDS.
    maturity: Numbers  # Calendar years, on which the market quotes its volatilities.
    strike: Numbers  # This and the next two are NaN for a future or a replicated strike.
    forward: Numbers
    time_value: Numbers  # Over the discounted forward.
    bid: Numbers
    quoted: Numbers
    ask: Numbers
    weight: Numbers  # On the squared error.
    years: Numbers = None  # The time to expiry on the model's clock.
    leeway: Numbers = None  # The part of `quoted` that is a guess, and so may be missed cheaply.

    def take(self, rows: np.ndarray) -> "MarketQuotes":
        return MarketQuotes._make(field[rows] for field in self.completed())

    def completed(self) -> "MarketQuotes":
        """Older pickles lack the last two fields. They were fitted in calendar time."""
        if self.years is not None:
            return self
        return self._replace(years=self.maturity, leeway=0 * self.maturity)

    def residuals(self, values: Numbers, slopes: Numbers) -> tuple[Numbers, Numbers]:
        """The weighted errors of the model's values, and their Jacobian from that of the values.

        An error e counts as e - leeway tanh(e / leeway). So one much smaller than the leeway counts
        for almost nothing, and a large one counts for what exceeds the leeway.
        """
        xp, leeway = jnp if is_traced(values) else np, self.completed().leeway
        errors, scale = values - self.quoted, np.sqrt(self.weight)
        used = xp.where(leeway > 0, xp.tanh(errors / np.where(leeway > 0, leeway, 1)), 1)
        return scale * (errors - leeway * used), (scale * used**2)[:, None] * slopes


Pricer = Callable[[Model, PricingState, MarketQuotes, Numerics], Array]


def index_values(
    model: Model, states: PricingState, rows: MarketQuotes, numerics: Numerics
) -> Array:
    """Each option is priced at the market's ratio of strike to forward, so carry drops out."""
    log_strikes = jnp.log(rows.strike / rows.forward)
    found = smile(model, states, rows.years, log_strikes, numerics, from_forward=True, panels=8)
    total = total_volatility(_floored(found.time_value, rows), log_strikes)
    replicated = jnp.sqrt(jnp.maximum(found.log_contract, 1e-20))
    values = (
        POINTS * jnp.where(rows.kind == REPLICATED, replicated, total) / jnp.sqrt(rows.maturity)
    )
    return nan_unless(jnp.isfinite(found.bond), values)


def vix_values(model: Model, states: PricingState, rows: MarketQuotes, numerics: Numerics) -> Array:
    """Volatilities are on the model's own future, so a miss in the future is not counted twice."""
    strikes, is_option = rows.strike / POINTS, rows.kind == VIX_OPTIONS
    found = vix_smile(model, states, rows.years, strikes, jnp.any(is_option), numerics, panels=6)
    level = jnp.where(rows.years > 0, found.level, 1)
    future = level / found.bond
    total = total_volatility(_floored(found.time_value / level, rows), jnp.log(strikes / future))
    values = POINTS * jnp.where(is_option, total / jnp.sqrt(rows.maturity), future)
    return nan_unless(jnp.isfinite(found.bond), values)


# While searching, the pricer's tolerance is multiplied by these. It bounds the error of the worst
# strike, and a typical error is far smaller.
_SLACK: dict[Pricer, float] = {index_values: 100, vix_values: 3000}


def _floored(time_value: Array, rows: MarketQuotes) -> Array:
    """A smooth maximum with the floor. Fourth powers hide the rounding in a price far below it."""
    return (time_value**4 + rows.time_value**4 + 1e-120) ** 0.25


class Market(NamedTuple):
    """One date's quotes on one underlying.

    Attributes:
        date: Its position among the dates that have markets.
        size: The rows are padded to this many, so that a sample of them shares their program.
    """

    pricer: Pricer
    date: int
    rows: MarketQuotes
    size: int

    def values_and_slopes(
        self,
        inputs: Numbers,
        directions: Numbers,
        shape: ModelShape,
        numerics: Numerics,
        is_exact: bool,
        refinement: float = 1.0,
    ) -> tuple[Numbers, Numbers]:
        """The model's values, and their derivative along each direction.

        `inputs` is the model's vector and then the state. Unless `is_exact`, prices have the
        search's floor, and its looser tolerance divided by `refinement`.
        """
        rows, padding = self.rows.completed(), self.size - len(self.rows.kind)
        rows = rows._replace(time_value=_FLOOR * (not is_exact) * rows.time_value)
        stand_ins = MarketQuotes(-1, 1, 1, 1, 1e-3, 0, 0, 0, 0, years=0, leeway=0)
        padded = MarketQuotes._make(
            np.concatenate(
                [np.full(padding, other), np.where(np.isnan(field), other, field)], dtype=float
            )
            for field, other in zip(rows, stand_ins, strict=True)
        )
        slack = np.float64(1 if is_exact else _SLACK[self.pricer] / refinement)
        both = _values_and_slopes(inputs, directions, padded, slack, self.pricer, shape, numerics)
        values, slopes = both if isinstance(inputs, jax.Array) else map(np.asarray, both)
        return values[padding:], slopes[padding:]

    def sampled(self, expiries: int, strikes: int) -> Self:
        """A few strikes of a few expiries, each weighted for the quotes that it stands for."""
        rows = self.rows
        maturities, expiry = np.unique(rows.maturity, return_inverse=True)
        if len(rows.kind) <= expiries * strikes and len(maturities) <= expiries:
            return self
        logs = np.log(maturities)
        targets = np.linspace(logs[0], logs[-1], expiries)
        picked = np.unique(np.argmin(np.abs(logs - targets[:, None]), axis=1))
        kept, weights = [], np.zeros(len(expiry))
        for kind in np.unique(rows.kind):
            own = rows.kind == kind
            stand_ins = np.intersect1d(picked, expiry[own])
            stand_ins = stand_ins if len(stand_ins) else np.unique(expiry[own])
            nearest = stand_ins[np.argmin(np.abs(logs[expiry, None] - logs[stand_ins]), axis=1)]
            for one in stand_ins:
                listed = np.flatnonzero(own & (expiry == one))
                count = min(strikes, len(listed))
                chosen = listed[((np.arange(count) + 0.5) * len(listed) / count).astype(int)]
                shares = rows.weight[chosen] / (rows.weight[chosen].sum() or 1)
                weights[chosen] = shares * rows.weight[own & (nearest == one)].sum()
                kept += list(chosen)
        return self._replace(rows=rows._replace(weight=weights).take(np.sort(kept)))


def make_market(pricer: Pricer, date: int, rows: MarketQuotes) -> Market:
    size = padded_size(len(rows.kind), _PADDED_SIZES)
    return Market(pricer, date, rows.take(np.lexsort((rows.maturity, rows.years))), size)


@compiled(4, 5, 6)
def _values_and_slopes(
    inputs: Array,
    directions: Array,
    rows: MarketQuotes,
    slack: Array,
    pricer: Pricer,
    shape: ModelShape,
    numerics: Numerics,
) -> tuple[Array, Array]:
    def values(inputs: Array) -> Array:
        model, state = Model.split_vector(inputs, shape)
        by_row = jnp.broadcast_to(state, (len(rows.kind), len(state)))
        states, _ = PricingState.split_vector(by_row, shape)
        return pricer(model, states, rows, numerics.loosened(slack))

    if len(directions) == 0:
        return values(inputs), jnp.zeros((len(rows.kind), 0))
    return along_each(values, inputs, directions, 1)
