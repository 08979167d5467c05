import datetime
from pathlib import Path

import jax
import pytest
from locations import DATA

import jaxpricer as jp

pytestmark = pytest.mark.versions

VERSION_1 = DATA / "model_v1.toml"


@pytest.mark.parametrize("regime", [2, 'a "b" é', [0.1, 0.2, 0.7]])
def test_round_trip_keeps_every_digit(tmp_path, model, regime):
    saved = (
        model.replace(kappa=1 / 3, eta=1e-17, regime_names=['a "b" é', "\\", "c"]),
        jp.State(0.1 + 0.2, 0, regime),
    )
    jp.save_model(tmp_path / "model.toml", *saved)
    assert jp.load_model(tmp_path / "model.toml") == saved


def test_only_a_dated_state_needs_version_4(tmp_path, write):
    model, state = jp.load_model(DATA / "model_v4.toml")
    assert (model, state) == jp.load_model(DATA / "model_v3.toml")
    jp.save_model(tmp_path / "model.toml", model, state.replace(variance=0.1))
    text = (tmp_path / "model.toml").read_text()
    assert text.startswith("format_version = 4")
    assert jp.load_model(tmp_path / "model.toml")[1].date == datetime.date(2024, 3, 1)
    for old, new, message in [("= 4\n", "= 3\n", "must be 4"), ("2024-03-01", "7", "date is 7")]:
        with pytest.raises(jp.InputError, match=message):
            jp.load_model(write(text.replace(old, new), "m.toml"))


def test_a_date_is_no_part_of_the_pytree(state):
    assert jax.tree.structure(state.replace(date="2024-03-01")) == jax.tree.structure(state)


def test_only_a_model_with_jumps_needs_version_2(tmp_path, model, state):
    jumpy = model.replace(jumps=jp.Jumps([0.05, 0.15, 2.0], mean=-0.12, volatility=0.15))
    assert jp.load_model(DATA / "model_v2.toml") == (jumpy, state)
    for version, saved in enumerate((model, jumpy), 1):
        jp.save_model(tmp_path / "model.toml", saved, state)
        assert (tmp_path / "model.toml").read_text().startswith(f"format_version = {version}")
        assert jp.load_model(tmp_path / "model.toml") == (saved, state)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 2", "format_version = 1", "must be 2 for a model with jumps"),
        ("mean = -0.12", "", r"\[model.jumps\] lacks mean"),
        ("volatility", "volatilty", "Did you mean 'volatility'"),
        ("[0.05, 0.15, 2.0]", "[0.05, 0.15]", "jumps.intensity has shape"),
    ],
)
def test_a_fault_in_the_jumps_is_named(write, old, new, message):
    with pytest.raises(jp.InputError, match=message):
        jp.load_model(write((DATA / "model_v2.toml").read_text().replace(old, new), "m.toml"))


def test_only_a_model_with_a_second_factor_needs_version_3(tmp_path, model, state):
    path, factor = tmp_path / "model.toml", jp.VarianceFactor(4.0, 0.1 + 0.2, 3.5, -0.97)
    for today in (state, state.replace(second_variance=1 / 3)):
        jp.save_model(path, model.replace(second_factor=factor), today)
        assert path.read_text().startswith("format_version = 3")
        assert jp.load_model(path) == (model.replace(second_factor=factor), today)
    jp.save_model(path, model, state.replace(second_variance=0.0))
    assert "second" not in path.read_text()
    with pytest.raises(jp.InputError, match="no second_factor"):
        jp.save_model(path, model, today)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 3", "format_version = 2", "must be 3 for a model with second_factor"),
        ("rho = -0.97", "", r"\[model.second_factor\] lacks rho"),
        ("second_factor", "second_factors", "Did you mean 'second_factor'"),
        ("sigma = 3.5", "sigma = -3.5", "second_factor.sigma is -3.5"),
        ("second_variance = 0.004", "second_variance = [0.004, 0]", "holds lists"),
    ],
)
def test_a_fault_in_the_second_factor_is_named(write, old, new, message):
    with pytest.raises(jp.InputError, match=message):
        jp.load_model(write((DATA / "model_v3.toml").read_text().replace(old, new), "m.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_saved_on_windows_open(tmp_path, model, encoding):
    (tmp_path / "m.toml").write_text(VERSION_1.read_text(), encoding=encoding, newline="\r\n")
    assert jp.load_model(tmp_path / "m.toml")[0] == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kappa", "kapa", "Did you mean 'kappa'"),
        ("[state]", "[sate]", "Did you mean 'state'"),
        ("sigma = 0.1", "", "lacks sigma"),
        ("sigma = 0.1", "sigma = 0,1", "not valid TOML.*line"),
        ("sigma = 0.1", "sigma = true", "sigma is True"),
        ("theta = [0.05", "theta = [true", "theta is .*True"),
        ("format_version = 1", "format_version = 5", "Upgrade jaxpricer"),
        ("format_version = 1", "", "format_version is missing"),
        ("regime = 0", "regime = 7", "regime is 7"),
        ("regime = 0", "second_variance = 0.01", "no second_factor"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(jp.InputError, match=f"m.toml.*{message}"):
        jp.load_model(tmp_path / "m.toml")


def test_a_failed_save_keeps_the_old_file(tmp_path, model, state, monkeypatch):
    target = tmp_path / "model.toml"
    target.write_text("old")

    def fill_disk(path, *args, **kwargs):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_disk)
    with pytest.raises(jp.InputError, match="No space left"):
        jp.save_model(target, model, state)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
