"""Where a fit starts, if the user gives no model or one that lacks a part."""

import numpy as np

from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.fitting.data import SECOND_SHARE
from jaxpricer.market.by_date import RATE_WITHOUT_DATA, first_present

DEFAULT_JUMPS = Jumps(intensity=0.1, mean=-0.1, volatility=0.1)

_SECOND_THETA_SHARE = 0.4  # Of the lowest regime's theta.


def with_factors(model: Model, factors: int) -> Model:
    """The model with this many variance factors, and the same long-run variance in each regime."""
    second = model.second_factor
    if second is not None and factors == 1:
        return model.replace(theta=model.theta + second.theta, second_factor=None)
    if second is not None or factors == 1:
        return model
    # Strikes tell two factors apart only by their speeds.
    kappa = model.kappa / 4 if model.kappa > 8 else 4 * max(model.kappa, 1)
    theta = _SECOND_THETA_SHARE * np.min(model.theta)
    second = VarianceFactor(kappa=kappa, theta=theta, sigma=min(3 * model.sigma, 4), rho=-0.85)
    return model.replace(theta=model.theta - theta, second_factor=second)


def state_for(model: Model, state: State, like: Model | None) -> State:
    """The state of the model `like`, with its variance shared among the factors of `model`."""
    if like is None or len(like.variance_factors) == len(model.variance_factors):
        return state
    state.check_against(like)
    total = np.sum(state.factors(like)[..., :-1], axis=-1)
    second = SECOND_SHARE * total * (model.second_factor is not None)
    return state.replace(variance=total - second, second_variance=second)


def default_start(
    variances: np.ndarray, yields: np.ndarray, regimes: int, labels: np.ndarray | None
) -> Model:
    """A starting model, with each regime's theta and beta spread around the longest quotes.

    `variances` has each date's longest. With labels, a regime's level is the median over its own
    dates. Levels are rounded to a quarter of a doubling, so that bumping a quote does not move the
    start, and with it the pull.
    """

    def levels(by_date: np.ndarray, spread: float) -> np.ndarray:
        centre = np.nanmedian(by_date)
        guesses = (
            centre * spread ** np.linspace(-1, 1, regimes) if regimes > 1 else np.array([centre])
        )
        for regime in () if labels is None else np.unique(labels[~np.isnan(by_date)]):
            guesses[regime] = np.nanmedian(by_date[labels == regime])
        return 2 ** (np.round(4 * np.log2(np.maximum(guesses, 0.002))) / 4)

    long_rates = first_present(yields[:, ::-1]) / 100 if yields.size else None
    return Model(
        kappa=3.0,
        theta=levels(variances, spread=2.5),
        sigma=0.5,
        rho=-0.7,
        alpha=0.5,
        beta=[RATE_WITHOUT_DATA] * regimes if long_rates is None else levels(long_rates, 1 / 1.5),
        eta=0.05,
        generator=(1 - regimes * np.eye(regimes)) / max(regimes - 1, 1),
    )
