import jax
import numpy as np
import pytest
from known_values import FELLER_VIOLATED, PAPER, VOLATILE_RATES
from scipy.linalg import expm
from tiers import first_is_quick

import jaxpricer as jp

WEEKLY = jp.VarianceSwap(1, 52)
ROUGH = PAPER | {"kappa": 1.0, "sigma": 1.0, "rho": -0.7}


@pytest.mark.parametrize(
    ("parameters", "state", "swap"),
    first_is_quick(
        [
            (PAPER, jp.State(0.05, 0.05), WEEKLY),
            (VOLATILE_RATES, jp.State(0.05, 0.15), jp.VarianceSwap(2, 2)),
            (ROUGH, jp.State(0.02, 0.05, 2), jp.VarianceSwap(1, 12)),
            (
                VOLATILE_RATES | {"dividend_yield": 0.1},
                jp.State(0.05, 0.15, [0.2, 0.5, 0.3]),
                jp.VarianceSwap.from_times([0.3, 0.35, 0.9], "log", 0.5),
            ),
        ]
    ),
    ids=["paper", "large volatile rates", "Feller violated", "uneven forward start"],
)
def test_agrees_with_the_formula(parameters, state, swap):
    model = jp.Model(**parameters)
    result = jp.simulate_strike(model, state, swap, paths=60_000, key=jax.random.key(0))
    assert abs(result.value - jp.fair_strike(model, state, swap)) < 3 * result.standard_error
    assert result.standard_error < 0.005 * result.value


def test_plain_euler_agrees_but_is_far_noisier(model, state):
    plain = jp.simulate_strike(
        model, state, WEEKLY, 20_000, scheme="euler", variance_reduction=False
    )
    assert abs(plain.value - 496.40024185) < 3 * plain.standard_error
    assert (
        jp.simulate_strike(model, state, WEEKLY, 20_000).standard_error < plain.standard_error / 5
    )


@pytest.mark.slow
def test_the_standard_error_is_honest():
    model, state, swap = jp.Model(**VOLATILE_RATES), jp.State(0.05, 0.15), jp.VarianceSwap(0.2, 4)
    results = [jp.simulate_strike(model, state, swap, 2000, key) for key in range(200)]
    exact = float(jp.fair_strike(model, state, swap))
    scores = np.array([(result.value - exact) / result.standard_error for result in results])
    # Three standard errors of the mean and of the spread of 200 normal draws.
    assert abs(scores.mean()) < 0.21
    assert scores.std() == pytest.approx(1, abs=0.15)


def test_a_key_repeats_exactly_and_progress_counts_every_path(model, state):
    seen = []
    first = jp.simulate_strike(
        model, state, WEEKLY, 5001, 7, progress=lambda *now: seen.append(now)
    )
    assert first == jp.simulate_strike(model, state, WEEKLY, 5001, jax.random.PRNGKey(7))
    assert first != jp.simulate_strike(model, state, WEEKLY, 5001, 8)
    assert seen[-1] == (5001, 5001)


def test_paths_have_the_models_moments():
    model, state, count = jp.Model(**VOLATILE_RATES), jp.State(0.05, 0.15, 1), 20_000
    paths = jp.simulate_paths(model, state, [0, 0.5, 1], count, price=100)
    assert np.all(paths.price[:, 0] == 100)
    assert paths.variance.min() >= 0
    for sample, mean in [
        (paths.discount * paths.price, 100),
        (paths.discount, jp.bond_price(model, state, 1.0)),
        (paths.regime == 2, expm(model.generator)[1, 2]),
    ]:
        last = np.asarray(sample[:, -1])
        assert abs(last.mean() - mean) < 3 * last.std() / count**0.5


def test_an_infinite_moment_is_not_averaged_into_a_number():
    with pytest.raises(jp.InfiniteMomentError):
        jp.simulate_strike(jp.Model(**FELLER_VIOLATED), jp.State(0.8, 0.03), jp.VarianceSwap(2, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 1}, "paths is 1"),
        ({"scheme": "milstein"}, "scheme is"),
        ({"key": "a"}, "key is"),
        ({"steps_per_year": 1e9}, "the limit is"),
    ],
)
def test_bad_options_are_named(model, state, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.simulate_strike(model, state, WEEKLY, **options)
