"""Models for tests, from the plain dictionaries that the references take."""

import numpy as np

import jaxpricer as jp


def build(parameters):
    jumps = parameters.get("jumps")
    return jp.Model(**parameters | {"jumps": jumps and jp.Jumps(**jumps)})


def each_regime(model, variance, rate):
    """A column of states, to broadcast against a row of contracts."""
    return jp.State(np.full((model.regimes, 1), variance), rate, np.arange(model.regimes)[:, None])


def heston(kappa, theta, sigma, rho, rate=0.0, **rest):
    """One regime, and a short rate that stays where it starts."""
    variance = {"kappa": kappa, "theta": [theta], "sigma": sigma, "rho": rho}
    return variance | {"alpha": 0.0, "beta": [rate], "eta": 0.0, "generator": [[0.0]]} | rest


def wide_parameters(rng, regimes):
    """Anywhere in the supported range, with jumps, and often on its edge."""

    def up_to(high):
        return float(rng.choice([0, high, *high * rng.random(4) ** [1, 2, 4, 6]]))

    rates = rng.random((regimes, regimes)) ** 3 * (1 - np.eye(regimes))
    rates *= up_to(100) / max(rates.sum(axis=1).max(), 1e-9)
    intensity = [up_to(50) * rng.random() ** regime for regime in range(regimes)]
    return {
        "kappa": up_to(50),
        "theta": [up_to(high) for high in np.geomspace(10, 0.1, regimes)],
        "sigma": up_to(5),
        "rho": up_to(2) - 1,
        "alpha": up_to(3),
        "beta": rng.uniform(0, 0.2, regimes),
        "eta": up_to(0.3),
        "generator": rates - np.diag(rates.sum(axis=1)),
        "dividend_yield": up_to(0.05),
        "jumps": {"intensity": intensity, "mean": 0.1 - up_to(0.5), "volatility": up_to(0.4)},
    }
