"""The experiments of Cao, Roslan and Zhang, recomputed. `jaxpricer.plots` draws them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.example import PRINTED_TABLE_2, paper_example
from jaxpricer.dynamics.model import Model
from jaxpricer.pricing.engine.parallel import Progress
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.simulation.montecarlo import simulate_strike
from jaxpricer.simulation.schemes import Scheme

_UP_TO_WEEKLY = range(1, 53)


def figure_1(
    observations: Sequence[int] = _UP_TO_WEEKLY,
    paths: int = 200_000,
    seed: int = 0,
    scheme: Scheme = "qe",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The formula against Monte Carlo, with fresh paths for each number of observations."""
    model, state = paper_example()
    rows = []
    for done, count in enumerate(observations, 1):
        swap = VarianceSwap(1.0, count)
        simulated = simulate_strike(model, state, swap, paths, 1000 * seed + count, scheme=scheme)
        rows.append(
            (float(fair_strike(model, state, swap)), simulated.value, simulated.standard_error)
        )
        if progress:
            progress(done, len(observations))
    index = pd.Index(observations, name="observations")
    return pd.DataFrame(rows, index, ["formula", "simulation", "standard_error"])


def figure_2(observations: Sequence[int] = _UP_TO_WEEKLY) -> pd.DataFrame:
    """Strikes from the first regime, with and without switching."""
    model, _ = paper_example()
    columns = {
        "with switching": _strikes(model, observations, 0),
        "without switching": _strikes(_without_switching(model), observations, 0),
    }
    return pd.DataFrame(columns, pd.Index(observations, name="observations"))


def table_2() -> pd.DataFrame:
    """Strikes by regime: as printed, with a zero generator, and with the stated generator."""
    model, _ = paper_example()
    counts, regimes = list(PRINTED_TABLE_2), range(model.regimes)
    columns = {"printed": np.ravel(list(PRINTED_TABLE_2.values()))}
    for name, each in (("zero generator", _without_switching(model)), ("stated generator", model)):
        columns[name] = np.transpose([_strikes(each, counts, regime) for regime in regimes]).ravel()
    index = pd.MultiIndex.from_product(
        [counts, model.regime_labels], names=["observations", "regime"]
    )
    return pd.DataFrame(columns, index)


def _without_switching(model: Model) -> Model:
    return model.replace(generator=np.zeros_like(model.generator))


def _strikes(model: Model, observations: Sequence[int], regime: int) -> list[float]:
    state = paper_example()[1].replace(regime=regime)
    return [float(fair_strike(model, state, VarianceSwap(1.0, count))) for count in observations]
