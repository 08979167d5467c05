"""Print a book, a grid and a simulation, computed on every device that JAX can see.

With an address and a number, this is one of two processes of `jax.distributed`.
"""

import json
import sys
from dataclasses import replace

import jax
import numpy as np

import jaxpricer as jp


def compute():
    model, state = jp.paper_example()
    ends = np.datetime64("2020-06-01") + np.timedelta64(7, "D") * np.arange(75)
    book = [jp.Trade(start="2020-01-02", end=end, strike=20, vega_notional=1e5) for end in ends]
    book[::5] = [replace(trade, cap=1.5) for trade in book[::5]]
    market, closed = (model, state, book, "2020-01-02"), jp.Numerics("closed_form")
    grid = jp.scenarios(*market, levels={"variance": [0.02, 0.1]}, numerics=closed)
    simulated = jp.simulate_strike(model, state, jp.VarianceSwap(0.1, 4, "log"), paths=9000)
    return [*jp.value(*market, numerics=closed).value, *grid.totals, *simulated]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        address = sys.argv[1]
        jax.distributed.initialize(
            address,
            2,
            int(sys.argv[2]),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    print(json.dumps({"devices": jax.device_count(), "results": compute()}))
