"""Slow SciPy prices of options, which share no code and no method with ours.

The transform comes from a general stiff solver, and the integrals from plain Gauss rules.
"""

from functools import cached_property

import numpy as np
from reference import Reference
from scipy.integrate import ode, solve_ivp
from scipy.special import exprel, wofz

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(24)


def gauss(edges):
    radii, middles = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
    return (middles + radii * POINTS).ravel(), (radii * WEIGHTS).ravel()


class OptionReference(Reference):
    """Results have the starting regime on their first axis."""

    most_panels = np.inf

    def transform(self, variance, rate, maturity, phi, z=0.0, final=1.0, interest=1.0):
        """E[exp(-interest int r) S^phi exp(z (a v + c w)) final[regime]], by regime and lane."""
        phi, z = (np.array(x, complex) for x in np.broadcast_arrays(phi, z))
        a, _, c = self.vix_coefficients
        generator, extra = self.rates - np.diag(self.rates.sum(1)), self._jump_term(phi)

        def slope(_, y):
            y = y.reshape(len(phi), -1)
            d, e, u = y[:, 0], y[:, 1], y[:, 2:]
            dd = phi * (phi - 1) / 2 + (self.rho * self.sigma * phi - self.kappa) * d
            de = phi - interest - self.alpha * e + self.eta**2 * e**2 / 2
            own = np.outer(d, self.kappa * self.theta) + np.outer(e, self.alpha * self.beta)
            du = u @ generator.T + (own + extra - self.q * phi[:, None]) * u
            return np.column_stack([dd + self.sigma**2 * d**2 / 2, de, du]).ravel()

        start = np.column_stack([a * z, 0 * z, np.broadcast_to(final, (len(z), self.n))])
        band = {"lband": self.n + 1, "uband": self.n + 1, "nsteps": 100_000}
        solver = ode(slope).set_integrator("zvode", method="bdf", rtol=1e-12, atol=1e-13, **band)
        y = solver.set_initial_value(start.ravel()).integrate(maturity).reshape(len(phi), -1)
        if not solver.successful():
            raise OverflowError("the solver gave up")
        second = self.second_exponent([(phi, maturity)], c * z)
        return np.exp(y[:, 0] * variance + y[:, 1] * rate + second) * y[:, 2:].T

    def calls(self, variance, rate, maturity, strikes):
        """On a spot of 1."""
        k, low, total = np.log(strikes), 0.0, 0.0
        while True:
            high = 4 * low + 0.5
            # Jumps of nearly one size make the transform die, and then return in narrow peaks.
            count = self.intensity.max() * maturity * np.exp(-(low**2) * self.jump_variance / 2)
            peaks = abs(self.jump_mean) * np.sqrt(count) * (count > 4)
            panels = 3 + int((high - low) * (np.abs(k).max() + 0.1 + 5 * peaks) / 20)
            if panels > self.most_panels:
                raise OverflowError("the integral needs too many nodes")
            u, weights = gauss(np.linspace(low, high, panels + 1))
            f = self.transform(variance, rate, maturity, 0.5 + 1j * u)
            total += ((f * weights / (u**2 + 0.25)) @ np.exp(-1j * np.outer(u, k))).real
            low, may_return = high, peaks > 0 and high < min(10 / abs(self.jump_mean), 1000)
            if np.abs(f if peaks else f[:, -24:]).max() < 1e-10 * high and not may_return:
                return np.exp(-self.q * maturity) - np.sqrt(strikes) / np.pi * total

    @cached_property
    def vix_coefficients(self):
        """(VIX / 100)^2 = a v + b[regime] + c w."""
        window, generator = 30 / 365, self.rates - np.diag(self.rates.sum(1))
        of_jumps = 2 * self.intensity * (self.jump_return - self.jump_mean)

        def slope(_, y):
            return [
                1 - self.kappa * y[0],
                *(generator @ y[1:] + self.kappa * self.theta * y[0] + of_jumps),
            ]

        a, *b = solve_ivp(slope, (0, window), np.zeros(self.n + 1), rtol=1e-12, atol=1e-15).y[:, -1]
        second = self.second or {"kappa": 0.0, "theta": 0.0}
        c = exprel(-second["kappa"] * window)
        return a / window, np.array(b) / window + second["theta"] * (1 - c), c

    def vix_future(self, variance, maturity):
        """sqrt(Y) is the integral of (1 - exp(-s Y)) s^(-3/2) / (2 sqrt(pi)) over real s."""
        b, high = self.vix_coefficients[1], 1e12
        roots, weights = gauss(np.append(0, np.geomspace(0.2, np.sqrt(high), 20)))
        s = roots**2
        lost = 1 - self.transform(variance, 0, maturity, 0, -s, np.exp(-np.outer(s, b)), 0).real
        return 100 * (lost @ (weights / s) + lost[:, -1] / np.sqrt(high)) / np.sqrt(np.pi)

    def vix_call(self, variance, rate, maturity, strike):
        """On rays that lean to the side where the integrand decays. Sigma must not be small."""
        b, k, total = self.vix_coefficients[1], strike / 100, 0.0
        c = 0.5 / (self.top_sigma**2 * maturity + self.theta.max() + variance + self.w + b.max())
        t, weights = gauss(np.append(0, c * np.geomspace(0.5, 1e7, 50)))
        for final, level in zip(np.eye(self.n), b, strict=True):
            ray = np.exp(1j * (np.pi / 2 + 0.12 * np.sign(level - k**2)))
            z = (c + ray * t)[t * abs(level - k**2) < 500]
            f = self.transform(variance, rate, maturity, 0, z, final) * np.exp(z * (level - k**2))
            h = np.sqrt(np.pi) / 2 * z**-1.5 * wofz(1j * k * np.sqrt(z))
            total += (f * h * ray).imag @ weights[: len(z)] / np.pi
        return 100 * total
