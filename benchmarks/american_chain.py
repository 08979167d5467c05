"""What is recovered from a synthetic American chain with a skew and quarterly cash dividends."""

import sys
import time
from pathlib import Path

import numpy as np
from harness import note

import jaxpricer as jp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from american import table

DAYS = (3, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365, 540, 730, 950)
TERMS = (DAYS, 0.05, 0.0, tuple((42 + 91 * n, 1.0) for n in range(11)), 0.15)

quotes, true = table(*TERMS), jp.read_chain(table(*TERMS, is_american=False)).summary()
for exercise in ("european", "american"):
    start = time.perf_counter()
    found = jp.read_chain(quotes, exercise=exercise).summary()
    seconds, rates = time.perf_counter() - start, -np.log(found["discount"]) / found["maturity"]
    errors = np.abs(found["strike"] - true["strike"])
    note(f"as {exercise}: rates, for a true 5%", f"{rates.min():.1%} to {rates.max():.1%}")
    note("  worst forward", f"{np.abs(found['forward'] / true['forward'] - 1).max():.2%}")
    note("  worst strike", f"{errors.max():.2f} at {DAYS[errors.argmax()]} days")
    note("  time", f"{seconds:.1f} s")
