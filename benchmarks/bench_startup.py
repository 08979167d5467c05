"""How long a command takes from the shell, on its first run and from the cache."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import note, ratio, seconds

import jaxpricer as jp

EXAMPLES = Path(__file__).parents[1] / "examples"
ROUNDS = 3


def commands(folder: str) -> dict[str, tuple[list[object], float, float]]:
    """Each one's words, and its targets in imports of JAX: on a first run, and with the cache.

    The model file that they read is written into `folder`.
    """
    compileall.compile_dir(Path(jp.__file__).parent, quiet=1)  # As pip does when it installs.
    fitted, state = jp.load_model(EXAMPLES / "two_factors.toml")
    model = Path(folder) / "three_regimes_and_jumps.toml"
    jp.save_model(model, fitted.replace(second_factor=None), state.replace(second_variance=0))
    value = ["value", EXAMPLES / "book.csv", "--model", model, "--date", "2020-03-31"]
    value += ["--closes", EXAMPLES / "synthetic_closes.csv"]
    return {
        "price": (["price"], 3, 1.5),
        "greeks": (["greeks"], 5, 1.5),
        "option --greeks": (["option", model, "--greeks"], 7, 2),
        "value": (value, 10, 3),
        "value --greeks": ([*value, "--greeks"], 20, 4),
    }


def python(*words: object, cache: str = "") -> float:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    command = [sys.executable, *map(str, words)]
    return seconds(lambda: subprocess.check_output(command, env=environment))


def one_round(words: list[object]) -> tuple[float, float, float, int]:
    """The seconds of a first run, a later one and an import of JAX; and the count of programs."""
    with tempfile.TemporaryDirectory() as cache:
        runs, imports = [], []
        for _ in range(4):
            runs.append(python("-m", "jaxpricer", *words, cache=cache))
            imports.append(python("-c", "import jax"))
        programs = len(list(Path(cache).glob("*.program")))
    return runs[0], statistics.median(runs[1:]), statistics.median(imports), programs


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, (words, *targets) in commands(folder).items():
            rounds = [one_round(words) for _ in range(ROUNDS)]
            for i, when in enumerate(("first run", "with the cache")):
                median = sorted(rounds, key=lambda times: times[i] / times[2])[ROUNDS // 2]
                ratio(f"{name}, {when} / import jax", median[i], median[2], at_most=targets[i])
            note(f"{name}, programs", f"{rounds[0][3]:>8}")
