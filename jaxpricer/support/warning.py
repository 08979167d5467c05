"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings
from collections.abc import Iterable


def warn_user(doubts: Iterable[str]) -> list[str]:
    """Warn once of each, and return them for a result's notes."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("jaxpricer."):
        frame, level = frame.f_back, level + 1
    distinct = list(dict.fromkeys(doubts))
    for doubt in distinct:
        warnings.warn(doubt, stacklevel=level)
    return distinct
