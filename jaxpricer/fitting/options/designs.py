"""Where a fit to options starts. Its local minima are real, so it tries a few kinds of model."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.fitting.options.markets import OPTIONS, VIX_FUTURES, VIX_OPTIONS, Market
from jaxpricer.market.by_date import RATE_WITHOUT_DATA
from jaxpricer.market.options.model_time import TimedExpiry


class SecondDesign(NamedTuple):
    """A kind of second factor. `level` is its theta over the market's level."""

    kappa: float
    sigma: float
    rho: float
    level: float


class Design(NamedTuple):
    """A kind of model. Regimes run from calm to a last one, the crisis.

    Attributes:
        levels: The calmest, the most stressed and the crisis theta, over the market's level.
        rates: Of switching up, down, into the crisis and out of it.
        intensities: Outside the crisis and in it.
        jump: Its mean and volatility.
        stress: Today's probability of a stressed regime.
    """

    kappa: float
    sigma: float
    rho: float
    levels: tuple[float, float, float]
    rates: tuple[float, float, float, float]
    intensities: tuple[float, float]
    jump: tuple[float, float]
    stress: float
    second: SecondDesign | None = None


_OF_ONE_FACTOR = (
    # A rare and severe crisis, with slow and with fast reversion.
    Design(2.5, 0.45, -0.85, (0.5, 1.1, 36), (0.3, 4, 0.1, 4), (0.1, 1), (-0.1, 0.1), 0.5),
    Design(8.0, 0.9, -0.75, (0.3, 1.5, 20), (2, 3, 0.2, 4), (0.3, 3), (-0.08, 0.08), 0.3),
    # Short bursts of stress.
    Design(4.0, 0.6, -0.75, (0.3, 6, 60), (3, 20, 0.05, 2), (0.05, 0.5), (-0.2, 0.18), 0.1),
    # Many small jumps down.
    Design(5.0, 1.2, -0.9, (0.7, 1, 30), (1.5, 0.5, 0.02, 2), (10, 20), (-0.01, 0.02), 0.1),
    # Jumps that come in clusters, in a regime that lasts about a week.
    Design(12.0, 1.2, -0.7, (0.3, 1.5, 1), (0.5, 2, 0.2, 40), (0.1, 20), (-0.2, 0.15), 0.7),
    # Many small jumps up.
    Design(8.0, 1.2, -0.9, (0.1, 0.5, 2), (0.5, 0.5, 10, 2), (10, 0.5), (0.04, 0.02), 0.1),
)


# Index options nearly always want one factor that holds over half of the long-run variance, is
# mostly near zero, and bursts as the price falls. The other factor is quiet.
_BURSTING = SecondDesign(kappa=4.0, sigma=4.5, rho=-0.95, level=0.6)
_QUIET = SecondDesign(kappa=3.5, sigma=0.45, rho=-0.9, level=0.6)
_SLOW = SecondDesign(kappa=1.0, sigma=0.5, rho=-0.7, level=0.5)

# fmt: off
_OF_TWO_FACTORS = (
    # Mild regimes that switch often, with rare large jumps.
    Design(7.0, 1.5, -0.8, (0.045, 0.36, 0.9), (10, 2, 3, 5), (0.1, 0.02), (-0.25, 0.18), 0.5,
           _BURSTING),
    # Jumps that come in clusters.
    Design(12.0, 1.2, -0.7, (0.14, 0.68, 0.45), (0.5, 2, 0.2, 40), (0.1, 20), (-0.2, 0.15), 0.7,
           _BURSTING),
    # A rare and severe crisis.
    Design(2.5, 0.45, -0.85, (0.22, 0.5, 16), (0.3, 4, 0.1, 4), (0.1, 1), (-0.1, 0.1), 0.5,
           _BURSTING),
    # The same, with a second factor that only shapes the term structure.
    Design(8.0, 0.9, -0.75, (0.15, 0.75, 10), (2, 3, 0.2, 4), (0.3, 3), (-0.08, 0.08), 0.3, _SLOW),
)
_WITHOUT_VIX_OPTIONS = (
    # Short bursts of stress.
    Design(4.0, 0.6, -0.75, (0.14, 2.7, 27), (3, 20, 0.05, 2), (0.05, 0.5), (-0.2, 0.18), 0.1,
           _BURSTING),
    # A first factor that fades within weeks.
    Design(25.0, 1.0, -0.75, (0.05, 0.9, 0.3), (3, 1, 2, 3), (0.3, 0.1), (-0.25, 0.18), 0.8,
           _BURSTING),
)
_WITH_VIX_OPTIONS = (
    # The first factor bursts, so the regimes say how often. Its calm regime is short, or long.
    Design(8.0, 4.0, -0.95, (0.05, 1.1, 0.5), (0.3, 0.5, 10, 3), (0.02, 0.3), (-0.05, 0.15), 0.1,
           _QUIET),
    Design(6.5, 2.5, -0.85, (0.1, 1.8, 3), (3, 1.5, 0.2, 5), (0.5, 2), (-0.05, 0.17), 0.5, _QUIET),
)
# fmt: on


def designs_for(model: Model, kinds: Collection[int]) -> tuple[Design, ...]:
    """For a model of this shape, and these kinds of quote."""
    if model.second_factor is None:
        return _OF_ONE_FACTOR
    return _OF_TWO_FACTORS + (_WITH_VIX_OPTIONS if VIX_OPTIONS in kinds else _WITHOUT_VIX_OPTIONS)


def variance_levels(markets: list[Market]) -> tuple[float, float]:
    """The shortest and the longest variance that one date's markets show."""
    rows = markets[0].rows
    if not (rows.kind == OPTIONS).any():
        futures = np.concatenate([m.rows.quoted[m.rows.kind == VIX_FUTURES] for m in markets])
        shown = futures if len(futures) else rows.forward
        return 0.8 * (shown[0] / 100) ** 2, (shown[-1] / 100) ** 2
    rows = rows.take(rows.kind == OPTIONS)
    ends = (rows.take(rows.maturity == rows.maturity[end]) for end in (0, -1))
    short, long = (np.interp(end.forward[0], end.strike, end.quoted) / 100 for end in ends)
    return short**2, 1.2 * long**2


def carry(expiries: list[TimedExpiry]) -> tuple[float, float]:
    """The short rate and dividend yield that come nearest to a chain's discounts and forwards."""
    years, forwards, discounts = np.reshape(
        [(e.years, e.expiry.forward, e.expiry.discount) for e in expiries], (-1, 3)
    ).T
    if not len(years):
        return RATE_WITHOUT_DATA, 0.0
    near = years <= max(2.0, years.min())
    rate = max(-np.log(discounts[near]) @ years[near] / (years[near] @ years[near]), 0.0)
    if near.sum() < 2:
        return rate, 0.0
    growth = np.polyfit(years[near], np.log(forwards[near]), 1)[0]
    if (discounts == 1).all():  # A table of volatilities shows only the growth.
        rate = max(growth, 0.0)
    return rate, float(np.clip(rate - growth, -0.5, 0.5))


def designed(design: Design, like: Model, level: float) -> tuple[Model, np.ndarray]:
    """A model with the rates, the regimes and any jumps of another; and today's probabilities."""
    n = like.regimes
    calm, stressed, crisis = design.levels
    up, down, into, out = design.rates
    rest = 1 if design.second is None else 1 - design.second.level
    theta, generator = np.full(1, rest), np.zeros((n, n))
    if n > 1:
        others = np.geomspace(calm, stressed, n - 1) if n > 2 else np.array([0.7 * rest])
        theta = np.append(others, crisis if n > 2 else crisis / 3)
        ones = np.ones((n, n)) / max(n - 2, 1)
        generator = up * np.triu(ones, 1) + down * np.tril(ones, -1)
        generator[:-1, -1] = into * (1 if n > 2 else 3)
        generator[-1, :-1] = out / (n - 1)
        generator -= np.diag(generator.sum(axis=1))
    intensity = np.append(np.full(n - 1, design.intensities[0]), design.intensities[n > 1])
    second, wildness = None, max(1, np.sqrt(level / 0.05))
    if design.second is not None:
        kappa, sigma, rho, share = design.second
        second = VarianceFactor(
            kappa=kappa, theta=min(level * share, 5), sigma=min(sigma * wildness, 8), rho=rho
        )
    model = like.replace(
        second_factor=second,
        kappa=design.kappa,
        sigma=design.sigma * wildness,
        rho=design.rho,
        theta=np.minimum(level * theta, 5),
        generator=generator,
        jumps=like.jumps and Jumps(intensity, *design.jump),
    )
    chances = np.append(1 - design.stress, np.full(n - 1, design.stress / max(n - 2, 1)))
    chances[-1] = 0.01
    return model, chances / chances.sum()
