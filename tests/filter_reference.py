"""Filters that are exact where they apply, written from their textbooks with NumPy alone.

Each takes a daily history with no gaps, and gives its log-likelihood and what it knew on each date.
"""

import numpy as np
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

DAY = 1 / 252


def loadings(model, maturities):
    """A continuous strike is constants[maturity, regime] + slopes[maturity] @ variances."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    constants, slopes = 0, []
    for factor in model.variance_factors:
        kappa, by_maturity = factor.kappa, []
        for end in maturities:
            times = end * (nodes + 1) / 2
            levels = np.array([expm(model.generator * t) @ factor.theta for t in times])
            by_maturity.append(weights / 2 * -np.expm1(-kappa * (end - times)) @ levels)
        constants = constants + np.array(by_maturity)
        slopes.append(-np.expm1(-kappa * maturities) / (kappa * maturities))
    return constants, np.transpose(slopes)


def noise_sizes(variances, share):
    """That share of the median of the last three curves."""
    padded = np.vstack([variances[[0, 0, 0]], variances[:-1]])
    return share * np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)


def cir_moments(kappa, theta, sigma, start):
    decay = np.exp(-kappa * DAY)
    variance = sigma**2 / kappa * (1 - decay) * (start * decay + theta * (1 - decay) / 2)
    return theta + (start - theta) * decay, variance


def kalman(model, quotes, closes, share):
    """For one regime. The return is one more observation, correlated with the factors' shocks."""
    y = (quotes.values / 100) ** 2
    constants, slopes = loadings(model, quotes.maturities)
    kappa, theta, sigma, rho = (
        np.ravel([getattr(factor, name) for factor in model.variance_factors])
        for name in ("kappa", "theta", "sigma", "rho")
    )
    k, returns = len(kappa), np.diff(np.log(closes.prices), prepend=np.nan)
    x, p = np.full(k, y[0, 0] / k), y[0, 0] ** 2 * np.eye(k)
    total, means = 0.0, []
    for quoted, noise, log_return in zip(y, noise_sizes(y, share), returns, strict=True):
        mean, variance = cir_moments(kappa, theta, sigma, x)
        accrued, decay = DAY * (x + mean) / 2, np.diag(np.exp(-kappa * DAY))
        with_return = rho * np.sqrt(variance * accrued)
        joint = np.block(
            [
                [decay @ p @ decay + np.diag(variance), with_return[:, None]],
                [with_return, accrued.sum()],
            ]
        )
        prior, seen = np.append(mean, -accrued.sum() / 2), np.append(quoted, log_return)
        design = np.block([[slopes, np.zeros((len(slopes), 1))], [np.zeros(k), 1]])
        rows = ~np.isnan(seen)
        error = (seen - np.append(constants, 0) - design @ prior)[rows]
        design = design[rows]
        spread = design @ joint @ design.T + np.diag(np.append(noise, 0)[rows] ** 2)
        gain = joint @ design.T @ np.linalg.inv(spread)
        total += multivariate_normal.logpdf(error, cov=spread)
        x, p = (prior + gain @ error)[:k], (joint - gain @ design @ joint)[:k, :k]
        means.append(x)
    return total, np.array(means)


def hamilton(model, variances, strikes, maturities, share):
    """For a known variance. The first date's term is left out, as it rests on a prior."""
    constants, slopes = loadings(model, maturities)
    transition, noises = expm(model.generator * DAY), noise_sizes(strikes, share)
    errors = strikes[..., None] - constants - (variances[:, None] * slopes[:, 0])[..., None]
    densities = norm.logpdf(errors, scale=noises[..., None]).sum(axis=1)
    mean, variance = cir_moments(model.kappa, model.theta, model.sigma, variances[:-1, None])
    densities[1:] += norm.logpdf(variances[1:, None], mean, np.sqrt(variance))
    chances, terms, filtered = np.full(model.regimes, 1 / model.regimes), [], []
    for density in densities:
        joint = np.log(chances @ transition) + density
        terms.append(logsumexp(joint))
        filtered.append(chances := np.exp(joint - terms[-1]))
    return sum(terms[1:]), np.array(filtered)


def particles(model, quotes, closes, share, count=100_000, seed=0):
    """A bootstrap filter for one factor, which draws the variance from the CIR law itself.

    The return follows from the variance's move, as in Broadie and Kaya (2006).
    """
    rng, y = np.random.default_rng(seed), (quotes.values / 100) ** 2
    constants, slopes = loadings(model, quotes.maturities)
    cumulative = expm(model.generator * DAY).cumsum(axis=1)
    kappa, sigma, rho = model.kappa, model.sigma, model.rho
    scale = sigma**2 * -np.expm1(-kappa * DAY) / (4 * kappa)
    regime, v = rng.integers(model.regimes, size=count), rng.normal(y[0, 0], y[0, 0], count)
    returns, total, filtered = np.diff(np.log(closes.prices), prepend=np.nan), 0.0, []
    for quoted, noise, log_return in zip(y, noise_sizes(y, share), returns, strict=True):
        regime = (rng.random(count)[:, None] > cumulative[regime, :-1]).sum(axis=1)
        theta, before, weights = model.theta[regime], v, 0
        if np.isnan(log_return):  # The first date, whose prior is Gaussian.
            v = cir_moments(kappa, theta, sigma, before)[0]
        else:
            before = np.maximum(before, 0)
            degrees = 4 * kappa * theta / sigma**2
            v = scale * rng.noncentral_chisquare(degrees, before * np.exp(-kappa * DAY) / scale)
            accrued = DAY * (before + v) / 2
            shock = (v - before - kappa * (theta * DAY - accrued)) / sigma
            deviation = np.sqrt((1 - rho**2) * accrued)
            weights = norm.logpdf(log_return, rho * shock - accrued / 2, deviation)
        fitted = constants.T[regime] + v[:, None] * slopes[:, 0]
        weights = weights + norm.logpdf(quoted, fitted, noise).sum(axis=1)
        total += logsumexp(weights) - np.log(count)
        weights = np.exp(weights - logsumexp(weights))
        filtered.append([weights @ v, *np.bincount(regime, weights, model.regimes)])
        chosen = weights.cumsum().searchsorted((np.arange(count) + rng.random()) / count)
        regime, v = regime[chosen.clip(max=count - 1)], v[chosen.clip(max=count - 1)]
    return total, np.array(filtered)
