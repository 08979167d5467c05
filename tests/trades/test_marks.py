import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from known_values import JUMPY
from locations import BOOK, EXAMPLES, MARKET_FLAGS
from models import build
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app
from jaxpricer.market.discounting import discounts, zero_rates
from jaxpricer.trades.never_falling import never_falling

TODAY, CLOSED = "2020-03-31", jp.Numerics("closed_form")
CLOSES, TRADES = jp.read_closes(EXAMPLES / "synthetic_closes.csv"), jp.read_book(BOOK)
LINEAR = [trade for trade in TRADES if trade.is_linear]
YEARS, STRIKES = np.array([21, 63, 252]) / 252, np.array([45.0, 38.0, 30.0])
QUOTES = jp.Quotes(YEARS, STRIKES, dates=[TODAY])
# 63 sessions.
AT_QUOTE = jp.Trade(start=TODAY, end="2020-06-30", strike=38, vega_notional=100_000)


def value(model, state, trades=LINEAR, **marks):
    return jp.value(model, state, trades, TODAY, CLOSES, numerics=CLOSED, **marks)


def test_a_swap_struck_at_a_quote_is_worth_nothing_under_any_model(model, state):
    for other in (model, model.replace(theta=[0.3, 0.1, 0.9], sigma=1.0, kappa=9)):
        found = value(other, state, AT_QUOTE, quotes=QUOTES)
        assert found.value == pytest.approx(0, abs=0.01)
        assert abs(found.model_value) > 100_000
        assert found.quote_vegas == pytest.approx({"1M": 0, "3M": found.vega, "1Y": 0})


def test_vegas_match_bumped_quotes(model, state):
    vegas = value(model, state, quotes=QUOTES).quote_vegas
    for tenor, bump in zip(QUOTES.tenors, np.eye(3), strict=True):
        up, down = (
            value(model, state, quotes=jp.Quotes(YEARS, STRIKES + h)).value for h in (bump, -bump)
        )
        np.testing.assert_allclose(vegas[tenor], (up - down) / 2, 1e-9, 1e-6)


def test_the_models_own_strikes_change_nothing(model, state):
    own = np.sqrt(
        jp.fair_strike(model, state, jp.VarianceSwap(YEARS, [21, 63, 252], "log"), CLOSED)
    )
    found = value(model, state, quotes=jp.Quotes(YEARS, own))
    np.testing.assert_allclose(found.value, value(model, state).value, 1e-12)


@pytest.mark.slow
def test_a_replicated_strike_leaves_the_jumps_convexity_to_the_model():
    model, state = build(JUMPY), jp.State(0.021, 0.045)
    # Over the next 30 days the model's own log contract is its VIX.
    own = jp.Quotes(
        [30 / 365], [jp.vix_future(model, state, 0)], observations=np.inf, log_contract=True
    )
    trade = replace(AT_QUOTE, end="2020-04-28")
    with pytest.warns(UserWarning, match="have no expiries"):
        found = value(model, state, trade, quotes=own)
    assert found.value == pytest.approx(found.model_value, abs=100)
    assert (
        value(model, state, trade, quotes=replace(own, log_contract=False)).value
        < found.value - 2000
    )


def test_yields_discount_even_when_negative(model, state):
    yields = jp.Yields([0.1, 2], [-0.5, -0.5], kind="zero")
    plain, found = (
        value(model, state, replace(AT_QUOTE, strike=20)),
        value(model, state, replace(AT_QUOTE, strike=20), yields=yields),
    )
    assert found.discount_factor == pytest.approx(np.exp(0.005 / 4), rel=1e-14)
    assert found.value / found.discount_factor == pytest.approx(plain.value / plain.discount_factor)


def test_par_yields_reprice_their_bonds():
    years, percents = np.array([0.25, 1, 5]), np.array([-0.4, 1.0, 3.0])
    rates = zero_rates(years, percents, "par")
    assert discounts(0.25, years, rates) == pytest.approx(1 / (1 - 0.001))
    factors = discounts(np.arange(1, 11) / 2, years, rates)
    assert 0.015 * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-12)
    of_each = zero_rates(years, np.array([percents + 9, percents]), "par")
    np.testing.assert_allclose(of_each, [zero_rates(years, percents + 9, "par"), rates], 1e-12)


@pytest.mark.slow
def test_scenarios_hold_the_gap(model, state):
    shocks = {"shifts": {"variance": [0, 0.02]}, "numerics": CLOSED}
    plain = jp.scenarios(model, state, LINEAR, TODAY, CLOSES, **shocks)
    marked = jp.scenarios(model, state, LINEAR, TODAY, CLOSES, quotes=QUOTES, **shocks)
    assert marked.base == pytest.approx(value(model, state, quotes=QUOTES).total)
    np.testing.assert_allclose(marked.totals - marked.base, plain.totals - plain.base, 1e-9, 1e-6)


@pytest.mark.slow
def test_other_dates_and_long_trades_are_pointed_out(model, state):
    stale = jp.Quotes(YEARS[:2], [STRIKES[:2]] * 2, dates=["2020-03-27", "2020-04-01"])
    with pytest.warns(UserWarning, match="quote") as caught:
        notes = value(model, state, quotes=stale).notes
    assert [str(warning.message) for warning in caught] == list(notes)
    assert "of 2020-03-27, not of 2020-03-31" in notes[0]
    assert "trade 2 (one-year short)" in notes[1]


@pytest.mark.slow
def test_falling_total_variance_does_not_stop_a_book(model, state):
    with pytest.warns(UserWarning, match="quotes"):
        found = value(model, state, TRADES, quotes=jp.Quotes([0.22, 1], [80, 20]))
    assert np.isfinite(found.value).all()
    assert "(forward start), the quotes leave no variance" in found.notes[0]


@pytest.mark.slow
def test_the_command_reads_what_replicate_writes(write):
    quotes = write(
        "date,maturity (years),replicated strike (vol points),tail share\n2020-03-31,1,30,0.01\n"
    )
    words = list(map(str, ("value", BOOK, *MARKET_FLAGS, "--quotes", quotes)))
    trade = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["trades"][0]
    assert trade["value"] > trade["model_value"]
    assert trade["vega[1Y]"] > 0
    assert "marked" in CliRunner().invoke(app, words).stdout


# From a Friday's close: over a weekend, to a morning and an afternoon, and over Good Friday.
FRIDAY, EXPIRIES = "2022-02-04", ["2022-02-07", "2022-03-18", "2022-03-18", "2022-04-29"]
CALENDAR_YEARS = np.array([3, 41.73, 42, 84]) / 365
REPLICATED = jp.Quotes(
    CALENDAR_YEARS,
    [15.0, 24, 24.2, 26],
    dates=[FRIDAY],
    observations=np.inf,
    log_contract=True,
    expiries=EXPIRIES,
)
TOTALS = REPLICATED.values[0] ** 2 * CALENDAR_YEARS


def marked(model, state, ends, start=FRIDAY, date=FRIDAY, quotes=REPLICATED, terms=None, **options):
    trades = [replace(AT_QUOTE, start=start, end=end, **terms or {}) for end in ends]
    return jp.value(model, state, trades, date, quotes=quotes, numerics=CLOSED, **options)


@pytest.mark.parametrize("calendar", ["XNYS", "XLON", "24/7"])
def test_a_swap_that_ends_on_an_expiry_has_its_total_variance(model, state, calendar):
    found = marked(model, state, sorted(set(EXPIRIES)), terms={"calendar": calendar})
    np.testing.assert_allclose(
        found.expected_variance * found.remaining / 252, TOTALS[[0, 2, 3]], 1e-7
    )
    assert list(found.quote_vegas) == ["2022-02-07", "2022-03-18", "2022-04-29"]


@pytest.mark.filterwarnings("ignore:The quotes' total variance falls")
@pytest.mark.parametrize("strikes", [REPLICATED.values, np.array([15, 24, 34, 22])])
def test_vegas_to_expiries_match_bumped_quotes(model, state, strikes):
    ends, quotes = ["2022-02-23", "2022-04-01"], replace(REPLICATED, values=strikes)
    vegas = marked(model, state, ends, quotes=quotes).quote_vegas
    for column in (0, 2, 3):
        up, down = (
            marked(model, state, ends, quotes=replace(quotes, values=strikes + h)).value
            for h in 0.001 * np.eye(4)[column] * [[1], [-1]]
        )
        np.testing.assert_allclose(vegas[EXPIRIES[column]], (up - down) / 0.002, 1e-7, 1e-4)


@pytest.mark.slow
def test_quotes_of_an_earlier_day_keep_their_variance_per_session(model, state):
    with pytest.warns(UserWarning, match="Each expiry keeps its mean variance"):
        later = marked(model, state, ["2022-04-29"], "2022-02-09", "2022-02-09")
    today = marked(model, state, ["2022-04-29"])
    assert later.expected_variance == pytest.approx(today.expected_variance, 1e-7)
    with pytest.raises(jp.InputError, match="no expiry after 2022-05-02"):
        marked(model, state, ["2022-06-01"], "2022-05-02", "2022-05-02")


def test_quotes_from_within_the_session_need_its_fraction(model, state):
    noon = replace(REPLICATED, maturities=CALENDAR_YEARS + 4 / 24 / 365)
    with pytest.warns(UserWarning, match="about 4 hours before the close"):
        marked(model, state, ["2022-02-07"], quotes=noon)
    now = {"closes": jp.Closes(["2022-02-03"], [1.0]), "spot": 1.0, "day_fraction": 0.4}
    found = marked(model, state, ["2022-02-07"], "2022-02-03", quotes=noon, **now)
    assert found.expected_variance * 2 / 252 == pytest.approx(15**2 * noon.maturities[0], 1e-3)


def test_a_fall_is_pointed_out_to_the_trades_that_rest_on_it(model, state):
    falling = replace(REPLICATED, values=[15, 24, 24.2, 17])
    with pytest.warns(
        UserWarning, match=r"falls from 2022-03-18 to 2022-04-29.* enters trade 2\.$"
    ):
        marked(model, state, ["2022-02-07", "2022-03-01"], quotes=falling)


@pytest.mark.parametrize("field", ["spreads", "tail_shares"])
@pytest.mark.parametrize(("doubtful", "certain"), [(2, 3), (3, 2)])
def test_the_least_certain_strike_gives_way(model, state, field, doubtful, certain):
    stated = np.where(np.arange(4) == doubtful, 4 if field == "spreads" else 0.4, 0.001)
    falling = replace(REPLICATED, values=[25, 24, 24.2, 17], **{field: stated})
    with pytest.warns(UserWarning, match=f"marks move {EXPIRIES[doubtful]} by [+-]0.1"):
        found = marked(model, state, EXPIRIES[2:], quotes=falling)
    totals = found.expected_variance * found.remaining / 252
    np.testing.assert_allclose(totals, (falling.values**2 * CALENDAR_YEARS)[0, certain], 1e-4)


def test_a_spike_gives_way_to_its_neighbours():
    times, strikes = np.arange(10.0, 15), np.array([20, 20, 26, 20, 20])
    totals = never_falling(strikes**2 * times, times, np.full(5, 0.01))
    np.testing.assert_allclose(np.sqrt(totals / times), [20, 20, 20.8, 20, 20], atol=0.03)


@pytest.mark.slow
def test_replicated_quotes_without_expiries_draw_a_warning(model, state):
    with pytest.warns(UserWarning, match="have no expiries"):
        marked(model, state, ["2022-02-07"], quotes=replace(REPLICATED, expiries=None))


@pytest.mark.slow
def test_the_jump_adjustment_is_shown_warned_of_and_optional(model, state):
    jumpy = model.replace(jumps=jp.Jumps(0.2, -0.5, 0.2))
    at_the_quote = replace(
        AT_QUOTE, start=FRIDAY, end="2022-04-29", strike=np.sqrt(TOTALS[3] * 252 / 58)
    )
    book = [replace(at_the_quote, **terms) for terms in ({}, {"cap": 2.5}, {"returns": "simple"})]
    market = {"date": FRIDAY, "quotes": REPLICATED, "numerics": CLOSED}
    with pytest.warns(UserWarning, match="trade 1, .* jumps move the mark up to"):
        on = jp.value(jumpy, state, book, **market)
    with warnings.catch_warnings(action="error"):
        off = jp.value(jumpy, state, book, **market, jump_adjustment=False)
        grid = jp.scenarios(
            jumpy, state, book, **market, jump_adjustment=False, shifts={"rate": [0]}
        )
        jp.value(model.replace(jumps=jp.Jumps(0.2, -0.1, 0.1)), state, book, **market)
    np.testing.assert_allclose(on.jump_adjustment, on.value - off.value, 1e-9)
    np.testing.assert_allclose(off.value[::2], 0, atol=2000)
    assert (off.value[0], *off.jump_adjustment) == pytest.approx([0] * 4, abs=0.1)
    assert grid.base == pytest.approx(off.total)
    # A jump adds its square to a swap, and 2 (exp(J) - 1 - J) to the log contract.
    excess = 0.2 * 1e4 * (0.5**2 + 0.2**2 - 2 * (np.exp(-0.5 + 0.02) - 0.5))
    assert on.jump_adjustment[0] == pytest.approx(
        excess * book[0].exposure * on.discount_factor[0], 1e-3
    )
    assert "of it, jumps" in repr(on)
    assert "jump_adjustment" in on.to_frame()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "lowest", "highest"),
    [
        ({"kind": "call"}, 0, np.inf),
        ({"kind": "put"}, 0, 6e5),
        ({}, -6e5, np.inf),
        ({"kind": "gamma"}, -6e5, np.inf),
        ({"cap": 2.5}, -6e5, 31.5e5),
    ],
    ids=str,
)
def test_no_marked_scenario_breaks_a_payoffs_bounds(model, state, terms, lowest, highest):
    trade = jp.Trade(start="2024-03-15", end="2024-06-21", strike=12, vega_notional=1e5, **terms)
    shocks = {
        "levels": {"variance": [0, 0.01, 0.1], "regime": [0, 1]},
        "factors": {"theta": [0.1, 1]},
    }
    quotes = jp.Quotes(YEARS, [12.0] * 3)
    totals = jp.scenarios(
        model, state, trade, trade.start, quotes=quotes, numerics=CLOSED, **shocks
    ).totals
    assert lowest - 1e-3 <= totals.min() <= totals.max() <= highest
    # With next to no variance left, the payoff is at its end.
    expected = {"call": 0, "put": 6e5}.get(trade.kind, -6e5)
    assert totals[0, 0, 0] == pytest.approx(expected, rel=0.02, abs=1e-3)
