"""Scenarios in the price."""

from dataclasses import replace

import numpy as np
import pytest
from locations import EXAMPLES

import jaxpricer as jp

TODAY, CLOSED = "2020-03-31", jp.Numerics("closed_form")
CLOSES = jp.read_closes(EXAMPLES / "synthetic_closes.csv")
SPOT = float(CLOSES.on(np.array([TODAY], "M8[D]"))[0])
DAILY = jp.Trade(start="2020-02-21", end="2020-09-18", strike=22, vega_notional=1e5)
WEEKLY = replace(DAILY, frequency="weekly")
FACTORS = np.array([0.8, 0.97, 1, 1.1])


def grid(trades, closes=CLOSES, **shocks):
    return jp.scenarios(*jp.paper_example(), trades, TODAY, closes, numerics=CLOSED, **shocks)


def value(trades, **facts):
    return jp.value(*jp.paper_example(), trades, TODAY, CLOSES, numerics=CLOSED, **facts)


def test_a_move_adds_its_square_to_a_daily_swap():
    found, moves, now = grid(DAILY, factors={"spot": FACTORS}), np.log(FACTORS), value(DAILY)
    money = (
        now.discount_factor * DAILY.exposure * jp.resolve(DAILY, TODAY, CLOSES).points_per_square
    )
    drift = (0.05 - 0.05 / 2) / 252  # Of the rest of the current return.
    expected = money * (moves**2 + 2 * moves * drift)
    np.testing.assert_allclose(found.totals - found.base, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("marks", [{}, {"quotes": jp.Quotes(["1Y"], [30.0])}])
def test_between_fixings_a_move_is_another_spot(marks):
    trades = [WEEKLY, replace(WEEKLY, kind="gamma"), replace(WEEKLY, start="2020-04-15")]
    found = grid(trades, factors={"spot": FACTORS}, **marks)
    expected = [value(trades, spot=SPOT * factor, **marks).total for factor in FACTORS]
    changes = np.subtract(expected, value(trades, **marks).total)
    np.testing.assert_allclose(found.totals - found.base, changes, rtol=1e-10, atol=1e-6)


@pytest.mark.slow
def test_a_crash_stops_at_the_cap():
    capped = replace(DAILY, cap=2.5)
    found = grid(capped, factors={"spot": [0.5]})
    most = value(capped).discount_factor * capped.exposure * 22**2 * (2.5**2 - 1)
    assert found.totals[0] == pytest.approx(most, abs=0.03 * 1e5)


def test_levels_and_shifts_are_prices_and_cross_with_other_axes():
    others = {"variance": [1, 2, 3], "theta": [1, 2]}
    by_factor = grid(DAILY, factors=others | {"spot": FACTORS})
    by_level = grid(DAILY, levels={"spot": SPOT * FACTORS}, factors=others)
    by_shift = grid(DAILY, shifts={"spot": SPOT * (FACTORS - 1)}, factors=others)
    np.testing.assert_allclose(by_level.totals, np.moveaxis(by_factor.totals, -1, 0), 1e-12)
    np.testing.assert_allclose(by_shift.totals, by_level.totals, 1e-12)
    np.testing.assert_allclose(by_factor.totals[..., 2], grid(DAILY, factors=others).totals, 1e-12)
    assert jp.plots.scenarios(by_shift).get_xlabel() == "shift in spot (price)"


@pytest.mark.parametrize(
    ("shocks", "closes", "message"),
    [
        ({"factors": {"spot": [1, 0]}}, CLOSES, r"after its factors, spot\[1\] is 0"),
        ({"shifts": {"spot": [-2 * SPOT]}}, CLOSES, "after its shifts, spot"),
        ({"levels": {"spot": [100]}}, None, "need today's price"),
    ],
)
def test_a_bad_move_is_named(shocks, closes, message):
    with pytest.raises(jp.InputError, match=message):
        grid(replace(DAILY, start=TODAY), closes, **shocks)
