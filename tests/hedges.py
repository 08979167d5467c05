"""A hedge on fresh simulated days, with the book and every instrument repriced in full."""

import numpy as np
import pandas as pd

import jaxpricer as jp

DAY, CLOSED = 1 / 252, jp.Numerics("closed_form")


def simulated_days(model, state, count, seed=0):
    """Each day's growth of the price, its last state, and its weight.

    Rare days carry much of the risk. So many are simulated, and the larger moves among them are
    kept more often, with less weight.
    """
    paths = jp.simulate_paths(model, state, [0, DAY], 1000 * count, seed, steps_per_year=8 * 252)
    names = [*model.vector_shape.factor_names, "regime"]
    ends = {name: np.asarray(getattr(paths, name))[:, -1] for name in ("price", *names)}
    signs = [np.log(ends["price"]) ** 2, *(ends[name] for name in names if name != "rate")]
    odds = 1 + sum(np.abs(x - x.mean()) ** 2 / x.var() for x in signs if x.var() > 1e-30)
    kept = np.random.default_rng(seed).choice(len(odds), count, p=odds / odds.sum())
    weights = 1 / odds[kept]
    return ends["price"][kept], {name: ends[name][kept] for name in names}, weights / weights.sum()


def hedge_values(model, positions, spots, ends):
    states = jp.State(**{name: end[:, None] for name, end in ends.items()})
    values = np.zeros(len(spots))
    for kind, rows in positions.groupby("instrument"):
        years, prices = rows["years"].to_numpy() - DAY, spots[:, None]
        if kind == "vix_future":
            prices = jp.vix_future(model, states, years)
        elif kind != "index":
            options = jp.EuropeanOption(rows["strike"].to_numpy(), years, kind)
            prices = jp.option_price(model, states, options, spot=prices)
        values += np.asarray(prices) @ rows["quantity"].to_numpy()
    return values


def simulated_risks(model, state, trades, closes, hedge, tomorrow, count):
    """The standard deviation of the profit before and after. `closes` end on the hedge's date."""
    growths, ends, weights = simulated_days(model, state, count)
    spots, dates = closes.prices[-1] * growths, [*closes.dates, tomorrow]
    book = np.array(
        [
            jp.value(
                model,
                jp.State(**end),
                trades,
                tomorrow,
                jp.Closes(dates, [*closes.prices, spot]),
                numerics=CLOSED,
            ).total
            for spot, end in zip(spots, pd.DataFrame(ends).to_dict("records"), strict=True)
        ]
    )
    hedged = book + hedge_values(model, hedge.positions, spots, ends)
    return [float(np.sqrt(np.cov(x, aweights=weights, ddof=0))) for x in (book, hedged)]
