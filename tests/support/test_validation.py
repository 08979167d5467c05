import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from known_values import PAPER

import jaxpricer as jp

SWAP = jp.VarianceSwap(1, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kappa": np.nan}, "kappa is nan"),
        ({"sigma": -0.1}, "sigma is -0.1, but must be finite and not negative"),
        ({"eta": np.inf}, "eta is inf"),
        ({"rho": 1.01}, "rho is 1.01, but must lie between -1 and 1"),
        ({"alpha": "1.2"}, "alpha is '1.2', but must hold real numbers"),
        ({"alpha": [1, 2]}, "alpha .* must be one number"),
        ({"kappa": [1, 2, 4]}, "Only theta, beta and the jumps' intensity depend on the regime"),
        ({"theta": [0.05, -1, 0.04]}, r"theta\[1\] is -1"),
        ({"beta": [0.05, 0.04]}, "beta has shape .* theta has length 3"),
        ({"generator": None}, "generator is missing"),
        ({"generator": [[-1, 1], [1]]}, "rows must be of one length"),
        ({"generator": [[1, -1, 0], [0, 0, 0], [0, 0, 0]]}, r"generator\[0\]\[1\] is -1"),
        ({"generator": [[-1, 0.5, 0.4], [0, 0, 0], [0, 0, 0]]}, "row 0 sums to -0.1"),
        ({"generator": np.transpose(PAPER["generator"])}, "transpose"),
        ({"generator": np.full((3, 3), 1 / 3)}, "transition probabilities"),
        ({"regime_names": ["a", "a", "b"]}, "3 different names"),
        ({"theta": [0.1] * 33}, "from 1 to 32"),
    ],
)
def test_a_bad_model_is_named(change, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Model(**PAPER | change)


def test_rounding_in_typed_decimals_is_accepted(state):
    typed, exact = ([[total, 0.333, 0.333], [1, -1, 0], [0, 1, -1]] for total in (-0.667, -0.666))
    first, second = (
        jp.fair_strike(jp.Model(**PAPER | {"generator": q}), state, SWAP) for q in (typed, exact)
    )
    assert first == second


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: jp.State(-0.01, 0.0), "variance is -0.01"),
        (lambda m: jp.State(0.04, -0.01), "rate is -0.01"),
        (lambda m: jp.State([0.1, 0.2], [0, 0, 0]), "shapes disagree"),
        (lambda m: jp.State(0.04, 0.0, 0.5), "regime is 0.5, but must be a whole number"),
        (lambda m: jp.State(0.04, 0.0, -1), "regime is -1"),
        (lambda m: jp.State(0.04, 0.0, [0.5, 0.2, 0.2]), "sum of regime probabilities is 0.9"),
        (
            lambda m: jp.fair_strike(m, jp.State(0.04, 0, 3), SWAP),
            "regime is 3, but must be below 3",
        ),
        (lambda m: jp.fair_strike(m, jp.State(0.04, 0, [0.5, 0.5]), SWAP), "2 probabilities"),
        (lambda m: jp.fair_strike(m, jp.State(0.04, 0, "trouhg"), SWAP), "Did you mean 'trough'"),
        (lambda m: jp.fair_strike(m, SWAP, SWAP), "state is a VarianceSwap"),
        (lambda m: jp.VarianceSwap(1, 0), "observations is 0"),
        (lambda m: jp.VarianceSwap(1, 2.5), "observations is 2.5"),
        (lambda m: jp.VarianceSwap(1, 10**10), "1,000,000,000"),
        (lambda m: jp.VarianceSwap(101, 4), "100 years"),
        (lambda m: jp.VarianceSwap(1, 4, start=1), "come after the start"),
        (lambda m: jp.VarianceSwap(1, 4, "logs"), "Did you mean 'log'"),
        (lambda m: jp.VarianceSwap.from_times([0, 0.5, 0.5, 1]), r"times\[1\] is 0.5"),
        (lambda m: jp.Numerics("exact"), "riccati is 'exact'"),
        (lambda m: jp.Numerics(rtol=0), "rtol is 0"),
        (lambda m: jp.bond_price(m, jp.State(0.04, 0), -1), "maturity is -1"),
        (lambda m: jp.forward_mgf(m, jp.State(0.04, 0), 1, 0, 2, 1), "payment is 1"),
    ],
)
def test_bad_arguments_are_named(model, call, message):
    with pytest.raises(jp.InputError, match=message):
        call(model)


def test_a_model_that_jax_rebuilt_is_checked_when_priced(model, state):
    with pytest.raises(jp.InputError, match="kappa is -2"):
        jp.fair_strike(jax.tree.map(np.negative, model), state, SWAP)


def test_records_do_not_share_the_callers_arrays():
    theta = np.array(PAPER["theta"])
    model = jp.Model(**PAPER | {"theta": theta})
    theta[0] = 9
    assert model == jp.Model(**PAPER)
    with pytest.raises(ValueError, match="read-only"):
        model.theta[0] = 9


def run_python(code, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "JAX_ENABLE_X64"}
    return subprocess.run(
        [sys.executable, "-c", code], env=inherited | environment, capture_output=True, text=True
    )


@pytest.mark.slow
def test_import_turns_on_float64_and_loads_nothing_heavy():
    result = run_python(
        "import sys, jaxpricer as jp, jax.numpy as jnp; jp.fair_strike, jp.greeks;"
        "print(jnp.ones(1).dtype, {'pandas', 'matplotlib', 'typer', 'rich'} & set(sys.modules))"
    )
    assert result.stdout.split() == ["float64", "set()"]


@pytest.mark.slow
def test_pricing_without_float64_says_how_to_mend_it():
    code = "import jaxpricer as jp; jp.fair_strike(*jp.paper_example(), jp.VarianceSwap(1, 4))"
    assert "Unset JAX_ENABLE_X64" in run_python(code, JAX_ENABLE_X64="0").stderr
