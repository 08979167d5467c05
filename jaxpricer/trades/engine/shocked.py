"""A book's total under other models and in other states, with today's marks held."""

from collections.abc import Iterable

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.pricing.engine.checks import raise_on_failure
from jaxpricer.pricing.engine.parallel import Devices
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.support.errors import ResolutionError
from jaxpricer.trades.engine.book import make_book
from jaxpricer.trades.engine.floors import added_by_floors
from jaxpricer.trades.engine.nonlinear import NonlinearPart, Priced
from jaxpricer.trades.engine.runs import book_totals
from jaxpricer.trades.positions import Position


class ShockedBook:
    """`gaps` and `ratios` are those of `Marked`, by trade. Without marks they are zero and one."""

    def __init__(
        self,
        positions: Iterable[Position],
        gaps: np.ndarray,
        ratios: np.ndarray,
        numerics: Numerics,
        devices: Devices,
    ) -> None:
        listed = list(positions)
        book, at = make_book(listed)
        self._book, self._gaps, self._ratios = book.marked(gaps, ratios), gaps, ratios
        self._nonlinear = NonlinearPart(at, [position.trade for position in listed], devices)
        self._numerics, self._devices = numerics, devices

    def totals(self, model: Model, states: PricingState, label: str = "") -> Priced:
        """In each of a batch of states. `label` opens the message of any error."""
        book, gaps, numerics = self._book, self._gaps, self._numerics
        values = book_totals(model, states, book, numerics, self._devices)
        raise_on_failure(values, f"{label}{SECOND_MOMENT}")
        values += added_by_floors(model, states, book, gaps, numerics, self._devices)
        try:
            found = self._nonlinear.totals(model, states, book, gaps, self._ratios, numerics)
        except ResolutionError as error:
            raise ResolutionError(f"{label}{error}") from None
        return found._replace(values=values + found.values)
