import os
import pickle
import shutil
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxpricer as jp
from jaxpricer.compilation import keys
from jaxpricer.compilation.keys import program_key
from jaxpricer.compilation.programs import compiled
from jaxpricer.numerics.algebra import Differences
from jaxpricer.numerics.riccati import solve_in_closed_form
from jaxpricer.pricing.engine.formula import formula_of
from jaxpricer.pricing.sensitivities import _to_inputs
from jaxpricer.support import cache

pytestmark = pytest.mark.versions

Z = np.array([0.25, 0.1, 0.0])
RIGHT = {spacing: solve_in_closed_form(Differences(spacing), Z).tolist() for spacing in (0, 1)}


@pytest.fixture
def folder(tmp_path):
    """An empty cache, which keeps even the smallest program's machine code."""
    usual, least = cache.active_cache(), jax.config.jax_persistent_cache_min_compile_time_secs
    jp.enable_cache(tmp_path / "kept")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    yield tmp_path / "kept"
    jax.config.update("jax_persistent_cache_min_compile_time_secs", least)
    jp.enable_cache(usual.folder, megabytes=usual.most_bytes / 1e6)


def solve(spacing):
    """A small program of ours, as a new process would meet it."""
    return compiled(0)(solve_in_closed_form)(Differences(spacing), Z).tolist()


def files(folder, pattern="*"):
    return sorted(folder.glob(f"*solve_in_closed_form{pattern}"))


def test_a_kept_program_is_not_traced_or_compiled_again(folder, monkeypatch):
    assert solve(0) == pytest.approx(RIGHT[0], rel=1e-14)
    before = written(folder)
    assert len(before) == 2
    monkeypatch.setattr(Differences, "apply", None)
    assert solve(0) == pytest.approx(RIGHT[0], rel=1e-14)
    assert written(folder) == before


def written(folder):
    """Marks that change if a program or its machine code is written again."""
    programs = {file: file.stat().st_ino for file in files(folder, "*.program")}
    return programs | {file: file.stat().st_mtime_ns for file in files(folder, "*-cache")}


def test_an_edit_compiles_a_program_again_only_if_it_changes_it(folder, monkeypatch):
    def after_an_edit(source):
        """What the function in this source gives, and the files of machine code so far."""
        names = {}
        exec(compile(source, keys.__file__, "exec"), names)
        monkeypatch.setattr(keys, "_read_source", lambda: (source, [Path(keys.__file__)]))
        result = compiled()(names["scaled"])(3.0)
        return result, {file: file.stat().st_mtime_ns for file in folder.glob("jit_scaled*")}

    result, code = after_an_edit("def scaled(x):\n    return 2 * x")
    assert (result, len(code)) == (6, 1)
    assert after_an_edit("def scaled(x):\n    # A comment.\n    return 2 * x") == (6, code)
    result, code = after_an_edit("def scaled(x):\n    return 5 * x")
    assert (result, len(code)) == (15, 2)
    assert len(list(folder.glob("scaled*.program"))) == 3


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pattern", ["*.program", "*-cache", "*.seal", "*"])
@pytest.mark.parametrize("harm", ["emptied", "cut", "flipped", "swapped", "pickle", "link"])
def test_a_harmed_file_is_replaced_and_never_used(folder, tmp_path, pattern, harm):
    solve(0), solve(1)
    harmed, mine = files(folder, pattern), tmp_path / "mine"
    mine.write_text("mine")
    contents = {file: file.read_bytes() for file in harmed}
    for file, content in contents.items():
        (twin,) = (other for other in harmed if other != file and other.suffix == file.suffix)
        file.write_bytes(
            {
                "cut": content[:-9],
                "flipped": flip_a_bit(content),
                "swapped": contents[twin],
                "pickle": pickle.dumps(Trap(tmp_path / "sprung")),
            }.get(harm, b"")
        )
        if harm == "link":
            file.unlink()
            file.symlink_to(mine)
    for spacing, right in RIGHT.items():
        assert solve(spacing) == pytest.approx(right, rel=1e-14)
    assert all(file.stat().st_size >= 64 for file in files(folder))
    assert (len(files(folder)), mine.read_text()) == (6, "mine")
    assert not (tmp_path / "sprung").exists()


def test_a_folder_that_fails_costs_only_time(folder):
    solve(0)
    for file in files(folder):
        file.unlink()
        file.mkdir()
    assert solve(0) == pytest.approx(RIGHT[0], rel=1e-14)


def test_whatever_changes_a_program_changes_its_key(model, monkeypatch):
    swap, option = formula_of(jp.VarianceSwap(1, 12)), formula_of(jp.EuropeanOption(1, 1))
    parts = [
        *(swap, option, formula_of(jp.VolatilitySwap(1, 12)), formula_of(jp.GammaSwap(1, 12))),
        formula_of(jp.VarianceSwap(1, 12, cap=2.5)),
        *(_to_inputs(formula, order) for formula in (swap, option) for order in (1, 2)),
        *(jp.Numerics(), jp.Numerics(rtol=1e-7), jp.Numerics("closed_form"), 1, True, 1.0, "1"),
        *(jax.tree.structure(jp.VarianceSwap(1, 12, returns)) for returns in ("log", "simple")),
        *map(jax.tree.structure, (model, model.replace(jumps=jp.Jumps(1, -0.1, 0.1)))),
    ]
    found = list(map(program_key, parts))
    with jax.threefry_partitionable(False):
        found.append(program_key(swap))
    for name, other in {"_versions": ("0.1",), "_read_source": ("other", [Path(__file__)])}.items():
        monkeypatch.setattr(keys, name, lambda other=other: other)
        found.append(program_key(swap))
    assert None not in found
    assert len(set(found)) == len(found)


def test_a_users_own_code_has_no_key():
    @dataclass(frozen=True)
    class Own(jp.Numerics):
        pass

    def own(model, state, swap, numerics):
        return model.kappa

    with_own = _to_inputs(type(formula_of(jp.VarianceSwap(1, 12)))(own, "own"), 1)
    assert [program_key(x) for x in (own, with_own, Own(), Own, np.ones(1))] == [None] * 5


def test_nothing_is_kept_once_the_source_is_edited(tmp_path, monkeypatch):
    source = tmp_path / "source.py"
    source.touch()
    monkeypatch.setattr(keys, "_read_source", lambda: ("digest", [source]))
    os.utime(source, (0, time.time() - 1e6))
    assert program_key(1)
    os.utime(source, (0, time.time() - 0.001))
    assert program_key(1) is None


def test_the_programs_used_longest_ago_go_first(folder):
    solve(0)
    first = files(folder)
    solve(1)
    for file in files(folder):
        os.utime(file, (0, 1000 - (file in first)))
    solve(0)
    for file in set(folder.iterdir()) - set(files(folder)):
        file.unlink()
    (folder / "notes.program").write_bytes(bytes(100_000))
    size = sum(file.stat().st_size for file in first)
    jp.enable_cache(folder, megabytes=1.2 * size / 1e6)
    assert sorted(folder.iterdir()) == sorted([*first, folder / "notes.program"])
    solve(1)
    assert not set(first) & set(files(folder))


def users_program(folder):
    folder.mkdir(parents=True, exist_ok=True)
    (file := folder / f"jit_train-{'0' * 64}-cache").write_bytes(bytes(2000))
    return file


@pytest.mark.parametrize("is_set_in_jax", [False, True])
def test_a_users_programs_in_a_folder_that_they_chose_are_left_alone(
    folder, tmp_path, is_set_in_jax
):
    theirs = users_program(tmp_path / "theirs")
    if is_set_in_jax:
        jax.config.update("jax_compilation_cache_dir", str(theirs.parent))
        assert jp.enable_cache(megabytes=0.001) == theirs.parent
    jp.enable_cache(theirs.parent, megabytes=0.001)
    assert theirs.exists()


@pytest.fixture
def private(folder, tmp_path, monkeypatch):
    """jaxpricer's own folder, for a user who has set up no cache."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / name)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    jax.config.update("jax_compilation_cache_dir", None)
    return tmp_path / "jaxpricer"


def test_the_private_folder_keeps_to_its_size(private):
    assert jp.enable_cache() == private
    entry = users_program(private)
    jp.enable_cache(megabytes=0.001)
    assert not entry.exists()


def test_a_remote_cache_stays_remote(private, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jp.InputError, match="not a local folder"):
        jp.enable_cache("gs://bucket")
    jax.config.update("jax_compilation_cache_dir", "gs://bucket")
    assert jp.enable_cache() == private
    assert jax.config.jax_compilation_cache_dir == "gs://bucket"
    assert not list(tmp_path.glob("gs*"))


@pytest.mark.filterwarnings("error")
def test_the_damaged_machine_code_of_a_users_own_function_is_replaced(folder):
    def own(x):
        return 2 * x

    compiled()(own)(3.0)
    (entry,) = folder.glob("jit_own*")
    entry.write_bytes(b"damaged")
    assert compiled()(own)(3.0) == 6
    assert entry.stat().st_size > 100


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
@pytest.mark.parametrize("failing", ["get_executable_and_time", "put_executable_and_time"])
def test_a_failed_read_or_write_stops_no_price_and_removes_nothing(
    folder, monkeypatch, failing, wrap
):
    theirs = users_program(folder)

    def train(x):
        return 2 * x

    monkeypatch.setattr(f"jax._src.compilation_cache.{failing}", None)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("error")
        assert wrap(lambda x: compiled()(train)(x))(3.0) == 6
    assert "persistent compilation cache" in str(shown[0].message)
    assert theirs.exists()


@pytest.mark.slow
def test_a_later_process_needs_no_diffrax_until_the_source_changes(tmp_path):
    program = f"""
import os, sys, jaxpricer as jp
market = jp.paper_example()
jp.bond_price(*market, 1.0, jp.Numerics("closed_form"))
assert sys.argv[1:] == ["later"] or not os.listdir({str(tmp_path / "home")!r})
jp.enable_cache()
print(round(float(jp.fair_strike(*market, jp.VarianceSwap(1.0, 52))), 2), "diffrax" in sys.modules)
"""
    (tmp_path / "home").mkdir()
    shutil.copytree(Path(jp.__file__).parent, tmp_path / "jaxpricer")
    environment = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))

    def run(*words):
        command = [sys.executable, "-c", program, *words]
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True).split()

    assert run() == ["496.4", "True"]
    assert run("later") == ["496.4", "False"]
    source = tmp_path / "jaxpricer/pricing/strikes.py"
    source.write_text(source.read_text().replace("return VARIANCE", "return 2 * VARIANCE"))
    assert run("later") == ["992.8", "True"]


def test_a_folder_that_cannot_be_written_is_named(write):
    with pytest.raises(jp.InputError, match=r"cannot keep a cache in .*table\.csv"):
        jp.enable_cache(write("") / "below")
    with pytest.raises(jp.InputError, match="megabytes"):
        jp.enable_cache(megabytes=0)
