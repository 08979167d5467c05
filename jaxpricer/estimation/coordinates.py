"""The unbounded coordinates in which the likelihood is maximised.

Most are logarithms. Theta enters as kappa theta, the inflow of variance, because quotes still
determine that product when kappa is too small for them to determine theta.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxpricer.dynamics.model import Model, balanced_generator
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.estimation.history import History, Panel
from jaxpricer.estimation.parameters import Noise, Parameters, Premia
from jaxpricer.market.by_date import RATE_WITHOUT_DATA
from jaxpricer.support.validation import Numbers, is_traced

USUAL_RHO = -0.7
PRIOR_SPREAD = 3.0
"""The standard deviation of a weak Gaussian prior on each coordinate, around the first start.

It allows a factor of 20 either way, so it matters only where the data say nothing.
"""

_MOST_KNOTS = 6
# The likelihood would otherwise grow without end as the filter fitted one maturity exactly.
_LEAST_QUOTE_NOISE, _LEAST_YIELD_NOISE = 1e-3, 2e-5
_DRIFT_UNIT = 0.1


class Coordinates(NamedTuple):
    """What fixes the meaning of a vector of coordinates.

    Attributes:
        slowest: The least kappa, and the least rate of leaving a regime.
        quote_knots, yield_knots: The maturities that have a noise of their own.
    """

    regimes: int
    factors: int
    slowest: float
    has_returns: bool
    quote_knots: tuple[float, ...]
    yield_knots: tuple[float, ...]

    @classmethod
    def for_history(cls, history: History, regimes: int, factors: int, slowest: float) -> Self:
        knots = (_knots(panel) for panel in (history.strikes, history.yields))
        return cls(regimes, factors, slowest, bool(history.has_return.any()), *knots)

    @property
    def places(self) -> dict[str, slice]:
        """Where each group of coordinates lies. One that the data cannot see is empty."""
        n, k, has_yields = self.regimes, self.factors, bool(self.yield_knots)
        sizes = {
            "speed": k,
            "real_speed": k,
            "inflow": n,
            "second_inflow": k - 1,
            "sigma": k,
            "switching": n * (n - 1),
            "quote_noise": len(self.quote_knots),
            "rho": k * self.has_returns,
            "level": self.has_returns,
            "drift": self.has_returns,
            "alpha": has_yields,
            "real_alpha": has_yields,
            "rate_inflow": n * has_yields,
            "eta": has_yields,
            "yield_noise": len(self.yield_knots),
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    def parameters(self, point: Numbers) -> Parameters:
        """At one point. They are not validated, so that they can be traced."""
        xp = jnp if is_traced(point) else np
        raw = {name: point[place] for name, place in self.places.items()}
        of = {name: xp.exp(coordinates) for name, coordinates in raw.items()}

        speeds = self.slowest + of["speed"]
        rhos = xp.tanh(raw["rho"]) if self.has_returns else np.full(self.factors, USUAL_RHO)
        model = _plain_model(self.regimes).with_leaves(
            kappa=speeds[0],
            theta=of["inflow"] / speeds[0],
            sigma=of["sigma"][0],
            rho=rhos[0],
            generator=self._generator(of["switching"]),
        )
        of_speeds = speeds - of["real_speed"]
        premia, noise = Premia().with_leaves(variance=of_speeds[0]), Noise()
        if self.factors == 2:
            second = VarianceFactor.unchecked(
                kappa=speeds[1],
                theta=of["second_inflow"][0] / speeds[1],
                sigma=of["sigma"][1],
                rho=rhos[1],
            )
            model = model.with_leaves(second_factor=second)
            premia = premia.with_leaves(second_variance=of_speeds[1])
        if self.has_returns:
            premia = premia.with_leaves(level=of["level"][0], drift=_DRIFT_UNIT * raw["drift"][0])
        if self.yield_knots:
            alpha = of["alpha"][0]
            model = model.with_leaves(alpha=alpha, beta=of["rate_inflow"] / alpha, eta=of["eta"][0])
            premia = premia.with_leaves(rate=alpha - of["real_alpha"][0])
            sizes = _LEAST_YIELD_NOISE + of["yield_noise"]
            noise = noise.with_leaves(yields=dict(zip(self.yield_knots, sizes, strict=True)))
        sizes = _LEAST_QUOTE_NOISE + of["quote_noise"]
        noise = noise.with_leaves(quotes=dict(zip(self.quote_knots, sizes, strict=True)))
        return Parameters(model, premia, noise)

    def _generator(self, rates: Numbers) -> Numbers:
        """Each row of rates is scaled up, so that `slowest` is added to its sum."""
        n = self.regimes
        if n == 1:
            return np.zeros((1, 1))
        rows = rates.reshape(n, n - 1)
        rows = rows * (1 + self.slowest / rows.sum(axis=1, keepdims=True))
        to_others = np.eye(n)[np.nonzero(1 - np.eye(n))[1]].reshape(n, n - 1, n)
        return balanced_generator((rows[..., None] * to_others).sum(axis=1))

    def ordered_by_theta(self, point: np.ndarray) -> np.ndarray:
        """The same parameters, with their regimes numbered by rising theta."""
        n, places, point = self.regimes, self.places, point.copy()
        order = np.argsort(point[places["inflow"]])
        for name in ("inflow", "rate_inflow") if self.yield_knots else ("inflow",):
            point[places[name]] = point[places[name]][order]
        is_switch, square = ~np.eye(n, dtype=bool), np.zeros((n, n))
        square[is_switch] = point[places["switching"]]
        point[places["switching"]] = square[np.ix_(order, order)][is_switch]
        return point


def _plain_model(regimes: int) -> Model:
    """With the values that are held if there are no yields."""
    return Model(
        kappa=1.0,
        theta=np.ones(regimes),
        sigma=1.0,
        rho=USUAL_RHO,
        alpha=0.5,
        beta=np.full(regimes, RATE_WITHOUT_DATA),
        eta=0.05,
        generator=np.zeros((regimes, regimes)),
    )


def _knots(panel: Panel | None) -> tuple[float, ...]:
    """Every maturity if there are few. Otherwise a few, with as many quotes between each pair."""
    if panel is None:
        return ()
    if len(panel.maturities) <= _MOST_KNOTS:
        return tuple(panel.maturities.tolist())
    quoted = panel.maturities[panel.columns[panel.is_quoted]]
    knots = np.quantile(quoted, np.linspace(0, 1, _MOST_KNOTS), method="nearest")
    return tuple(np.unique(knots).tolist())
