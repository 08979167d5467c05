"""Lining up yields and regime labels with the dates of a history of quotes."""

import re
from typing import Any

import numpy as np

from jaxpricer.market.curves import Yields
from jaxpricer.reading.cells import is_missing
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import as_date, check_choice

RATE_WITHOUT_DATA = 0.03


def aligned_yields(dates: np.ndarray | None, count: int, yields: Yields | None) -> np.ndarray:
    """A row of yields for each of `count` dates. NaN is missing."""
    if yields is None:
        return np.zeros((count, 0))
    if dates is None or yields.dates is None:
        if count != len(yields.values):
            raise InputError(
                f"there are {count} curves of quotes and {len(yields.values)} of "
                "yields, and no dates to match them by. Set date (--date)"
            )
        return yields.values
    aligned = yields.to_frame().reindex(dates).to_numpy()
    if np.isnan(aligned).all():
        raise InputError(
            f"no date has both quotes ({dates[0]} to {dates[-1]}) and yields "
            f"({yields.dates[0]} to {yields.dates[-1]})"
        )
    return aligned


def regime_labels(
    dates: np.ndarray | None, count: int, labels: Any, names: Any
) -> tuple[np.ndarray, Any]:
    """Each date's regime as an index, and the regimes' names if the labels are names."""
    if hasattr(labels, "items") and dates is not None and not _is_counted(labels):
        by_date = {as_date("a label's date", day): label for day, label in labels.items()}
        labels = [by_date.get(day, "") for day in dates.tolist()]
    if labels is None:
        raise InputError("assignment is 'labels', but neither labels nor a regime column is given")
    texts = [str(label) for label in np.ravel(labels).tolist()]
    if len(texts) != count:
        raise InputError(f"there are {len(texts)} labels for {count} dates")
    for i, text in enumerate(texts):
        if is_missing(text):
            raise InputError(f"the regime label for {i if dates is None else dates[i]} is missing")
    # A column of indices that had a gap comes back from pandas as 0.0, 1.0 and so on.
    if all(re.fullmatch(r"\d+(\.0+)?", text) and text not in (names or ()) for text in texts):
        texts = [text.partition(".")[0] for text in texts]
        if not set(texts) & set(names or ()):
            return np.array(texts).astype(int), names
    names = names or sorted(set(texts))
    for text in set(texts):
        check_choice("a regime label", text, names)
    return np.array([list(names).index(text) for text in texts]), names


def _is_counted(labels: Any) -> bool:
    """Whether a Series is indexed by position, and so not by date."""
    return all(isinstance(key, int | np.integer) for key, _ in labels.items())


def first_present(values: np.ndarray) -> np.ndarray:
    """Each row's first number that is not NaN, if it has one."""
    values = np.c_[values, np.full(len(values), np.nan)]
    return values[np.arange(len(values)), np.argmax(~np.isnan(values), axis=1)]


def quoted_columns(values: np.ndarray) -> np.ndarray:
    """For each row, its columns that are not NaN, and then others to fill the fullest row's width.

    Listed expiries give thousands of maturities, of which each date quotes a few.
    """
    present = ~np.isnan(values)
    return np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
