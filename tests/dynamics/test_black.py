import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxpricer as jp


def black(volatility, forward, strike, maturity, discount, sign):
    total = volatility * np.sqrt(maturity)
    d = np.log(forward / strike) / total + total / 2
    return discount * sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - total)))


def test_round_trip_from_a_day_to_decades_and_far_from_the_money():
    rng = np.random.default_rng(0)
    volatility, years = np.exp(rng.uniform(-5, 0.5, 2000)), np.exp(rng.uniform(-6, 3.4, 2000))
    strikes = 100 * np.exp(
        np.append(0, rng.uniform(-25, 25, 1999))
        * volatility
        * np.sqrt(years)
        / (1 + volatility * years)
    )
    prices = black(volatility, 100, strikes, years, 0.9, np.where(strikes < 100, -1, 1))
    found = jp.implied_volatility(
        prices, 100, strikes, years, 0.9, np.where(strikes < 100, "put", "call")
    )
    np.testing.assert_allclose(found, volatility, 1e-9)


@pytest.mark.parametrize("strike", [80.0, 100.0, 130.0])
def test_derivatives_undo_blacks(strike):
    terms = np.array([100, strike, 2, 0.9])
    price = black(0.3, *terms, -1)
    to_price, to_terms = jax.grad(lambda p, x: jp.implied_volatility(p, *x, "put"), (0, 1))(
        price, terms
    )
    moves = [
        (black(0.3, *terms + h, -1) - black(0.3, *terms - h, -1)) / 2e-5 for h in 1e-5 * np.eye(4)
    ]
    vega = (black(0.30001, *terms, -1) - black(0.29999, *terms, -1)) / 2e-5
    assert to_price == pytest.approx(1 / vega)
    np.testing.assert_allclose(to_terms, -np.array(moves) / vega, 1e-6)


def test_a_price_outside_the_bounds_has_none():
    assert jp.implied_volatility([18, 0], 100, [80, 120], 1, 0.9).tolist() == [0, 0]
    with pytest.raises(jp.InputError, match=r"price\[1\] is 17, .* intrinsic value"):
        jp.implied_volatility([20, 17], 100, 80, 1, 0.9)
    with pytest.raises(jp.InputError, match="price is 72, but must be below"):
        jp.implied_volatility(72, 100, 80, 1, 0.9, "put")
    found = jax.jit(jp.implied_volatility)(np.array([17, 20, 90, np.nan]), 100, 80, 1, 0.9)
    assert np.isnan(found).tolist() == [True, False, True, True]


@pytest.mark.filterwarnings("error")
def test_bad_rows_can_be_nan():
    prices = [7.965567, 0.5, 120, np.nan, np.inf, 5, 5, 5]
    strikes, years = [100, 90, 100, 100, 100, -1, 100, np.nan], [1, 1, 1, 1, 1, 1, 0, 1]
    found = jp.implied_volatility(prices, 100, strikes, years, errors="nan")
    np.testing.assert_allclose(found, [0.2, *[np.nan] * 7], 1e-6)
    assert np.isnan(jp.implied_volatility(5.0, 0.0, 100.0, 1.0, 0.0, errors="nan"))
    with pytest.raises(jp.InputError, match="errors is 'skip'"):
        jp.implied_volatility(5, 100, 100, 1, errors="skip")
