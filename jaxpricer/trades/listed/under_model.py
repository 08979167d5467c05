"""The model's prices of listed positions, in any state.

An option is priced at the chain's own forward and discount, as it is in a fit. Both then move as
the model's do.
"""

import operator
from collections.abc import Callable, Iterator

import numpy as np

from jaxpricer.contracts.options import EuropeanOption, VixFuture
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState, State
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.pricing.engine.formula import formula_of
from jaxpricer.pricing.engine.parallel import on_threads
from jaxpricer.pricing.sensitivities import input_names, prepared_greeks
from jaxpricer.pricing.settings import CLOSED_FORM
from jaxpricer.support.validation import Numbers
from jaxpricer.trades.engine.runs import discount_factors
from jaxpricer.trades.listed.book import ListedBook

_Piece = tuple[np.ndarray, Callable[[], Numbers]]  # Some rows, and a call for their prices.


class UnderModel:
    """A `ListedBook` beside one model and state."""

    def __init__(self, book: ListedBook, model: Model, state: State) -> None:
        self._book, self._model, self._state = book, model, state
        self._options = np.flatnonzero(book.is_live & (book.signs != 0))
        self._futures = book.live("future")
        forwards, discounts = book.at.price.copy(), np.ones(len(book.positions))
        for smile, rows in book.smiles:
            forwards[rows], discounts[rows] = smile.forward, smile.discount
        prepared, today = prepare_one(model, state)
        bonds = discount_factors(prepared, today.as_batch(), book.at.years)[0, :, 0]
        # The spot at which the model has the chain's forward, and the ratio of their discounts.
        self._spots = forwards * bonds * np.exp(model.dividend_yield * book.at.years)
        self._ratios = discounts / bonds

    def prepared_prices(
        self, model: Model, states: PricingState, moves: Numbers = 0.0, elapsed: float = 0.0
    ) -> Callable[[], np.ndarray]:
        """A call for the prices, by state and position. Its programs start to compile.

        `moves` are the underlying's log returns, one for each state.
        """
        growths = np.exp(np.broadcast_to(moves, len(states.variance)))[:, None]
        pieces = list(self._pieces(model, states, growths, elapsed))

        def prices() -> np.ndarray:
            found = np.tile(self._book.at.price, (len(growths), 1))
            found[:, self._book.live("index")] *= growths
            results = on_threads(operator.call, [call for _, call in pieces])
            for (rows, _), result in zip(pieces, results, strict=True):
                found[:, rows] = result
            found[:, self._options] *= self._ratios[self._options]
            return found

        return prices

    def prices(self, move: float = 0.0) -> np.ndarray:
        """In today's state."""
        model, state = prepare_one(self._model, self._state)
        return self.prepared_prices(model, state.as_batch(), move)()[0]

    def _pieces(
        self, model: Model, states: PricingState, growths: np.ndarray, elapsed: float
    ) -> Iterator[_Piece]:
        book, years = self._book, np.maximum(self._book.at.years - elapsed, 0)
        columns = zip(model.vector_shape.factor_names, states.factors.T[..., None], strict=True)
        batch = State(**dict(columns), regime=states.probabilities[:, None])
        if len(rows := book.live("vix_future")):
            futures = VixFuture(years[rows])
            yield rows, formula_of(futures).prepared(model, batch, futures, CLOSED_FORM)
        if len(rows := self._futures):
            carried = self._spots[rows] * np.exp(-model.dividend_yield * years[rows])
            forwards = growths * carried / discount_factors(model, states, years[rows])[..., 0]
            yield rows, lambda: forwards
        for _, rows in book.smiles:
            spots = growths * self._spots[rows[0]]
            if years[rows[0]] < 1e-9:
                yield rows, np.maximum(book.signs[rows] * (spots - book.strikes[rows]), 0).copy
            else:
                options = EuropeanOption(book.strikes[rows], years[rows], book.instruments[rows])
                yield rows, formula_of(options).prepared(model, batch, options, CLOSED_FORM, spots)

    def gradient(self) -> np.ndarray:
        """Each price's derivatives, as (inputs, positions)."""
        book, years, market = self._book, self._book.at.years, (self._model, self._state)
        names = input_names(self._model.vector_shape, None)
        found = np.zeros((len(book.positions), len(names)))
        if len(rows := self._options):
            options = EuropeanOption(book.strikes[rows], years[rows], book.instruments[rows])
            call = prepared_greeks(*market, options, CLOSED_FORM, 1, self._spots[rows])[0]
            found[rows] = self._ratios[rows, None] * np.asarray(call())[:, 1:]
        if len(rows := book.live("vix_future")):
            (call,) = prepared_greeks(*market, VixFuture(years[rows]), CLOSED_FORM, 1, None)
            found[rows] = np.asarray(call())[:, 1:]
        if len(rows := self._futures):
            model, state = prepare_one(*market)
            bonds = discount_factors(model, state.as_batch(), years[rows], gradient=True)[0]
            found[rows] = -bonds[:, 1:] / bonds[:, :1]
            found[rows, names.index("dividend_yield")] = -years[rows]
            found[rows] *= book.at.price[rows, None]
        return found.T
