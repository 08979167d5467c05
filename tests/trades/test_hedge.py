"""A few listed instruments against one day's profit."""

import json
import runpy
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hedges import DAY, simulated_risks
from locations import EXAMPLES, ROOT
from scipy.optimize import minimize
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app
from jaxpricer.trades.engine import fallback
from jaxpricer.trades.hedging.choice import Problem, choose

SYNTHETIC = runpy.run_path(ROOT / "calibration" / "synthetic_chain.py")
MODEL, STATE, SPOT = (SYNTHETIC[name] for name in ("MODEL", "STATE", "SPOT"))
CHAIN_FILE = ROOT / "calibration" / "data" / "synthetic_chain.csv"
CHAIN = jp.read_chain(CHAIN_FILE)
TODAY, TOMORROW = "2024-03-01", "2024-03-04"
CLOSES = jp.Closes(["2024-02-27", "2024-02-28", "2024-02-29", TODAY], [5100, 5080, 4950, SPOT])
SWAP = jp.Trade(start="2024-02-27", end="2024-11-15", strike=21, vega_notional=1e5)


def hedge(trades=SWAP, date=TODAY, closes=CLOSES, options=CHAIN, **choices):
    return jp.hedge(MODEL, STATE, trades, date, closes, options=options, **choices)


def futures(date=TODAY):
    maturities = np.array([1, 19, 47, 82, 110]) / 365
    return jp.VixFutures(maturities, [17.0, 17.5, 18, 19, 20], dates=[date])


def least_aim(problem, chosen):
    """By a general solver, with each change split into a purchase and a sale."""
    columns, held = problem.candidates[:, chosen], problem.held[chosen]
    charges, limits = problem.charges[chosen], problem.limits[chosen]

    def aim(x):
        bought, sold = np.split(x, 2)
        return np.linalg.norm(problem.book + columns @ (held + bought - sold)) + charges @ (
            bought + sold
        )

    lows, highs = np.append(-limits - held, held - limits), np.append(limits - held, held + limits)
    bounds = np.c_[np.maximum(lows, 0), np.maximum(highs, 0)]
    closing = np.delete(problem.charges * np.abs(problem.held), chosen).sum()
    return minimize(aim, bounds[:, 0], bounds=bounds).fun + closing


def test_the_choice_is_near_the_best_of_all_sets_on_small_problems():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(8):
        candidates, held = rng.normal(size=(30, 7)), rng.normal(size=7) * (rng.random(7) < 0.6)
        limits = rng.choice([0.5, 100], 7)
        problem = Problem(
            candidates @ rng.normal(size=7), candidates, held, rng.uniform(0, 2, 7), limits
        )
        found = choose(problem, 3)
        aim = np.linalg.norm(problem.book + candidates @ found) + problem.charges @ np.abs(
            found - held
        )
        assert np.count_nonzero(found[1:]) <= 3
        assert (np.abs(found) <= limits * (1 + 1e-12)).all()
        assert aim == pytest.approx(
            least_aim(problem, [0, *1 + np.flatnonzero(found[1:])]), rel=1e-5
        )
        ratios.append(
            aim / min(least_aim(problem, [0, *rest]) for rest in combinations(range(1, 7), 3))
        )
    assert max(ratios) < 1.002


@pytest.mark.parametrize("most", [1, 3, 8])
def test_choosing_again_from_the_choice_gives_no_tiny_orders(most):
    rng = np.random.default_rng(most)
    for _ in range(10):
        risks, charges = rng.normal(size=(20, 13)), rng.uniform(0.1, 1, 12)
        problem = Problem(risks[:, 0], risks[:, 1:], np.zeros(12), charges, np.full(12, np.inf))
        held = choose(problem, most)
        assert held.any()
        largest_order = np.abs(choose(problem._replace(held=held), most) - held).max()
        assert not 0 < largest_order < 0.01 * np.abs(held).max()


def test_even_a_small_doubt_about_the_regime_is_noted():
    state = STATE.replace(regime=[0.995, 0.005])
    doubtful = jp.hedge(MODEL, state, SWAP, TODAY, CLOSES, options=CHAIN)
    assert any("uncertain" in note for note in doubtful.notes)
    assert not any("uncertain" in note for note in hedge().notes)


def test_positions_and_their_cost():
    found = hedge()
    positions, options = found.positions, found.to_frame().iloc[1:]
    assert list(positions) == ["instrument", "expiry", "years", "strike", "quantity", "cost"]
    assert positions["instrument"][0] == "index"
    assert len(options) == 10
    quotes = {str(expiry.day): expiry for expiry in CHAIN.expiries}
    for held in options.itertuples():
        expiry = quotes[str(held.expiry)]
        sides = expiry.calls if held.instrument == "call" else expiry.puts
        bid, ask = sides[:, expiry.strikes == held.strike].ravel()
        assert (held.price, held.cost) == pytest.approx(
            ((bid + ask) / 2, abs(held.quantity) * (ask - bid) / 2)
        )
        assert held.years == pytest.approx(SYNTHETIC["EXPIRIES"][str(held.expiry)] * DAY)
    assert found.premium < 0  # A long swap is hedged by selling options.
    assert list(found.risk_by_source.index) == ["price", "variance", "regime", "expiries", "smiles"]
    assert f"{found.risk_before:,.0f}" in repr(found)


def test_more_instruments_leave_less_and_a_short_is_the_mirror():
    found = [hedge(most=most) for most in (0, 1, 3)]
    assert [len(one.positions) for one in found] == [1, 2, 4]
    assert found[0].risk_before > found[0].risk_after > found[1].risk_after > found[2].risk_after
    short = hedge(replace(SWAP, side="short", vega_notional=2e5), most=3)
    np.testing.assert_allclose(short.positions["quantity"], -2 * found[2].positions["quantity"])
    flat = hedge([SWAP, replace(SWAP, side="short")])
    assert (len(flat.positions), flat.risk_before) == (1, pytest.approx(0, abs=1e-6))


def test_an_option_with_a_wide_spread_is_passed_over():
    (best,) = hedge(most=1).to_frame().iloc[1:].itertuples()

    def widened(expiry):
        wider = (expiry.day == best.expiry) * (expiry.strikes == best.strike) * np.c_[[-0.9, 0.9]]
        return replace(expiry, calls=expiry.calls * (1 + wider), puts=expiry.puts * (1 + wider))

    chain = replace(CHAIN, expiries=tuple(map(widened, CHAIN.expiries)))
    other = hedge(options=chain, most=1).positions.iloc[1]
    assert (other["expiry"], other["strike"]) != (best.expiry, best.strike)


def test_an_oddly_tight_quote_attracts_no_more():
    def with_spreads(expiry, tight):
        def quoted(sides):
            mids = sides.mean(axis=0)
            halves = np.where(tight(expiry), 1e-4, 0.05) * mids
            return np.array([mids - halves, mids + halves])

        return replace(expiry, calls=quoted(expiry.calls), puts=quoted(expiry.puts))

    def hedged(tight):
        chain = replace(CHAIN, expiries=tuple(with_spreads(e, tight) for e in CHAIN.expiries))
        return hedge(options=chain).positions.query("instrument != 'index'")

    usual = hedged(lambda expiry: False)
    odd = hedged(lambda expiry: np.arange(len(expiry.strikes)) % 9 == 4)
    assert odd["quantity"].abs().max() < 1.5 * usual["quantity"].abs().max()


def test_it_starts_from_what_is_held():
    first = hedge(most=4)
    again = hedge(most=4, held=first.held)
    assert again.cost < 0.01 * first.cost
    larger = hedge(replace(SWAP, vega_notional=1.5e5), most=4, held=first.held)
    assert 0.3 * first.cost < larger.cost < 0.7 * first.cost
    terms = ["instrument", "expiry", "strike"]
    moves = (
        pd.concat([first.holdings, larger.orders]).groupby(terms, dropna=False)["quantity"].sum()
    )
    now = larger.holdings.groupby(terms, dropna=False)["quantity"].sum()
    pd.testing.assert_series_equal(moves[moves.abs() > 1e-9], now[now != 0])
    assert [one.quantity for one in larger.held] == list(larger.positions["quantity"])
    assert "Orders" in repr(larger)


def test_listed_positions_in_the_book_are_hedged_and_not_traded():
    first = hedge()
    assert hedge([SWAP, *first.held]).risk_before == pytest.approx(first.risk_after, rel=0.01)


def test_sizes_and_expiries_can_be_limited():
    free = hedge(most=4)
    size = free.positions["quantity"][1:].abs().max() / 2
    limits = {"max_quantity": size, "min_expiry": "3M", "max_expiry": "2024-10-01"}
    options = hedge(most=4, held=free.held, **limits).positions[1:]
    assert options["quantity"].abs().max() == pytest.approx(size)
    assert set(map(str, options["expiry"])) <= {"2024-06-21", "2024-09-20"}


def test_a_hedge_is_closed_when_the_book_has_ended_and_what_has_expired_is_dropped():
    first = hedge(most=2)
    expired = jp.Listed(instrument="put", expiry="2024-02-29", strike=5000, quantity=7)
    found = hedge(replace(SWAP, end=TODAY), held=[*first.held, expired])
    assert [one.quantity for one in found.held] == [0]
    np.testing.assert_allclose(found.orders["quantity"], -first.orders["quantity"])


def test_with_part_of_a_session_left_the_risk_is_of_that_part():
    whole, quarter = (hedge(spot=SPOT, day_fraction=share, most=0) for share in (0, 0.75))
    ratios = quarter.risk_by_source["before"] / whole.risk_by_source["before"]
    np.testing.assert_allclose(ratios[["regime", "expiries"]], 0.5, 0.02)
    assert 0.25 < ratios["variance"] < 0.5  # Its squared return shrinks faster than the rest.


def test_the_marked_book_is_what_is_hedged():
    quotes = CHAIN.variance_quotes()
    assert hedge(most=0, quotes=quotes).risk_before == hedge(most=0).risk_before
    doubled = hedge(most=0, quotes=replace(quotes, values=2 * quotes.values))
    risks = [found.risk_by_source["before"]["expiries"] for found in (hedge(most=0), doubled)]
    assert risks[1] == pytest.approx(4 * risks[0], rel=0.01)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_simulated_trade_shares_its_paths(monkeypatch):
    calls, simulate = [], fallback.simulate_remainder
    monkeypatch.setattr(fallback, "simulate_remainder", lambda *a: calls.append(1) or simulate(*a))
    monthly = replace(SWAP, frequency="monthly")
    with pytest.warns(UserWarning, match="simulation stands in"):
        capped = hedge(replace(monthly, cap=10), most=0)
    assert len(calls) <= 3 + MODEL.regimes
    assert capped.risk_before == pytest.approx(hedge(monthly, most=0).risk_before, rel=0.01)


def test_a_new_trade_needs_no_closes():
    new = replace(SWAP, start=TODAY)
    found, known = hedge(new, closes=None), hedge(new)
    assert found.to_frame()["price"][0] == pytest.approx(SPOT, rel=1e-4)  # Quotes are rounded.
    assert found.risk_before == pytest.approx(known.risk_before, rel=1e-12)


def test_a_model_that_misprices_the_chain_draws_a_warning():
    with pytest.warns(UserWarning, match="from their mids"):
        jp.hedge(MODEL, STATE.replace(variance=0.2), SWAP, TODAY, CLOSES, options=CHAIN)
    with pytest.warns(UserWarning, match="set spot"):
        hedge(spot=1.02 * SPOT)


NEAREST = CHAIN.expiries[0]
ONE_QUOTE = replace(
    NEAREST,
    volatilities=np.where(
        NEAREST.strikes < NEAREST.strikes[NEAREST.usable][1], NEAREST.volatilities, np.nan
    ),
)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"date": "2024-02-29"}, "the options are of 2024-03-01, but the hedge is for 2024-02-29"),
        ({"vix_futures": futures("2024-02-29")}, "the VIX futures are of 2024-02-29"),
        ({"options": replace(CHAIN, underlying="VIX")}, "a chain on the VIX"),
        ({"closes": jp.Closes(CLOSES.dates, CLOSES.prices / 10)}, "not of one underlying"),
        ({"options": replace(CHAIN, expiries=(ONE_QUOTE,))}, "has 1 usable options"),
        ({"options": "chain.csv"}, "options"),
        ({"closes": None}, "no close for 2024-02-27"),
        ({"trades": replace(SWAP, end=TODAY)}, "nothing to hedge"),
        ({"trades": []}, "nothing to hedge"),
        ({"most": -1}, "most is -1"),
        ({"held": [SWAP]}, "each of held"),
        ({"max_quantity": 0}, "max_quantity is 0"),
        ({"min_expiry": "soon"}, "min_expiry holds 'soon'"),
        ({"min_expiry": "9Y"}, "0 usable options .* within min_expiry"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(jp.InputError, match=message):
        hedge(**arguments)


def command(write, *words, options=CHAIN_FILE, date=TODAY):
    book = write(f"start,end,strike,vega_notional\n{TODAY},2024-11-15,21,100000\n", "book.csv")
    words = (book, "--model", EXAMPLES / "chain_model.toml", "--options", options, *words)
    return CliRunner().invoke(
        app, ["hedge", "--date", date, "--exercise", "european", *map(str, words)]
    )


def test_the_command_prints_saves_and_draws(write, tmp_path):
    assert jp.load_model(EXAMPLES / "chain_model.toml") == (MODEL, STATE)
    expected = hedge(replace(SWAP, start=TODAY), closes=None, most=3, spot=5010)
    files = ("--out", tmp_path / "out.csv", "--plot", tmp_path / "risk.png")
    printed = json.loads(command(write, "--most", 3, "--spot", 5010, "--json", *files).stdout)
    assert printed["risk_after"] == expected.risk_after
    assert printed["risk_by_source"] == expected.risk_by_source.to_dict("index")
    assert printed["positions"][0]["strike"] is None
    saved = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(saved["quantity"], expected.positions["quantity"], rtol=1e-12)
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")
    widths = [bar.get_width() for bar in jp.plots.hedge(expected).patches]
    assert (widths[5], widths[11]) == (expected.risk_before, expected.risk_after)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_saved_hedge_is_the_next_ones_start(write, tmp_path, suffix):
    saved, orders = tmp_path / f"held{suffix}", tmp_path / f"orders{suffix}"
    first = json.loads(command(write, "--most", 3, "--out", saved, "--json").stdout)
    sold = command(write, "--most", 0, "--held", saved, "--orders", orders, "--json")
    assert not sold.stderr
    sizes = [-one.quantity for one in jp.read_book(orders) if one.strike]
    assert sizes == pytest.approx([row["quantity"] for row in first["positions"][1:]])


def test_the_command_gives_strips(write):
    printed = json.loads(command(write, "--strip", "--json").stdout)
    expected = jp.strip(CHAIN, [replace(SWAP, start=TODAY)], model=MODEL, state=STATE)
    assert (printed["vegas"], printed["cost"]) == (expected.vegas, expected.cost)
    assert "takes no limits" in command(write, "--strip", "--most", 3).stderr


@pytest.mark.slow
def test_the_command_dates_only_a_chain_that_has_no_date(write):
    refused = command(write, date="2024-02-29")
    assert refused.exit_code == 1
    assert "the options are of 2024-03-01, but the hedge is for 2024-02-29" in refused.stderr
    undated = write("\n".join(CHAIN_FILE.read_text().splitlines()[3:]))
    assert f"Hedge on {TODAY}" in command(write, options=undated).stdout


def check_on_simulated_days(found, model, state, trades, days):
    before, after = simulated_risks(model, state, trades, CLOSES, found, TOMORROW, days)
    of_model = np.linalg.norm(found.risk_by_source.drop(["expiries", "smiles"]), axis=0)
    # It gives up a little under the model, to guard against what the model leaves out.
    assert after < 0.04 * before
    assert of_model[0] == pytest.approx(before, rel=0.15)
    assert of_model[1] == pytest.approx(after, rel=1 / 3)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:.*looks like a split")  # Some simulated jumps are that large.
@pytest.mark.parametrize(
    "trades",
    [
        SWAP,
        replace(SWAP, cap=2.5),
        replace(SWAP, kind="volatility"),
        [
            replace(SWAP, frequency="weekly", returns="simple"),
            replace(SWAP, kind="gamma", side="short", end="2024-06-21"),
            replace(SWAP, start=TOMORROW),
            replace(SWAP, end=TOMORROW, vega_notional=1e3),
        ],
    ],
    ids=["variance", "capped", "volatility", "book"],
)
def test_the_risk_on_fresh_days_is_small_and_as_predicted(trades, write):
    model = MODEL.replace(jumps=jp.Jumps([0.3, 2], -0.1, 0.12), eta=0.05)
    chain = jp.read_chain(write(SYNTHETIC["chain_text"](model)))
    found = jp.hedge(model, STATE, trades, TODAY, CLOSES, options=chain)
    check_on_simulated_days(found, model, STATE, trades, 400)


@pytest.mark.slow
@pytest.mark.optimised
def test_two_factors_an_uncertain_regime_and_vix_futures(write):
    model = MODEL.replace(second_factor=jp.VarianceFactor(4, 0.03, 4, -0.97))
    state = jp.State(0.015, 0.04, [0.9, 0.1], 0.004)
    chain = jp.read_chain(write(SYNTHETIC["chain_text"](model, state)))
    # With the far expiries gone, futures are the cheapest way to hold distant variance.
    chain = replace(chain, expiries=chain.expiries[:1])
    found = jp.hedge(model, state, SWAP, TODAY, CLOSES, options=chain, vix_futures=futures())
    held = found.positions.query("instrument == 'vix_future'")
    assert len(held)
    assert set(pd.to_datetime(held["expiry"]).dt.day_name()) == {"Wednesday"}
    assert any("uncertain" in note for note in found.notes)
    check_on_simulated_days(found, model, state, SWAP, 300)
