"""The contracts that the manual builds, against independent prices."""

import ast
import re
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from locations import ROOT
from models import build, heston
from peers import quantlib_forward_start, quantlib_pricer
from scipy.integrate import quad
from scipy.stats import ncx2

import jaxpricer as jp
from jaxpricer.contracts.contract import YEARS, Swap
from jaxpricer.numerics.algebra import Reals
from jaxpricer.pricing.engine.formula import prices
from jaxpricer.pricing.sweep import exponent, flag_failure, sweep
from jaxpricer.support.validation import Numbers

pytestmark = pytest.mark.slow

RICH = jp.paper_example()[0].replace(
    sigma=0.5,
    jumps=jp.Jumps([0.3, 2.0, 0.0], -0.1, 0.1),
    second_factor=jp.VarianceFactor(6.0, 0.02, 0.8, -0.9),
)
UNSURE = jp.State(0.03, 0.05, [0.2, 0.5, 0.3], 0.01)


@pytest.fixture(scope="module")
def manual():
    """The page's functions and constants, without the prices that it shows."""
    text, names = (ROOT / "docs" / "payoffs.md").read_text(encoding="utf-8"), {}
    for statement in ast.parse("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))).body:
        if not isinstance(statement, ast.Expr) and "jax.grad" not in ast.unparse(statement):
            exec(ast.unparse(statement), names)
    return names


@pytest.mark.parametrize("moneyness", [0.9, 1.0, 1.1])
def test_a_forward_start_call_against_quantlib(manual, moneyness):
    parameters = heston(2.0, 0.05, 0.3, -0.7, rate=0.03, dividend_yield=0.01)
    terms = moneyness, 146 / 365, 1.0
    found = manual["forward_start_call"](build(parameters), jp.State(0.04, 0.03), *terms)
    expected = quantlib_forward_start(parameters, 0.04, moneyness, 146, 365)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("sigma", [0.4, 1.0])
def test_a_forward_start_call_against_a_mixture_of_quantlibs_calls(manual, sigma):
    """QuantLib's own forward engine loses digits as the variance nears zero: 3e-5 at sigma 0.4."""
    parameters = heston(2.0, 0.05, sigma, -0.7, rate=0.03, dividend_yield=0.01)
    # The variance at the reset, with the share as numeraire.
    speed = 2.0 + 0.7 * sigma
    scale = sigma**2 * -np.expm1(-speed * 0.4) / (4 * speed)
    law = ncx2(4 * 2.0 * 0.05 / sigma**2, 0.04 * np.exp(-speed * 0.4) / scale, scale=scale)

    def call(quantile):
        return quantlib_pricer(parameters, law.ppf(quantile) + 1e-14, 1.0, 1.1, 219, 1e-10)()

    expected = np.exp(-0.01 * 0.4) * quad(call, 0, 1, epsrel=1e-8)[0]
    found = manual["forward_start_call"](build(parameters), jp.State(0.04, 0.03), 1.1, 0.4, 1.0)
    # The price is the difference of two moments near one, so its error is a share of those.
    np.testing.assert_allclose(found, expected, rtol=0, atol=jp.Numerics().rtol / 10)


def test_a_forward_start_call_against_simulation(manual):
    found = jp.simulate_value(RICH, UNSURE, manual["forward_start_payoff"], [0.2, 0.5])
    exact = manual["forward_start_call"](RICH, UNSURE, 1.05, 0.2, 0.5)
    assert abs(found.value - exact) < 3 * found.standard_error


def test_a_corridor_against_simulation_and_the_plain_swap(manual):
    times = np.arange(7) / 12
    found = jp.simulate_value(RICH, UNSURE, manual["corridor_payoff"], times)
    strike = manual["corridor_strike"](RICH, UNSURE, 0.9, 1.1, times)
    assert abs(found.value - strike * jp.bond_price(RICH, UNSURE, 0.5)) < 3 * found.standard_error
    wide = manual["corridor_strike"](RICH, UNSURE, 0.1, 3.0, times, top=50.0)
    np.testing.assert_allclose(wide, jp.fair_strike(RICH, UNSURE, jp.VarianceSwap(0.5, 6)), 1e-3)


@dataclass(frozen=True, eq=False)
class PowerSwap(Swap):
    """It pays the real part of (S(2) / S(1))^(power + 3i) S(1)."""

    power: Numbers

    def rules(self):
        yield YEARS.applied_to("power", self.power)


@prices(PowerSwap, "the power")
def power_strike(model, state, swap, numerics):
    phis = jnp.array([[[swap.power + 3j, 0]], [[1, 0]]])
    y, u, status = sweep(Reals(), model, phis, jnp.ones((2, 2)), numerics)
    power, bond = state.probabilities @ (jnp.exp(exponent(y, *state.factors)) * u[0])
    return flag_failure((power / bond).real, status)


def test_the_recipe_takes_complex_phis(model, state):
    def expected(model):
        return jp.forward_mgf(model, state, [1, 0.5 + 3j], times=[0, 1, 2]).real

    def found(model):
        return jp.fair_strike(model, state, PowerSwap(0.5))

    pairs = [jax.value_and_grad(function)(model) for function in (found, expected)]
    (value, slopes), (right, right_slopes) = pairs
    np.testing.assert_allclose([value, *slopes.theta], [right, *right_slopes.theta], rtol=1e-6)
    with pytest.raises(jp.InfiniteMomentError):
        jp.fair_strike(model.replace(sigma=2.0, rho=0.5), state, PowerSwap(8.0))
