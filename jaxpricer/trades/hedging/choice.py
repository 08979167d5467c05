"""Choosing a few instruments out of many, and how much of each.

With quantities q in place of those held, the aim is to minimise

    standard deviation of (book's profit + sum q[i] profit[i])  +  sum charge[i] |q[i] - held[i]|

where a charge is in proportion to the spread. So a position is left alone until changing it pays.

Trying every set is out of reach. Starting from what is held, an instrument is added, dropped or
swapped for another, for as long as that helps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_WORTHWHILE = 1e-3  # The share of the aim that a change must remove.
_SETTLED = 1e-9  # The same for another round of solving.
_ROUNDING = 1e-7  # As a share of the book's risk, or in money if it has none.
_TRIED = 4  # Of the instruments that promise most, this many are tried in full.
_RIDGE = 1e-10  # Keeps two instruments with one profit apart.


class Problem(NamedTuple):
    """Arrays over the candidates. The first is the index, which is always among those chosen.

    Attributes:
        book: Deviations of its profit from the mean, weighted so that their squares add up to its
            variance. `candidates` has a column of the same for each.
        limits: On the size of each quantity. Zero makes one that is held be sold.
    """

    book: np.ndarray
    candidates: np.ndarray
    held: np.ndarray
    charges: np.ndarray
    limits: np.ndarray


def choose(problem: Problem, most: int) -> np.ndarray:
    """The quantity of each candidate. At most `most` are not zero, besides the first."""
    search, held = _Search(problem), problem.held
    best = _best_found(search, most)
    may_stay = np.count_nonzero(held[1:]) <= most and np.all(np.abs(held) <= problem.limits)
    if may_stay and not search.is_better(best, search.choice([], search.held)):
        return held
    # Dividing would leave rounding in a position that has not changed.
    return np.where(best.sizes == search.held, held, best.sizes / search.risks)


def _best_found(search: "_Search", most: int) -> "_Choice":
    is_kept = (search.held != 0) & (search.limits > 0)
    best = search.settled([0, *(1 + np.flatnonzero(is_kept[1:]))], search.choice([], search.held))
    while len(best.chosen) > 1 + most:
        found = min(search.with_one_dropped(best), key=_aim)
        best = search.settled(found.chosen, found)
    while True:
        fewer = list(search.with_one_dropped(best))
        has_room = len(best.chosen) <= most
        options = [*fewer, *(search.with_one_added(best, best.risk) if has_room else ())]
        if not any(search.is_better(option, best) for option in options):
            options = [
                swapped for one in fewer for swapped in search.with_one_added(one, best.risk)
            ]
        found = min(options, key=_aim, default=best)
        if not search.is_better(found, best):
            return best
        best = search.settled(found.chosen, found)


class _Choice(NamedTuple):
    chosen: list[int]
    sizes: np.ndarray
    risk: float
    aim: float


def _aim(choice: _Choice) -> float:
    return choice.aim


class _Search:
    """The problem in sizes: a size is a quantity times its instrument's own risk."""

    def __init__(self, problem: Problem) -> None:
        self.risks = np.maximum(np.linalg.norm(problem.candidates, axis=0), 1e-100)
        columns = problem.candidates / self.risks
        self.products = columns.T @ columns + _RIDGE * np.eye(len(self.risks))
        self.with_book, self.variance = problem.book @ columns, problem.book @ problem.book
        self.held, self.limits = problem.held * self.risks, problem.limits * self.risks
        self.charges = problem.charges / self.risks

    def is_better(self, new: _Choice, old: _Choice, by: float = _WORTHWHILE) -> bool:
        return new.aim < old.aim - by * old.aim - _ROUNDING * (1 + np.sqrt(self.variance))

    def choice(self, chosen: list[int], sizes: np.ndarray) -> _Choice:
        used = np.flatnonzero(sizes)
        added = sizes[used] @ (
            2 * self.with_book[used] + sizes[used] @ self.products[np.ix_(used, used)]
        )
        risk = np.sqrt(max(self.variance + added, 0))
        aim = risk + self.charges @ np.abs(sizes - self.held)
        return _Choice([i for i in chosen if sizes[i] or not i], sizes, risk, aim)

    def solved(self, chosen: list[int], start: np.ndarray, risk: float) -> _Choice:
        """The best sizes of these instruments alone, if they leave about this much risk.

        Near it, the standard deviation changes as the variance over twice that risk does.
        """
        terms = self.with_book, start, self.held, risk * self.charges, self.limits
        sizes = np.zeros(len(start))
        sizes[chosen] = _best_sizes(
            self.products[np.ix_(chosen, chosen)], *(x[chosen] for x in terms)
        )
        return self.choice(chosen, sizes)

    def settled(self, chosen: list[int], start: _Choice) -> _Choice:
        """`solved`, again and again at the risk that it leaves."""
        old = self.solved(chosen, start.sizes, start.risk)
        while self.is_better(new := self.solved(chosen, old.sizes, old.risk), old, _SETTLED):
            old = new
        return old

    def with_one_dropped(self, choice: _Choice) -> Iterator[_Choice]:
        for dropped in choice.chosen[1:]:
            yield self.solved([i for i in choice.chosen if i != dropped], choice.sizes, choice.risk)

    def with_one_added(self, choice: _Choice, risk: float) -> Iterator[_Choice]:
        chosen, products = choice.chosen, self.products[choice.chosen]
        slopes = np.abs(self.with_book + choice.sizes[chosen] @ products)
        slopes = np.maximum(slopes - risk * np.where(self.held, -self.charges, self.charges), 0)
        slopes[chosen] = 0
        # What is new in each candidate, after the chosen ones have copied all that they can.
        mimics = np.linalg.solve(products[:, chosen], products)
        novelty = np.maximum(1 - np.sum(products * mimics, axis=0), _RIDGE)
        # The others may follow a new instrument, or may not be worth changing. Both are tried.
        promising: set[int] = set()
        for curvature in (novelty, np.sqrt(novelty), 1):
            steps = np.minimum(slopes / curvature, self.limits)
            gains = steps * (slopes - curvature * steps / 2)
            promising.update(i for i in np.argsort(-gains)[:_TRIED].tolist() if gains[i] > 0)
        for added in sorted(promising):
            yield self.solved([*chosen, added], choice.sizes, risk)


def _best_sizes(
    products: np.ndarray,
    with_book: np.ndarray,
    start: np.ndarray,
    held: np.ndarray,
    charges: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    """Those with the least sum of half the variance and the charges, by an active-set method.

    That sum is quadratic between corners, which lie at what is held and at the limits. Sizes that
    are not at a corner take Newton's step, as far as the first corner. Once they have all arrived,
    the size that gains most by leaving its corner joins them.
    """
    sizes, has_arrived = np.clip(start, -limits, limits), False
    least_gain = 1e-10 * (np.abs(with_book).max() + np.abs(held).max())
    for _ in range(20 * len(sizes)):
        slopes, sides = with_book + products @ sizes, np.sign(sizes - held)
        is_free = (sides != 0) & (np.abs(sizes) < limits)
        if has_arrived or not is_free.any():
            directions = np.array([[1], [-1]])
            gains = -directions * (slopes + charges * np.where(sides, sides, directions))
            gains[(directions * sizes >= limits) | is_free] = 0
            if gains.max() <= least_gain:
                break
            way, leaving = np.unravel_index(gains.argmax(), gains.shape)
            is_free[leaving], sides[leaving] = True, sides[leaving] or directions[way, 0]
        step = np.zeros(len(sizes))
        step[is_free] = -np.linalg.solve(
            products[is_free][:, is_free], (slopes + charges * sides)[is_free]
        )
        corners = np.clip(
            np.where(step * sides < 0, held, np.copysign(np.inf, step)), -limits, limits
        )
        reach = np.divide(corners - sizes, step, out=np.full(len(step), np.inf), where=step != 0)
        has_arrived = reach.min() >= 1
        sizes = np.where(reach <= min(reach.min(), 1), corners, sizes + min(reach.min(), 1) * step)
    return sizes
