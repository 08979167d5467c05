"""How good `estimate` is: `python benchmarks/estimation.py --help`.

The sections "exact" and "simulated" need no files. The forecasts need `pip install -e '.[bench]'`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from harness import note, ratio, seconds, warm

import jaxpricer as jp
from jaxpricer.estimation import search
from jaxpricer.estimation.coordinates import Coordinates
from jaxpricer.estimation.filtering import run_filter
from jaxpricer.estimation.history import lay_out
from jaxpricer.estimation.starts import usual_start

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("tests", "calibration")]
import filter_reference
import histories
import through_time


@cache
def market() -> tuple[jp.Quotes, jp.Closes]:
    return jp.read_quotes(given.curves), jp.read_closes(given.closes)


@cache
def estimated(regimes: int = 3, factors: int = 1, seed: int = 0) -> jp.Estimate:
    return jp.estimate(*market(), regimes, factors, seed=seed)


def states_on(found: jp.Estimate, dates: np.ndarray) -> jp.State:
    rows = found.filtered.loc[dates]
    factors = {
        name: rows[name].to_numpy() for name in rows if name not in found.model.regime_labels
    }
    chances = rows[list(found.model.regime_labels)].to_numpy()
    return jp.State(**{"rate": found.state.rate} | factors, regime=chances)


def exact() -> None:
    """Our log-likelihood less another method's, on 250 synthetic dates."""

    def ours(model: jp.Model, quotes: jp.Quotes, closes: jp.Closes | None, share: object) -> float:
        return float(
            jp.log_likelihood(model, quotes, closes, noise=jp.Noise(quotes=share, bad_days=0))
        )

    for label, model in (("one factor", histories.HESTON), ("two", histories.TWO_FACTORS)):
        quotes, closes, *_ = histories.simulate(model, 250)
        theirs, _ = filter_reference.kalman(model, quotes, closes, 0.02)
        note(
            f"Kalman's filter, {label}",
            f"{ours(model, quotes, closes, 0.02) - theirs:.1e} of {theirs:.0f}",
        )

    model, tenors = histories.SWITCHING, histories.TENORS
    quotes, closes, variances, _ = histories.simulate(model, 250, noise=0.2, seed=4)
    strikes, noise = (quotes.values / 100) ** 2, {1e-6: 1e-4, "1M": 0.2}
    told = jp.Quotes([1e-6, *tenors], np.c_[variances, strikes], "variance", dates=quotes.dates)
    found = ours(model, told, None, noise) - ours(
        model, told.between(end=told.dates[0]), None, noise
    )
    theirs, _ = filter_reference.hamilton(model, variances[:, 0], strikes, tenors, 0.2)
    note(
        "Hamilton's filter, with the variance quoted to 0.01%",
        f"{found - theirs:.1e} of {theirs:.0f}",
    )

    runs = [filter_reference.particles(model, quotes, closes, 0.2, seed=i)[0] for i in range(4)]
    gap = ours(model, quotes, closes, 0.2) - np.mean(runs)
    note(
        "100,000 particles, four runs",
        f"{gap:.2f} of {np.mean(runs):.0f}; the runs' spread is {np.std(runs, ddof=1):.2f}",
    )


def simulated() -> None:
    """Histories of 17 years from three regimes."""
    misses, shares, picks = [], [], []
    for seed in range(given.histories):
        quotes, closes, regimes = through_time.synthetic_history(17, seed)
        found = jp.estimate(quotes, closes, regimes=3)
        misses.append(through_time.beside_the_truth(found)["miss"])
        shares.append(through_time.share_right(found, regimes))
        picks.append(jp.compare_regimes(quotes, closes, (1, 2, 3, 4), starts=1).best)
        worst = misses[-1].abs().idxmax()
        note(
            f"history {seed}",
            f"{shares[-1]:.2%} right, picks {picks[-1]}, {worst} misses by "
            f"{misses[-1][worst]:.1f}, {found.status}",
        )
    within = pd.concat(misses).abs() < 3
    note("identified parameters within three standard errors", f"{within.sum()} of {len(within)}")
    note("smoothed regime right", f"{np.mean(shares):.2%}, and at worst {min(shares):.2%}")
    note("comparisons of 1 to 4 regimes that pick 3", f"{picks.count(3)} of {len(picks)}")


def real() -> None:
    """The whole history with three regimes, and `calibrate` beside it."""
    print(estimated())
    likelihoods = [f"{estimated(seed=seed).log_likelihood:.2f}" for seed in range(3)]
    note("log-likelihood with three seeds", ", ".join(likelihoods))
    swap = jp.VarianceSwap(1.0, 252, "log")
    for label, fit in (("estimate", estimated()), *calibrated().items()):
        plain, capped = (
            jp.fair_strike(fit.model, fit.state, one) ** 0.5
            for one in (swap, swap.replace(cap=2.5))
        )
        note(label, f"error {fit.rmse:.3f}; one year {plain:.2f}, and capped {capped:.2f}")


@cache
def calibrated() -> dict[str, jp.Fit]:
    bounds = {"calibrate": {}, "calibrate, theta from 0 to 10": {"theta": (0, 10)}}
    return {label: jp.calibrate(market()[0], 3, bounds=own) for label, own in bounds.items()}


def futures() -> None:
    """The root-mean-square error in VIX futures of 0.05 to 0.6 years, from filtered states."""
    quoted = jp.read_vix_futures(sorted(Path(given.futures).glob("*.csv")))
    quoted = quoted.between(given.futures_since)
    is_used = np.isin(quoted.dates, market()[0].dates)[:, None] & ~np.isnan(quoted.values)
    rows, columns = np.nonzero(is_used & (quoted.maturities >= 0.05) & (quoted.maturities <= 0.6))
    dates, years, prices = (
        quoted.dates[rows],
        quoted.maturities[columns],
        quoted.values[rows, columns],
    )

    def judge(label: str, model: jp.Model, states: jp.State) -> None:
        errors = np.asarray(jp.vix_future(model, states, years)) - prices
        note(label, f"{np.sqrt(np.mean(errors**2)):.2f}, with a mean of {errors.mean():+.2f}")

    note("futures", f"{len(prices):,} from {dates[0]} to {dates[-1]}")
    fit = calibrated()["calibrate"]
    own = fit.dates.searchsorted(dates)
    judge("calibrate", fit.model, jp.State(fit.states.variance[own], 0.03, fit.states.regime[own]))
    for regimes, factors in ((1, 1), (3, 1), (1, 2), (3, 2)):
        found = estimated(regimes, factors)
        label = f"{regimes} regimes, {factors} factors, strikes within {found.rmse:.2f}"
        judge(label, found.model, states_on(found, dates))
    found = early().apply(*market())
    judge(f"3 regimes, estimated to {given.split}", found.model, states_on(found, dates))


@cache
def early() -> jp.Estimate:
    quotes, closes = market()
    return jp.estimate(quotes.between(end=given.split), closes, regimes=3)


def forecasts() -> None:
    """QLIKE after the split: the mean of x - ln x - 1, with x realised over forecast variance."""
    from arch import arch_model

    quotes, closes = market()
    returns = 100 * np.log(pd.Series(closes.prices, pd.DatetimeIndex(closes.dates))).diff().dropna()
    split = pd.Timestamp(given.split)
    garch = arch_model(returns, p=1, o=1, q=1).fit(last_obs=split, disp="off")
    daily = garch.forecast(horizon=63, start=split).variance
    found = early().apply(quotes, closes)
    for sessions, tenor in ((21, "1M"), (63, "3M")):
        realised = 252 * (returns**2).rolling(sessions).mean().shift(-sessions)
        strike = quotes.to_frame()[tenor] ** 2
        # The constant that minimises QLIKE, on the swaps that had ended by the split.
        constant = (realised / strike).dropna()[:split][:-sessions].mean()
        rivals = {
            "estimate": found.forecast(sessions / 252),
            "GJR-GARCH": 252 * daily.iloc[:, :sessions].mean(axis=1),
            f"the strike times {constant:.2f}": constant * strike,
        }
        x = pd.DataFrame(rivals).rdiv(realised, axis=0).dropna()[split:]
        scores = (x - np.log(x) - 1).mean()
        note(f"{sessions} sessions", ", ".join(f"{name} {x:.3f}" for name, x in scores.items()))
        note("  the mean of x", ", ".join(f"{mean:.2f}" for mean in x.mean()))


def comparison() -> None:
    """One to five regimes, with the last 30% of the dates held out."""
    print(jp.compare_regimes(*market(), regimes=range(1, 6)))


def yields() -> None:
    """Three regimes, with the yields."""
    print(jp.estimate(*market(), regimes=3, yields=jp.read_yields(given.yields)))


def speed() -> None:
    """Whole commands, a longer history, and what two shortcuts gain."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = ["--regimes", "3", "--out", f"{folder}/model.toml", "--plots", folder]
        for run in ("first run", "cached"):
            ours, megabytes = command(
                folder, "estimate", given.curves, "--closes", given.closes, *outputs
            )
            theirs, _ = command(
                folder, "calibrate", given.curves, "--bound", "theta=0:10", *outputs
            )
            ratio(f"estimate / calibrate, {run}, in {megabytes:.0f} MB", ours, theirs, at_most=8)

    def timed(years: int) -> float:
        quotes, closes, _ = through_time.synthetic_history(years)
        return seconds(lambda: jp.estimate(quotes, closes, regimes=3))

    ratio("50 synthetic years / 5", timed(50), timed(5), at_most=12)

    history = lay_out(*market(), None, None, "XNYS").history
    coordinates = Coordinates.for_history(history, regimes=3, factors=1, slowest=0.2)
    objective = search.Objective(coordinates, history, start := usual_start(coordinates, history))
    plain = jax.jit(
        jax.grad(lambda x, h: run_filter(coordinates.parameters(x), h).log_likelihoods.sum())
    )
    times = warm({"jit": lambda: plain(start, history), "kernel": lambda: objective.at(start)}, 5)
    ratio("a gradient under jax.jit / as one kernel", times["jit"], times["kernel"])


def blurring() -> None:
    """The search, with and without its stages at less than the quotes' full weight."""
    for trust in (search.TRUST, (1.0,)):
        search.TRUST = trust
        for seed in range(2):
            start = time.perf_counter()
            found = jp.estimate(*market(), regimes=3, seed=seed)
            note(
                f"weights {trust}, seed {seed}",
                f"{found.log_likelihood:.1f} in {time.perf_counter() - start:.0f} s, "
                f"{found.status}",
            )


def command(cache: str, *words: str) -> tuple[float, float]:
    """Its seconds, and on Linux its peak megabytes."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{cache}/cache"}
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxpricer", *words], env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


# Speed comes first, as a child process inherits its parent's peak memory.
SECTIONS = (speed, exact, simulated, real, futures, forecasts, comparison, yields, blurring)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("curves", nargs="?", help="Daily strikes, with tenors of 1M and 3M among them.")
parser.add_argument("closes", nargs="?", help="The index's closes.")
parser.add_argument("--futures", help="A folder of Cboe's files of VIX futures.")
parser.add_argument("--futures-since", default="2008-01-01")
parser.add_argument("--yields", help="Yields over the same years.")
parser.add_argument(
    "--split", default="2006-12-31", help="The last date that forecasts learn from."
)
parser.add_argument("--histories", type=int, default=20)
parser.add_argument("--only", nargs="+", choices=[section.__name__ for section in SECTIONS])
given = parser.parse_args()

for section in SECTIONS:
    name = section.__name__
    has_files = name in ("exact", "simulated") or (given.closes and getattr(given, name, True))
    if has_files and name in (given.only or [name]):
        print(f"{name}: {section.__doc__}", flush=True)
        section()
