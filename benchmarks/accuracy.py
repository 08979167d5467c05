"""Worst errors against the tests' references: `python benchmarks/accuracy.py`."""

import sys
from pathlib import Path

import numpy as np
import pytest
from harness import note

import jaxpricer as jp

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("tests", "tests/pricing")]
from known_values import GREEKS, PAPER, STRIKES
from reference import Reference
from test_strikes import by_regime, random_parameters

SOLVERS = [jp.Numerics("diffrax"), jp.Numerics("closed_form")]
CASES = 200


def worst(cases: list, solvers: list[jp.Numerics]) -> str:
    errors = [
        np.abs(by_regime(jp.Model(**parameters), *state, swap, numerics) / expected - 1).max()
        for parameters, *state, swap, expected in cases
        for numerics in solvers
    ]
    return f"{max(errors):.1e} in {len(cases)} cases"


known = [(*market, jp.VarianceSwap(*terms), expected) for *market, terms, expected in STRIKES]
published = [case for case in known if case[0] is PAPER]
note("known strikes", worst(known, SOLVERS))
note("the paper's parameters", worst(published, SOLVERS))
note("the same at rtol=1e-9", worst(published, [jp.Numerics(n.riccati, 1e-9) for n in SOLVERS]))

greeks = jp.greeks(*jp.paper_example(), jp.VarianceSwap(1.0, 12))
found, expected = (
    np.hstack([np.ravel(source[name]) for name in GREEKS]) for source in (vars(greeks), GREEKS)
)
note("known Greeks", f"{np.abs(found[expected != 0] / expected[expected != 0] - 1).max():.1e}")

finite, infinite, rng = [], 0, np.random.default_rng(0)
for _ in range(CASES):
    parameters = random_parameters(rng, regimes=rng.choice([2, 3, 10]))
    maturity, returns = rng.choice([1 / 252, 0.3, 2, 10]), rng.choice(["simple", "log"]).item()
    swap = jp.VarianceSwap(maturity, rng.choice([1, 3, 12, 52, 252, 2520]), returns)
    state = rng.choice([0.001, 0.09, 2.0]), rng.choice([0, 0.04, 0.2])
    times = np.linspace(0, maturity, swap.observations + 1)
    try:
        finite.append(
            (parameters, *state, swap, Reference(**parameters).strike(*state, times, returns))
        )
    except OverflowError:
        with pytest.raises(jp.InfiniteMomentError):
            by_regime(jp.Model(**parameters), *state, swap)
        infinite += 1
note("random models in the range, with a finite moment", worst(finite, SOLVERS))
note("the others, which both find infinite", str(infinite))
