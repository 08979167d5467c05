"""Quadratic variation by SciPy's ODE solver and quadrature, with log returns."""

import numpy as np
from reference import heston_exponent
from scipy.integrate import solve_ivp


def transform(p, state, s, years, start=0.0, lag=0.0):
    """E[discount exp(-s Y)] at each point s, for the variation Y from `start` over `years`."""
    s, generator = np.asarray(s, complex), np.array(p["generator"], float)
    theta, beta = (np.array(p[name], float)[:, None] for name in ("theta", "beta"))
    jumping = 0.0
    if jumps := p.get("jumps"):
        widening = 1 + 2 * s * jumps["volatility"] ** 2
        each = np.exp(-s * jumps["mean"] ** 2 / widening) / np.sqrt(widening) - 1
        jumping = np.array(jumps["intensity"])[:, None] * each

    def slope(_, y, observed):
        y = y.reshape(-1, len(s))
        d, e, u = y[0], y[1], y[2:]
        rates = p["kappa"] * theta * d + p["alpha"] * beta * e + observed * jumping
        to_d = -observed * s - p["kappa"] * d + p["sigma"] ** 2 * d * d / 2
        to_e = -1 - p["alpha"] * e + p["eta"] ** 2 * e * e / 2
        return np.vstack([to_d, to_e, generator @ u + rates * u]).ravel()

    y = np.vstack([0 * s, 0 * s, np.ones((len(generator), len(s)))]).ravel()
    for length, observed in ((lag, 0), (years, 1), (start, 0)):
        if length:
            solved = solve_ivp(
                slope, (0, length), y, "DOP853", args=(observed,), rtol=1e-12, atol=1e-14
            )
            y = solved.y[:, -1]
    y = y.reshape(-1, len(s))
    exponent = y[0] * state.variance + y[1] * state.rate
    if factor := p.get("second_factor"):
        exponent += heston_exponent(factor, state.second_variance, [(0, years, s), (0, start)])
    return np.exp(exponent) * y[2 + state.regime]


def volatility_strike(p, state, years, highest=3000.0, **dates):
    """Gauss panels in w = sqrt(s), up to a w where the transform must be negligible."""
    w, weights = _gauss(np.append(0, np.geomspace(0.1, highest, 16)))
    bond, *values = transform(p, state, np.append(0, w * w), years, **dates).real
    assert values[-1] < 1e-7
    root = (weights @ ((1 - np.array(values) / bond) / w**2) + 1 / highest) / np.sqrt(np.pi)
    return 100 * root / np.sqrt(years)


def put(p, state, strike, years, highest=400, **dates):
    """Bromwich's integral, with no filter, to `highest` radians over the strike."""
    limit = strike * years / 100**2
    u, weights = _gauss(np.append([0, 1, 2], np.arange(4, highest, 4)))
    s = (2 + 1j * u) / limit
    values = transform(p, state, s, years, **dates) * np.exp(s * limit) / s**2
    assert abs(values[-1]) < 1e-7 * limit**2
    return weights @ values.real / np.pi / limit * 100**2 / years


def _gauss(edges):
    x, weights = np.polynomial.legendre.leggauss(12)
    middles, radii = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return (middles + radii * x).ravel(), (radii * weights).ravel()
