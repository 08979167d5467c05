"""What each shortcut in compilation gains, by turning it off."""

import statistics
import tempfile
from dataclasses import replace
from functools import partial

from bench_pricing import CLOSED, DAILY, MODEL, STATE, over_models
from bench_startup import ROUNDS, commands, python
from harness import ratio, seconds

from jaxpricer.pricing.engine.formula import formula_of

# Each is a line of Python, to stand for `change` in COMMAND.
TURNED_OFF = {
    "our XLA settings": "import jaxpricer.compilation.options as ours; ours._ALWAYS.clear()",
    "quick compilation": "programs.compiler_options = lambda tiny=0, quick=0: options(tiny)",
    "compiling side by side": "programs._Program.compile_in_background = lambda _: None",
    "exported programs": "programs.active_cache = lambda: None",
}
COMMAND = """
import runpy
from jaxpricer.compilation import programs
from jaxpricer.compilation.options import compiler_options as options
{change}
runpy.run_module("jaxpricer", run_name="__main__")
"""


def shortcuts() -> None:
    in_a_command()
    in_a_strike()


def in_a_command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        words = commands(folder)["value"][0]
        changes = TURNED_OFF | {"nothing": ""}
        rounds = [
            {name: first_and_second_run(change, words) for name, change in changes.items()}
            for _ in range(ROUNDS)
        ]
    for name in TURNED_OFF:
        for i, when in enumerate(("first run", "cached")):
            off, on = (statistics.median(t[key][i] for t in rounds) for key in (name, "nothing"))
            ratio(f"value, {when}: without {name} / with", off, on)


def first_and_second_run(change: str, words: list[object]) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [python("-c", COMMAND.format(change=change), *words, cache=cache) for _ in range(2)]


def in_a_strike() -> None:
    strike = formula_of(DAILY)
    gradient = strike._slopes  # noqa: SLF001
    # A copy of a formula has no compiled programs, so each of these makes a true first call.
    calls = {
        "strike": partial(replace(strike), numerics=None),
        "strike, no kernel": partial(replace(strike, one_kernel=False), numerics=None),
        "gradient": partial(replace(gradient), numerics=CLOSED),
        "gradient, no kernel": partial(replace(gradient, one_kernel=False), numerics=CLOSED),
        "gradient, one kernel": partial(replace(gradient, kernels="whole"), numerics=CLOSED),
    }
    strike.with_slopes(MODEL, STATE, DAILY, None)  # So that no first call below pays for imports.
    first = {name: seconds(partial(call, MODEL, STATE, DAILY)) for name, call in calls.items()}
    t = over_models(calls, 30)
    for name in ("strike, no kernel", "gradient, no kernel", "gradient, one kernel"):
        as_it_is = name.partition(",")[0]
        ratio(f"{name} / as it is: first call", first[name], first[as_it_is])
        ratio(f"{name} / as it is: warm", t[name], t[as_it_is])
