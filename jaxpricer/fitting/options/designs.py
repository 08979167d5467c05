"""Where a fit to options starts. Its local minima are real, so it tries a few kinds of model."""

from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.model import Model
from jaxpricer.fitting.data import RATE_WITHOUT_DATA
from jaxpricer.fitting.options.markets import OPTIONS, VIX_FUTURES, Market
from jaxpricer.market.options.expiry import Expiry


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


DESIGNS = (
    # A rare and severe crisis, with slow and with fast reversion.
    Design(2.5, 0.45, -0.85, (0.5, 1.1, 36), (0.3, 4, 0.1, 4), (0.1, 1), (-0.1, 0.1), 0.5),
    Design(8.0, 0.9, -0.75, (0.3, 1.5, 20), (2, 3, 0.2, 4), (0.3, 3), (-0.08, 0.08), 0.3),
    # Short bursts of stress.
    Design(4.0, 0.6, -0.75, (0.3, 6, 60), (3, 20, 0.05, 2), (0.05, 0.5), (-0.2, 0.2), 0.1),
    # Mild regimes, with the tail from rare large jumps.
    Design(7.0, 1.5, -0.8, (0.1, 0.8, 2), (10, 2, 3, 5), (0.1, 0.02), (-0.5, 0.4), 0.5),
    # Many small jumps down.
    Design(5.0, 1.2, -0.9, (0.7, 1, 30), (1.5, 0.5, 0.02, 2), (10, 20), (-0.01, 0.02), 0.1),
    # Jumps that come in clusters, in a regime that lasts about a week.
    Design(12.0, 1.2, -0.7, (0.3, 1.5, 1), (0.5, 2, 0.2, 40), (0.1, 20), (-0.2, 0.15), 0.7),
    # Many small jumps up.
    Design(8.0, 1.2, -0.9, (0.1, 0.5, 2), (0.5, 0.5, 10, 2), (10, 0.5), (0.04, 0.02), 0.1),
)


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


def carry(expiries: list[Expiry]) -> tuple[float, float]:
    """The short rate and dividend yield that come nearest to a chain's discounts and forwards."""
    years, forwards, discounts = np.reshape(
        [(e.maturity, e.forward, e.discount) for e in expiries], (-1, 3)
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
    n, (calm, stressed, crisis) = like.regimes, design.levels
    up, down, into, out = design.rates
    theta, generator = np.ones(1), np.zeros((n, n))
    if n > 1:
        others = np.geomspace(calm, stressed, n - 1) if n > 2 else np.array([0.7])
        theta = np.append(others, crisis if n > 2 else crisis / 3)
        ones = np.ones((n, n)) / max(n - 2, 1)
        generator = up * np.triu(ones, 1) + down * np.tril(ones, -1)
        generator[:-1, -1], generator[-1, :-1] = into * (1 if n > 2 else 3), out / (n - 1)
        generator -= np.diag(generator.sum(axis=1))
    intensity = np.append(np.full(n - 1, design.intensities[0]), design.intensities[n > 1])
    model = like.replace(
        kappa=design.kappa,
        sigma=design.sigma * max(1, np.sqrt(level / 0.05)),
        rho=design.rho,
        theta=np.minimum(level * theta, 5),
        generator=generator,
        jumps=like.jumps and Jumps(intensity, *design.jump),
    )
    chances = np.append(1 - design.stress, np.full(n - 1, design.stress / max(n - 2, 1)))
    chances[-1] = 0.01
    return model, chances / chances.sum()
