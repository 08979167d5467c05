from pathlib import Path

import pytest
from locations import DATA

import jaxpricer as jp

VERSION_1 = DATA / "model_v1.toml"


@pytest.mark.parametrize("regime", [2, 'a "b" é', [0.1, 0.2, 0.7]])
def test_round_trip_keeps_every_digit(tmp_path, model, regime):
    saved = (
        model.replace(kappa=1 / 3, eta=1e-17, regime_names=['a "b" é', "\\", "c"]),
        jp.State(0.1 + 0.2, 0, regime),
    )
    jp.save_model(tmp_path / "model.toml", *saved)
    assert jp.load_model(tmp_path / "model.toml") == saved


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
        ("format_version = 1", "format_version = 2", "Upgrade jaxpricer"),
        ("format_version = 1", "", "format_version is missing"),
        ("regime = 0", "regime = 7", "regime is 7"),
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
