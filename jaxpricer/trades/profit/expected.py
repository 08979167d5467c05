"""Where trades would stand on a later day, if each squared return had its expected size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxpricer.trades.market_day import MarketDay
from jaxpricer.trades.placed import Method
from jaxpricer.trades.positions import Position, ValuationDay


def expected_positions(
    earlier: Sequence[Position],
    later: Sequence[Position],
    day: ValuationDay,
    market: MarketDay,
    method: Method,
) -> list[Position]:
    """`later`, with the variance that was expected on `day` in place of what was realised."""
    spans = [_until(old, new) for old, new in zip(earlier, later, strict=True)]
    expected = np.maximum(method.book(spans, day, market).squares, 0)
    return [
        replace(
            new,
            accrued=old.accrued + old.variance_scale * old.weight * squares,
            move=old.move - span.move,
            weight=old.weight,
        )
        for old, new, span, squares in zip(earlier, later, spans, expected, strict=True)
    ]


def _until(old: Position, new: Position) -> Position:
    """The part of the trade that lies between the two days, as a trade of its own.

    If the later day falls between fixings, the last period is cut there. The move that the price
    had already made belongs to this part only if its return has since been fixed.
    """
    if not old.remaining:
        return old
    elapsed = old.times[-1] - (new.times[-1] if new.remaining else 0)
    times = np.append(old.times[old.times < elapsed - 1e-12], elapsed)
    return replace(old, times=times, move=old.move * (new.observed > old.observed))
