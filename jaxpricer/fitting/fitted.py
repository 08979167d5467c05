"""The model and its values at one point of the search, laid out as the user's data are."""

from typing import Any

import numpy as np

from jaxpricer.fitting.data import observe
from jaxpricer.fitting.loss import Point
from jaxpricer.fitting.objective import Objective
from jaxpricer.fitting.options.markets import REPLICATED
from jaxpricer.fitting.states import as_state
from jaxpricer.market.curves import Quotes


def fitted_fields(
    objective: Objective, point: Point, quotes: Quotes | None, dates: np.ndarray | None
) -> dict[str, Any]:
    """The fields of a `Fit` that follow from the point. `quotes` are the user's own, if any."""
    data = observe(quotes, None, [] if dates is None else dates.tolist())
    fitted, fitted_yields = split_by_market(objective, data.strikes, point.days.fitted)
    fitted = fitted[data.quote_rows]
    if objective.markets:
        exact = objective.market_values(point.w, is_exact=True)
        point = point._replace(markets=tuple(values for values, _ in exact))
    if quotes is None:
        quotes, fitted = _replicated(objective, point, dates)
    model = objective.space.model(point.w)
    return {
        "model": model,
        "states": as_state(point.days.state, model.vector_shape),
        "quotes": quotes,
        "fitted": fitted,
        "fitted_yields": fitted_yields if fitted_yields.size else None,
        "optimum": (objective, point),
    }


def split_by_market(
    objective: Objective, strikes: np.ndarray, by_slot: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split an array shaped like `Day.quoted` into one like `strikes` and one of yields."""
    swaps = objective.days.swaps
    like_quotes = np.full(strikes.shape, np.nan)
    np.put_along_axis(like_quotes, swaps, by_slot[:, : swaps.shape[1]], axis=1)
    return np.where(np.isnan(strikes), np.nan, like_quotes), by_slot[:, swaps.shape[1] :]


def _replicated(objective: Objective, point: Point, dates: np.ndarray | None) -> tuple[Any, Any]:
    """The strikes that the chains replicate, as `Quotes` and the model's values. Or None twice."""
    found = [
        (market.date, round(maturity, 12), quoted, value)
        for market, values in zip(objective.markets, point.markets, strict=True)
        for kind, maturity, quoted, value in zip(
            market.rows.kind, market.rows.maturity, market.rows.quoted, values, strict=True
        )
        if kind == REPLICATED
    ]
    if not found:
        return None, None
    days, years, *strikes = np.array(found).T
    (days, rows), (years, columns) = (np.unique(x, return_inverse=True) for x in (days, years))
    grids = np.full((2, len(days), len(years)), np.nan)
    grids[:, rows, columns] = strikes
    dates = None if dates is None else dates[days.astype(int)]
    return Quotes(years, grids[0], dates=dates, observations=np.inf, log_contract=True), grids[1]
