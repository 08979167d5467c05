"""How a book and each candidate for its hedge would gain or lose by the next close."""

from typing import NamedTuple

import numpy as np

from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import prepare_one
from jaxpricer.trades.hedging.market_moves import Surprises, bends, own_moves
from jaxpricer.trades.hedging.outcomes import Outcomes, one_day
from jaxpricer.trades.listed.surface import Surface
from jaxpricer.trades.listed.under_model import UnderModel
from jaxpricer.trades.next_close import NextClose
from jaxpricer.trades.placed import PlacedBook

_RAISE = 0.01  # Of a trade's variance to come, to find its slope.
_MONTH = 1 / 12


class Exposures(NamedTuple):
    """Each matrix D has a column for all the trades, then one for a unit of each listed position.

    Attributes:
        by_source: For each source of risk, D.T @ D is its part of the covariance of the profits.
        surprises: The same for the whole of a day in the market's terms.
        model_prices: The model's mean of each listed price.
        is_simulated: Of each trade, and `error` the standard error of their total.
    """

    by_source: dict[str, np.ndarray]
    surprises: np.ndarray
    model_prices: np.ndarray
    is_simulated: np.ndarray
    error: float


def exposures(book: PlacedBook, later: NextClose, surface: Surface) -> Exposures:
    market, listed = book.market, book.listed
    model, state = prepare_one(market.model, market.state)
    outcomes = one_day(model, state, later.years)
    under_model = UnderModel(listed, market.model, market.state)
    of_listed = under_model.prepared_prices(model, outcomes.states, outcomes.moves, later.years)
    deviation = np.sqrt(surface.unlisted_slice(_MONTH, listed.spot).variance * later.years / _MONTH)
    maturities = np.ones(1) if market.quotes is None else market.quotes.maturities
    surprises = Surprises.of(deviation, maturities, later.sessions)
    trades = _TradeValues(later, outcomes, surprises)
    prices = np.nan_to_num(of_listed())  # Only a position that has been paid can lack a price.

    by_source = outcomes.deviations(np.column_stack([trades.in_outcomes, prices]))
    lacks = {"jumps": model.jumps is None, "regime": model.regimes == 1, "rate": model.eta == 0}
    by_source = {source: rows for source, rows in by_source.items() if not lacks.get(source)}
    if market.quotes is not None:
        by_source["expiries"] = own_moves(*_to_logs(book, later, trades.per_square), later.sessions)
    by_source["smiles"] = np.pad(bends(listed, later.sessions), [(0, 0), (1, 0)])

    surprised = np.nan_to_num([later.listed_prices(surprises.moves, f) for f in surprises.factors])
    profits = np.concatenate([trades.in_surprises[..., None], surprised], axis=-1)
    found = surprises.deviations(profits), outcomes.mean(prices)
    return Exposures(by_source, *found, trades.is_simulated, trades.error)


class _TradeValues:
    """Their total in each outcome and surprise, and each one's slope to its squares to come."""

    def __init__(self, later: NextClose, outcomes: Outcomes, surprises: Surprises) -> None:
        # The markets are today's, that with more variance, each level of quotes, and each state.
        gaps, raised = later.marked.marked.gaps, _RAISE * later.marked.squares + 1e-12
        in_today = [gaps, gaps + raised, *later.gaps(surprises.factors)]
        distinct, which = outcomes.states.distinct()
        today = outcomes.states.take([outcomes.unchanged_row] * len(in_today))
        states = PricingState(*map(np.vstack, zip(today, distinct, strict=True)))
        by_market = np.array([*in_today, *[gaps] * len(distinct.variance)])
        moves = np.append(outcomes.moves, surprises.moves)

        self.in_outcomes, self.in_surprises = (
            np.zeros(len(which)),
            np.zeros(surprises.chances.shape),
        )
        self.per_square, self.is_simulated = np.zeros(len(gaps)), np.zeros(len(gaps), bool)
        self.error, typical = 0.0, np.sqrt(outcomes.mean(outcomes.moves**2))
        for row, trade in enumerate(later.revalued(states, by_market, moves, typical)):
            of_outcomes, of_surprises = np.split(trade.shares(moves), [len(which)])
            (level, higher), by_level, by_state = np.split(trade.values, [2, len(in_today)])
            self.in_outcomes += np.sum(of_outcomes * by_state[which], axis=1)
            self.in_surprises += by_level @ of_surprises.T
            gain = of_outcomes[outcomes.unchanged_row] @ (higher - level)
            self.per_square[row], self.is_simulated[row] = gain / raised[row], trade.is_simulated
            self.error += trade.error


def _to_logs(
    book: PlacedBook, later: NextClose, per_square: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By quote, each column's slope to the log of that strike, and the years to it."""
    at, placings = later.marked.book.at, later.marked.marks.nodes
    columns, firsts = np.unique(np.hstack([n.columns for n in placings]), return_index=True)
    to_logs = np.zeros((len(columns), 1 + len(book.listed.positions)))
    # In proportion, a total variance moves twice as much as its strike.
    for nodes in placings:
        per_total = (per_square[nodes.trades] * nodes.scales(at)) @ nodes.shares(at)
        to_logs[columns.searchsorted(nodes.columns), 0] += 2 * nodes.totals * per_total
    nodes = placings[-1]
    per_total = book.listed.to_totals(nodes, later.years)
    to_logs[columns.searchsorted(nodes.columns), 1:] = (2 * nodes.totals * per_total).T
    return to_logs, np.hstack([nodes.times for nodes in placings])[firsts]
