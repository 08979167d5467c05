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
    """The data of the paper's Figure 1: the formula against Monte Carlo, in variance points.

    Args:
        observations: The numbers of returns in the one-year swap. Each has a row, and fresh paths.
        paths: In each simulation.
        seed: The same seed repeats the result.
        scheme: "qe", or the paper's "euler".
        progress: Called with the simulations done and their total.

    Example:
        >>> import jaxpricer as jp
        >>> list(jp.paper.figure_1(observations=[52], paths=10_000).columns)
        ['formula', 'simulation', 'standard_error']
    """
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
    """The data of the paper's Figure 2: strikes with and without switching, in variance points.

    Args:
        observations: The numbers of returns in the one-year swap, which starts in contraction.

    Example:
        >>> import jaxpricer as jp
        >>> print(jp.paper.figure_2().tail(1).round(2))
                      with switching  without switching
        observations
        52                     496.4             501.31
    """
    model, _ = paper_example()
    columns = {
        "with switching": _strikes(model, observations, 0),
        "without switching": _strikes(_without_switching(model), observations, 0),
    }
    return pd.DataFrame(columns, pd.Index(observations, name="observations"))


def table_2() -> pd.DataFrame:
    """The paper's Table 2, beside our strikes with a zero generator and with the stated one.

    It has a row for each number of observations and each regime, in variance points.

    Example:
        >>> import jaxpricer as jp
        >>> print(jp.paper.table_2().tail(3).round(2))
                                  printed  zero generator  stated generator
        observations regime
        52           contraction   501.28          501.31            496.40
                     trough        643.37          643.37            599.28
                     expansion     444.82          444.83            476.91
    """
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
