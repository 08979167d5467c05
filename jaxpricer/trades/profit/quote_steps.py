"""From one day's quotes to the next day's, one quote at a time."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from jaxpricer.market.curves import Quotes
from jaxpricer.trades.engine.parts import Priced
from jaxpricer.trades.engine.pricer import MarkedBook
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.quoted_variance import Nodes


def are_of_one_kind(old: Quotes | None, new: Quotes | None) -> bool:
    """Whether a curve can be made of some quotes from each."""
    if old is None or new is None:
        return False
    return old.log_contract == new.log_contract and (old.expiries is None) == (new.expiries is None)


def after_each_quote(book: MarkedBook, priced: Priced, new: Marks) -> Iterator[tuple[str, Priced]]:
    """For each quote in turn, the name of its part and the trades' values once it is replaced.

    `priced` holds their values under the old quotes.
    """
    gaps = book.marked.gaps
    for cause, marks in replacing_each_quote(book.marks, new):
        # A trade rests on the few quotes around its ends, so most need no new price.
        marked = book.mark(marks)
        has_moved, gaps = marked.gaps != gaps, marked.gaps
        again = book.values(marked, is_wanted=has_moved)
        priced = Priced(*(np.where(has_moved, *pair) for pair in zip(again, priced, strict=True)))
        yield cause, priced


def replacing_each_quote(old: Marks, new: Marks) -> Iterator[tuple[str, Marks]]:
    """Each quote's part, and marks that use the new quotes up to it and the old ones after.

    Both marks are against one model on one day. The nearest quote goes first. Those that are no
    longer quoted are dropped last, so that the curve is never empty.
    """
    labels = list(dict.fromkeys([*new.used_labels(), *old.used_labels()]))
    for count, label in enumerate(labels, 1):
        mixed = copy(old)
        pairs = zip(old.nodes, new.nodes, strict=True)
        mixed.nodes = [_mixed(*pair, labels[:count]) for pair in pairs]
        yield f"quote[{label}]", mixed


def _mixed(old: Nodes, new: Nodes, replaced: list[str]) -> Nodes:
    is_kept, is_taken = ~np.isin(old.labels, replaced), np.isin(new.labels, replaced)
    order = np.argsort(np.append(old.times[is_kept], new.times[is_taken]))
    fields: dict[str, Any] = {
        name: np.append(getattr(old, name)[is_kept], getattr(new, name)[is_taken])[order]
        for name in ("columns", "labels", "times", "quoted", "own", "errors", "totals")
    }
    return new._replace(**fields)
