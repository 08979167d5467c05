"""Choosing a few instruments out of many, by least squares.

With quantities q, the aim is to minimise

    variance of (the book's profit + sum q[i] profit[i])  +  sum (q[i] half_spread[i])^2 / 5.

So money paid in spread weighs as much as the same standard deviation left open for five sessions.
Trying every set is out of reach. Instruments are added one at a time, each the best given those
before. After each, any that is held is swapped for a better one, until none can be.
"""

import numpy as np

_SESSIONS_HELD = 5
_WORTHWHILE = 1e-3  # The share of the aim that one more instrument, or a swap, must remove.


def choose(
    book: np.ndarray, candidates: np.ndarray, half_spreads: np.ndarray, most: int
) -> np.ndarray:
    """The quantity of each candidate. The first is always held, and at most `most` of the others.

    Args:
        book: Deviations of its profit from the mean, weighted so that their squares add up to its
            variance. `candidates` has a column of the same for each.
    """
    products = candidates.T @ candidates + np.diag(half_spreads**2) / _SESSIONS_HELD
    sizes = np.sqrt(np.diag(products))
    products, with_book = products / np.outer(sizes, sizes), book @ candidates / sizes

    def quantities(held: list[int]) -> np.ndarray:
        return -np.linalg.solve(products[np.ix_(held, held)], with_book[held])

    def aims_with_each(held: list[int]) -> tuple[float, np.ndarray]:
        """The least aim with these alone, and with each other candidate added to them."""
        best = quantities(held)
        aim = book @ book + with_book[held] @ best
        mimics = np.linalg.solve(products[np.ix_(held, held)], products[held])
        # What is new in each candidate, after the held ones have copied all that they can.
        novelty = np.maximum(1 - np.sum(products[held] * mimics, axis=0), 1e-14)
        aims = aim - (with_book + best @ products[held]) ** 2 / novelty
        aims[held] = np.inf
        return aim, aims

    def is_better(new: float, old: float) -> bool:
        return new < old - _WORTHWHILE * old - 1e-12 * (book @ book)

    held = [0]
    while len(held) <= most:
        aim, aims = aims_with_each(held)
        if not is_better(aims.min(), aim):
            break
        held.append(int(aims.argmin()))
        before = None
        while held != before:
            before = held.copy()
            for place in range(1, len(held)):
                aims = aims_with_each(held[:place] + held[place + 1 :])[1]
                if is_better(aims.min(), aims[held[place]]):
                    held[place] = int(aims.argmin())
    found = np.zeros(len(sizes))
    found[held] = quantities(held) / sizes[held]
    return found
