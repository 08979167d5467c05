"""A slow SciPy pricer that follows the paper's Propositions 1 to 3, and shares no code with ours.

It works under the forward measure: the rate's drift gains -B(t) eta^2 r, and the chain's generator
is tilted by the ratio of bond prices. The library instead discounts under the risk-neutral measure.
Models are plain dictionaries. Time `s` counts back from payment.
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def _solve(slope, start, end, initial):
    if end <= start:
        return initial
    solution = solve_ivp(slope, (start, end), initial, method="DOP853", rtol=1e-12, atol=1e-18)
    if not solution.success:
        raise OverflowError(solution.message)
    return solution.y[:, -1]


class Reference:
    def __init__(
        self, kappa, theta, sigma, rho, alpha, beta, eta, generator, dividend_yield=0.0, jumps=None
    ):
        self.kappa, self.sigma, self.rho, self.alpha, self.eta = kappa, sigma, rho, alpha, eta
        self.theta, self.beta, self.q = np.array(theta), np.array(beta), dividend_yield
        self.rates = np.array(generator, float) * (1 - np.eye(len(theta)))
        self.n = len(theta)
        jumps = jumps or {"intensity": 0.0, "mean": 0.0, "volatility": 0.0}
        self.intensity = np.broadcast_to(jumps["intensity"], self.n)
        self.jump_mean, self.jump_variance = jumps["mean"], jumps["volatility"] ** 2
        self.jump_return = np.expm1(self.jump_mean + self.jump_variance / 2)

    def _jump_term(self, phis):
        growth = np.expm1(phis * self.jump_mean + phis**2 * self.jump_variance / 2)
        return np.outer(growth - phis * self.jump_return, self.intensity)

    def _bond_slope(self, _, y):
        b, a = y[0], y[1:]
        switching = self.rates @ a - self.rates.sum(1) * a
        db = 1 - self.alpha * b - self.eta**2 * b**2 / 2
        return np.concatenate([[db], switching - self.alpha * self.beta * b * a])

    def _bond_factors(self, s):
        """The paper's B and A-tilde."""
        return _solve(self._bond_slope, 0, s, np.append(0.0, np.ones(self.n)))

    def bond(self, rate, maturity):
        b, *a = self._bond_factors(maturity)
        return np.array(a) * np.exp(-b * rate)

    def forward_generator(self, time, payment):
        return self._tilted(self._bond_factors(payment - time)[1:])

    def _tilted(self, a):
        tilted = self.rates * a[None, :] / a[:, None]
        return tilted - np.diag(tilted.sum(1))

    def mgf_minus_one(self, variance, rate, phis, start, end, payment):
        """f(phi) - 1 for each phi and regime. Carrying Phi - 1 keeps a short period's digits."""
        phis, n = np.asarray(phis), self.n

        def slope(phi):
            def of(s, y):
                bond, rest = y[: n + 1].real, y[n + 1 :].reshape(len(phis), n + 2)
                d, e, w = rest[:, 0], rest[:, 1], rest[:, 2:]
                dd = phi * (phi - 1) / 2 + (self.rho * self.sigma * phi - self.kappa) * d
                dd = dd + self.sigma**2 * d**2 / 2
                de = self.eta**2 * e**2 / 2 - (self.alpha + bond[0] * self.eta**2) * e + phi
                j = np.outer(d, self.kappa * self.theta) + np.outer(e, self.alpha * self.beta)
                j = j + self._jump_term(phi)
                dw = w @ self._tilted(bond[1:]).T + (j - self.q * phi[:, None]) * (1 + w)
                return np.append(self._bond_slope(s, bond), np.column_stack([dd, de, dw]))

            return of

        y = np.append(self._bond_factors(payment - end), np.zeros(len(phis) * (n + 2), phis.dtype))
        y = _solve(slope(phis), payment - end, payment - start, y)
        y = _solve(slope(0 * phis), payment - start, payment, y)
        rest = y[n + 1 :].reshape(len(phis), n + 2)
        growth = np.expm1(rest[:, :1] * variance + rest[:, 1:2] * rate)
        return growth + (1 + growth) * rest[:, 2:]

    def squared_return(self, variance, rate, start, end, payment, returns):
        if returns == "simple":
            two, one = self.mgf_minus_one(variance, rate, [2.0, 1.0], start, end, payment)
            return two - 2 * one
        # f''(0) from the characteristic function, extrapolated to a zero step.
        h = 2e-3 / (1 + self.sigma * payment)
        f = self.mgf_minus_one(variance, rate, [1j * h, 2j * h], start, end, payment).real
        return -2 * (4 * f[0] - f[1] / 4) / (3 * h**2)

    def strike(self, variance, rate, times, returns="simple", lag=0.0):
        """By regime, summing every period."""
        periods = pairwise(times)
        total = sum(
            self.squared_return(variance, rate, *p, times[-1] + lag, returns) for p in periods
        )
        return 1e4 * total / (times[-1] - times[0])
