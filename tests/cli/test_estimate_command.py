import json

import numpy as np
import pandas as pd
import pytest
from histories import SWITCHING, simulate
from test_cli import run

import jaxpricer as jp

PAST = simulate(SWITCHING, 1000, seed=1)


@pytest.fixture
def files(tmp_path):
    curves, closes = tmp_path / "curves.csv", tmp_path / "closes.csv"
    PAST.quotes.to_frame().assign(regime=np.array(["calm", "wild"])[PAST.regimes]).to_csv(curves)
    pd.DataFrame({"date": PAST.closes.dates, "close": PAST.closes.prices}).to_csv(
        closes, index=False
    )
    return curves, "--closes", closes, "--starts", 1


@pytest.mark.slow
@pytest.mark.optimised
def test_it_saves_a_model_that_other_commands_take(files, tmp_path):
    out, plots = tmp_path / "model.toml", tmp_path / "plots"
    printed = json.loads(
        run("estimate", *files, "--compare", "1,2", "--out", out, "--plots", plots, "--json").stdout
    )
    model, state = jp.load_model(out)
    assert printed["comparison"]["best"] == model.regimes == 2
    assert model.theta == pytest.approx(SWITCHING.theta, rel=0.1)
    assert printed["filtered"]["variance"][-1] == state.variance
    assert any("labels were not used" in note for note in printed["notes"])
    assert sorted(path.name for path in plots.iterdir()) == ["forecast.png", "regime_history.png"]
    refit = run(
        "calibrate",
        files[0],
        "--since",
        PAST.quotes.dates[-1],
        "--initial",
        out,
        "--free",
        "none",
        "--json",
    )
    assert json.loads(refit.stdout)["model"]["rho"] == model.rho


@pytest.mark.slow
@pytest.mark.optimised
def test_labels_name_the_regimes_and_a_short_search_exits_with_3(files, tmp_path):
    result = run(
        "estimate", *files, "--labels", "--max-steps", 1, "--out", tmp_path / "m.toml", status=3
    )
    assert "theta[wild]" in result.stdout
    assert jp.load_model(tmp_path / "m.toml")[0].regime_names == ("calm", "wild")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--until", "2011-02-01"), "quotes on 21 dates"),
        (("--compare", "1-3"), "must look like 1,2,3"),
    ],
)
def test_bad_input_writes_nothing(files, tmp_path, words, message):
    result = run("estimate", *files, *words, "--out", tmp_path / "m.toml", status=1)
    assert message in " ".join(result.stderr.split())
    assert not (tmp_path / "m.toml").exists()


def test_the_closes_cannot_be_overwritten(files):
    before = files[2].read_bytes()
    run("estimate", *files, "--out", files[2], status=1)
    assert files[2].read_bytes() == before
