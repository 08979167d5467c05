"""Models for tests, from the plain dictionaries that the references take."""

import numpy as np

import jaxpricer as jp


def build(parameters):
    parts = {"jumps": jp.Jumps, "second_factor": jp.VarianceFactor}
    built = {name: kind(**parameters[name]) for name, kind in parts.items() if parameters.get(name)}
    return jp.Model(**parameters | built)


def each_regime(model, variance, rate, second_variance=None):
    """A column of states, to broadcast against a row of contracts."""
    regimes = np.arange(model.regimes)[:, None]
    return jp.State(np.full(regimes.shape, variance), rate, regimes, second_variance)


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


def wide_factor(rng):
    """A second factor and its variance, anywhere in the supported range and often on its edge."""

    def up_to(high):
        return float(rng.choice([0, high, *high * rng.random(4) ** [1, 1, 2, 4]]))

    return {"kappa": up_to(50), "theta": up_to(1), "sigma": up_to(10), "rho": up_to(2) - 1}, up_to(
        1
    )


def fitted_factor(rng):
    """A second factor and its variance as fits give them, with Feller's ratio near 0.02."""
    factor = {
        "kappa": rng.uniform(2, 9),
        "theta": rng.uniform(0.015, 0.06),
        "sigma": rng.uniform(3, 7),
        "rho": rng.choice([-0.9, -0.97, -0.99, -0.99]),
    }
    return factor, float(rng.choice([0, 0, 0.004, 0.05]))


def market_like(rng, regimes=3):
    """Parameters and a state as fits give them: sigma to 1.5, and often jumps or a rare crisis."""

    def between(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), shape))

    rates, theta = between(0.1, 10, regimes, regimes), between(0.01, 0.15, regimes)
    if regimes > 1 and rng.random() < 0.5:
        theta[-1], rates[:, -1] = between(0.5, 5), between(0.03, 0.3, regimes)
    rates *= 1 - np.eye(regimes)
    jumps = {"mean": -rng.uniform(0, 0.15), "volatility": rng.choice([0, 0.05, 0.15])}
    parameters = {
        "kappa": between(0.3, 15),
        "theta": theta,
        "sigma": rng.choice([0.05, 0.4, 0.8, 1.5, 1.5]),
        "rho": rng.choice([0.5, 0, -0.5, -0.7, -0.9, -1]),
        "alpha": between(0.1, 3),
        "beta": rng.uniform(0, 0.1, regimes),
        "eta": rng.uniform(0, 0.2),
        "generator": rates - np.diag(rates.sum(axis=1)),
        "dividend_yield": rng.uniform(0, 0.04),
        "jumps": jumps | {"intensity": between(0.05, 3, regimes)} if rng.random() < 0.5 else None,
    }
    return parameters, jp.State(between(0.01, 0.3), rng.uniform(0, 0.1), rng.integers(regimes))


def supported_swaps(count, regimes=3, seed=14):
    """Models from the supported range, each with a daily swap of one month to ten years.

    Speeds are spread evenly in their logarithm, from slow to the top of the range.
    """
    rng = np.random.default_rng(seed)

    def between(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), shape))

    for _ in range(count):
        rates = rng.random((regimes, regimes)) * (1 - np.eye(regimes))
        rates *= between(1, 100) / rates.sum(axis=1).max()
        model = jp.Model(
            kappa=between(1, 50),
            theta=between(0.01, 1, regimes),
            sigma=between(0.1, 3),
            rho=rng.uniform(-1, 0.5),
            alpha=rng.uniform(0, 3),
            beta=rng.uniform(0, 0.1, regimes),
            eta=rng.uniform(0, 0.3),
            generator=rates - np.diag(rates.sum(axis=1)),
        )
        days = 21 * rng.choice([1, 3, 6, 12, 24, 36, 60, 120])
        yield (
            model,
            jp.State(between(0.01, 0.3), rng.uniform(0, 0.1)),
            jp.VarianceSwap(days / 252, days),
        )


def as_two_factors(parameters, state, share=0.7):
    """Two markets with the same prices: one factor, and that factor split into two."""
    model = build(parameters | {"second_factor": None})
    theta, variance = share * model.theta.min(), share * state.variance
    factor = jp.VarianceFactor(model.kappa, theta, model.sigma, model.rho)
    split = model.replace(theta=model.theta - theta, second_factor=factor)
    return (model, state), (
        split,
        state.replace(variance=state.variance - variance, second_variance=variance),
    )
