"""A slow SciPy pricer that follows the paper's Propositions 1 to 3, and shares no code with ours.

It works under the forward measure: the rate's drift gains -B(t) eta^2 r, and the chain's generator
is tilted by the ratio of bond prices. The library instead discounts under the risk-neutral measure.
Models are plain dictionaries. Time `s` counts back from payment.
"""

import numpy as np
from scipy.integrate import solve_ivp


def _solve(slope, start, end, initial):
    if end <= start:
        return initial
    solution = solve_ivp(slope, (start, end), initial, method="DOP853", rtol=1e-12, atol=1e-18)
    if not solution.success:
        raise OverflowError(solution.message)
    return solution.y[:, -1]


def heston_exponent(factor, variance, legs, z=0.0):
    """ln E[exp(sum(phi X - s int w) + z w(end))] in a plain Heston model with no interest.

    Each leg is (phi, length) or (phi, length, s), the latest first. X is its log return.
    """
    kappa, theta, sigma, rho = (factor[name] for name in ("kappa", "theta", "sigma", "rho"))
    numbers = np.broadcast_arrays(z, *(number for leg in legs for number in leg))
    y = np.zeros((2, *numbers[0].shape), np.result_type(*numbers, float))
    y[0] = z

    def slope(flat, phi, length, s=0.0):
        d = flat.reshape(y.shape)[0]
        to_d = phi * (phi - 1) / 2 - s + (rho * sigma * phi - kappa) * d + sigma**2 * d**2 / 2
        return (length * np.stack([to_d, kappa * theta * d])).ravel()

    for leg in legs:
        y = _solve(lambda _, flat, leg=leg: slope(flat, *leg), 0, 1, y.ravel()).reshape(y.shape)
    return y[0] * variance + y[1]


class Reference:
    def __init__(
        self,
        kappa,
        theta,
        sigma,
        rho,
        alpha,
        beta,
        eta,
        generator,
        dividend_yield=0.0,
        jumps=None,
        second_factor=None,
        second_variance=0.0,
    ):
        self.second, self.w = second_factor, second_variance
        self.top_sigma = max(sigma, second_factor["sigma"] if second_factor else 0)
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

    def second_exponent(self, legs, z=0.0):
        """`heston_exponent` of any second factor, which multiplies every transform."""
        return heston_exponent(self.second, self.w, legs, z) if self.second else 0.0

    def _bond_slope(self, _, y):
        b, a = y[..., :1], y[..., 1:]
        switching = a @ self.rates.T - self.rates.sum(1) * a
        db = 1 - self.alpha * b - self.eta**2 * b**2 / 2
        return np.concatenate([db, switching - self.alpha * self.beta * b * a], axis=-1)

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
        """f(phi) - 1 for each phi and regime, after the axis of any array of dates.

        Carrying Phi - 1 keeps a short period's digits. All dates are one ODE system, with time as a
        share of each one's leg.
        """
        phis, n, dates = np.asarray(phis), self.n, np.shape(start)
        start, end = np.reshape(start, (-1, 1)), np.reshape(end, (-1, 1))

        def split(y):
            y = y.reshape(len(start), -1)
            return y[:, : n + 1].real, y[:, n + 1 :].reshape(len(start), len(phis), n + 2)

        def slope(phi, length):
            def of(_, y):
                bond, rest = split(y)
                b, a = bond[:, :1], bond[:, None, 1:]
                d, e, w = rest[..., :1], rest[..., 1:2], rest[..., 2:]
                dd = phi * (phi - 1) / 2 + (self.rho * self.sigma * phi - self.kappa) * d
                dd = dd + self.sigma**2 * d**2 / 2
                de = self.eta**2 * e**2 / 2 - (self.alpha + b[..., None] * self.eta**2) * e + phi
                j = d * self.kappa * self.theta + e * self.alpha * self.beta
                j = j + self._jump_term(phi[:, 0]) - self.q * phi
                # The tilted generator times w.
                dw = ((a * w) @ self.rates.T - (a @ self.rates.T) * w) / a + j * (1 + w)
                of_rest = np.concatenate([dd, de, dw], axis=-1).reshape(len(start), -1)
                return (length * np.hstack([self._bond_slope(None, bond), of_rest])).ravel()

            return of

        y = np.zeros((len(start), n + 1 + len(phis) * (n + 2)), np.result_type(phis, float))
        y[:, 1 : n + 1] = 1
        y, phi = y.ravel(), phis[:, None]
        for leg in ((0 * phi, payment - end), (phi, end - start), (0 * phi, start)):
            y = _solve(slope(*leg), 0, int(leg[1].max() > 0), y)
        _, rest = split(y)
        second = self.second_exponent([(phi, (end - start)[..., None]), (0, start[..., None])])
        growth = np.expm1(rest[..., :1] * variance + rest[..., 1:2] * rate + second)
        return (growth + (1 + growth) * rest[..., 2:]).reshape(*dates, len(phis), n)

    def squared_return(self, variance, rate, start, end, payment, returns):
        def at(phis):
            return np.moveaxis(self.mgf_minus_one(variance, rate, phis, start, end, payment), -2, 0)

        if returns == "simple":
            two, one = at([2.0, 1.0])
            return two - 2 * one
        # f''(0) from the characteristic function, extrapolated to a zero step.
        drift = max(variance, self.theta.max()) * np.max(np.subtract(end, start))
        h = 2e-3 / (1 + self.top_sigma * payment + drift)
        f = at([1j * h, 2j * h]).real
        return -2 * (4 * f[0] - f[1] / 4) / (3 * h**2)

    def strike(self, variance, rate, times, returns="simple", lag=0.0):
        """By regime, summing every period."""
        squares = self.squared_return(
            variance, rate, times[:-1], times[1:], times[-1] + lag, returns
        )
        return 1e4 * squares.sum(axis=0) / (times[-1] - times[0])
