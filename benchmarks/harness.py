"""Timing and reporting for the benchmarks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def warm(calls: dict[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Median seconds for each call. They take turns, so that a noisy moment hits them all."""
    for call in calls.values():
        call()
    repeats = {name: max(1, min(200, int(0.03 / seconds(call)))) for name, call in calls.items()}
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            times[name] += [seconds(call) for _ in range(repeats[name])]
    return {name: float(np.median(samples)) for name, samples in times.items()}


def fresh(setup: str, statement: str, runs: int = 1) -> tuple[float, float]:
    """Median seconds and peak megabytes for one statement, in new processes with no cache."""
    program = "\n".join(
        [
            "import jaxpricer as jp, jax, diffrax, numpy as np",
            "from harness import peak_megabytes, seconds",
            "jax.devices()",
            "model, state = jp.paper_example()",
            setup,
            f"print(seconds(lambda: {statement}), peak_megabytes())",
        ]
    )
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command, folder = [sys.executable, "-c", program], Path(__file__).parent
    outputs = [subprocess.check_output(command, cwd=folder, env=environment) for _ in range(runs)]
    elapsed, memory = np.median([list(map(float, output.split())) for output in outputs], axis=0)
    return elapsed, memory


def peak_megabytes() -> float:
    # Linux only. Unlike `ru_maxrss`, this mark does not inherit the parent's.
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def duration(elapsed: float) -> str:
    scale, unit = (1, "s") if elapsed >= 1 else (1e3, "ms") if elapsed >= 1e-3 else (1e6, "us")
    return f"{elapsed * scale:.3g} {unit}"


def note(label: str, text: str) -> None:
    print(f"  {label:<58}{text}", flush=True)


def ratio(
    label: str,
    top: float,
    bottom: float,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print one time over another, and whether that meets its target."""
    value = top / bottom
    text = f"{value:>8.3g}   ({duration(top)} / {duration(bottom)})"
    if at_least is not None:
        text += f"  target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        text += f"  target <= {at_most:.3g}: {'met' if value <= at_most else 'MISSED'}"
    note(label, text)
