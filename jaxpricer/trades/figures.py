"""The columns of a `Valuation`, for each of a book's two parts."""

from typing import Any, NamedTuple

import numpy as np

from jaxpricer.contracts.sampling import VARIANCE_POINTS
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.support.warning import warn_user
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.pricer import price_with_risks
from jaxpricer.trades.engine.spot_risk import cash_greeks
from jaxpricer.trades.listed.under_model import UnderModel
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.placed import PlacedBook
from jaxpricer.trades.positions import describe_some
from jaxpricer.trades.trade import Trade


class Figures(NamedTuple):
    """Arrays by name: fields of a `Valuation`, its `greeks` and its `quote_vegas`."""

    columns: dict[str, Any]
    greeks: dict[str, np.ndarray]
    vegas: dict[str, np.ndarray]
    notes: list[str]


def trade_figures(placed: PlacedBook, marks: Marks, greeks: bool) -> Figures:
    market, settings = placed.market, (placed.method.numerics, placed.method.devices)
    prepared = prepare_one(market.model, market.state)
    book = make_book(placed.positions, *settings)
    today, risks = price_with_risks(book, *prepared, marks, greeks)
    at, priced = book.at, risks.priced
    notes = [
        *today.warn(),
        *warn_of_simulation(priced.is_simulated, priced.errors.sum(), book.trades),
    ]
    # The remaining strike is sqrt(VARIANCE_POINTS * squares / years), so d squares / d strike is:
    unfixed = np.maximum(today.squares - at.move**2 / at.variance_scale, 0)
    squares_per_point = 2 * np.sqrt(unfixed * (at.last - at.first) / VARIANCE_POINTS)
    columns = {
        "status": at.status,
        "observed": at.observed.astype(int),
        "remaining": at.remaining.astype(int),
        "realised_variance": at.realised_variance,
        "expected_variance": at.points_per_square * at.accrued + at.points_to_come * today.squares,
        "discount_factor": np.where(at.status == "paid", np.nan, today.marked.discounts),
        "value": priced.values,
        "vega": risks.per_square * squares_per_point + 0.0,
        **cash_greeks(risks.to_spot, at.spot),
        "method": np.where(priced.is_simulated, "simulation", "formula").astype(object),
        "standard_error": priced.errors,
    }
    if market.quotes is not None or market.yields is not None:
        columns["model_value"] = risks.model_values
    if market.quotes is not None and market.quotes.log_contract:
        columns["jump_adjustment"] = risks.jump_adjustments
    sensitivities = {}
    if risks.gradient is not None:
        book = make_book(placed.day.later(1).positions(book.trades), *settings)
        _, later = price_with_risks(book, *prepared, marks, gradient=False, is_next_day=True)
        sensitivities = _named(placed, later.priced.values - priced.values, risks.gradient)
    return Figures(columns, sensitivities, marks.vegas(at, risks.per_square), notes)


def listed_figures(placed: PlacedBook, marks: Marks, greeks: bool) -> Figures:
    """A column that is left out is zero."""
    book, market, exchange = placed.listed, placed.market, placed.day.exchange_of_listed
    if exchange is None:
        return Figures({}, {}, {}, [])
    per_factor = book.quantities * book.to_factor()
    columns = {
        "status": book.at.status,
        **dict.fromkeys(("realised_variance", "expected_variance", "discount_factor"), np.nan),
        "value": book.values(),
        "vega": np.nan_to_num(per_factor / book.fair_strikes()) + 0.0,
        **cash_greeks(book.quantities * book.to_spot(), book.spot),
        "method": book.at.method,
    }
    sensitivities, vegas, notes = {}, {}, []
    if market.quotes is not None or market.yields is not None:
        columns["model_value"] = book.values(UnderModel(book, market.model, market.state).prices())
    if greeks:
        decay = book.values(book.prices_after(elapsed=exchange.session)[0]) - book.values()
        gradient = UnderModel(book, market.model, market.state).gradient()
        sensitivities = _named(placed, decay, book.quantities * gradient + 0.0)
    if marks.nodes:
        per_total = book.quantities[:, None] * book.to_totals(marks.nodes[-1])
        vegas = marks.per_point(marks.nodes[-1], per_total)
    elif placed.trades and market.options is not None:
        notes.append(
            "Listed positions are marked to the chain, but trades are under the model. To mark "
            "both, give the chain's replicated strikes as quotes (--quotes)."
        )
    return Figures(columns, sensitivities, vegas, notes)


def _named(placed: PlacedBook, decay: np.ndarray, gradient: np.ndarray) -> dict[str, np.ndarray]:
    names = input_names(placed.market.model.vector_shape, placed.market.model.regime_names)
    return {"decay": decay} | dict(zip(names, gradient, strict=True))


def warn_of_simulation(is_simulated: np.ndarray, error: float, trades: list[Trade]) -> list[str]:
    if not is_simulated.any():
        return []
    note = (
        f"The formula cannot price {describe_some(trades, np.flatnonzero(is_simulated))}, so "
        f"simulation stands in. The total's standard error is at most {error:,.2f}."
    )
    return warn_user([note])
