"""The README's `calibrate` command, on a synthetic chain from a model outside our family."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from locations import ROOT
from test_cli import run

import jaxpricer as jp

# Heston with jumps in the variance as well as the price, after Duffie, Pan and Singleton (2000).
KAPPA, THETA, SIGMA, RHO, VARIANCE = 3.5, 0.03, 0.6, -0.8, 0.02
INTENSITY, MEAN, SPREAD, VARIANCE_JUMP = 0.6, -0.07, 0.07, 0.12
SPOT, QUOTED = 5000.0, "2023-03-01"
SESSIONS = {
    "2023-03-15": 10,
    "2023-04-21": 36,
    "2023-06-16": 75,
    "2023-09-15": 137,
    "2024-03-01": 252,
    "2024-09-20": 392,
}


def transform(phi, years):
    """E[(S / F)^phi]. The Riccati solution is integrated over time by quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    shares = np.append((nodes + 1) / 2, 1)[:, None]
    speed = KAPPA - RHO * SIGMA * phi
    root = np.sqrt(speed**2 - SIGMA**2 * (phi**2 - phi))
    decay = np.exp(-root * years * shares**2)
    d = (phi**2 - phi) * (1 - decay) / (speed + root - (speed - root) * decay)
    jump = np.exp(phi * MEAN + (phi * SPREAD) ** 2 / 2) / (1 - VARIANCE_JUMP * d) - 1
    rates = KAPPA * THETA * d + INTENSITY * (jump - phi * np.expm1(MEAN + SPREAD**2 / 2))
    return np.exp(d[-1] * VARIANCE + years * weights @ (shares * rates)[:-1])


def chain_table():
    u, parts = np.arange(0.025, 800, 0.05), []
    for expiry, sessions in SESSIONS.items():
        years = sessions / 252
        deviations = np.sinh(np.linspace(-3, 1.6, 36)) * 0.2 * np.sqrt(years)
        strikes = np.unique(5 * np.round(SPOT / 5 * np.exp(deviations)))
        waves = np.exp(-1j * np.log(strikes / SPOT)[:, None] * u)
        integral = 0.05 * (waves @ (transform(0.5 + 1j * u, years) / (u**2 + 0.25))).real
        calls = SPOT - np.sqrt(SPOT * strikes) / np.pi * integral
        table = {"date": QUOTED, "expiry": expiry, "strike": strikes}
        for side, prices in (("call", calls), ("put", calls - SPOT + strikes)):
            half = 0.02 * np.sqrt(np.maximum(prices, 0))
            table[f"{side}_bid"] = np.maximum(np.floor(20 * (prices - half)), 0) / 20
            table[f"{side}_ask"] = np.maximum(np.ceil(20 * (prices + half)), 1) / 20
        parts.append(pd.DataFrame(table))
    return pd.concat(parts)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_command_finds_the_swap_and_saves_the_ends_of_its_range(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain_table().to_csv("spx_quotedata.csv", index=False)
    (command,) = re.findall(r"jaxpricer (calibrate .*)", (ROOT / "README.md").read_text())
    report = json.loads(run(*shlex.split(command), "--json").stdout)
    assert report["option_rmse"] < 0.1
    assert report["warnings"] == []

    long_run = THETA + INTENSITY * VARIANCE_JUMP / KAPPA
    diffusion = long_run - (VARIANCE - long_run) * np.expm1(-KAPPA) / KAPPA
    true_strike = 100 * np.sqrt(diffusion + INTENSITY * (MEAN**2 + SPREAD**2))
    swap, capped, root = (span["vol_points"] for span in report["ranges"].values())
    assert swap["value"] == pytest.approx(true_strike, abs=0.1)
    assert root["value"] < capped["value"] < swap["value"]

    for end in ("low", "high"):
        contract = jp.VarianceSwap(1, 252, "log", cap=2.5)
        strike = jp.fair_strike(*jp.load_model(f"model.{end}.toml"), contract)
        assert strike**0.5 == pytest.approx(capped[end], rel=1e-6)
        assert (
            1.05 < report["ranges"]["capped_swap"][f"{end}_fit"]["error"] / report["error"] <= 1.1
        )
    assert capped["low"] < capped["value"] < capped["high"]
    assert (tmp_path / "model.range.png").stat().st_size > 10_000
