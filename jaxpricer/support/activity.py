"""What the process is busy with, for whoever wants to tell a waiting user."""

from collections.abc import Iterator
from contextlib import contextmanager

_underway: list[tuple[str, str]] = []


@contextmanager
def doing(verb: str, subject: str) -> Iterator[None]:
    """Note some work for the length of the block, on any thread. `underway` has an example."""
    _underway.append((verb, subject))
    try:
        yield
    finally:
        _underway.remove((verb, subject))


def underway() -> str:
    """The work now in progress, in words. It is empty if there is none.

    >>> with doing("compiling", "strike"), doing("loading", "bond"), doing("compiling", "gradient"):
    ...     underway()
    'compiling strike, gradient; loading bond'
    """
    subjects: dict[str, dict[str, None]] = {}
    for verb, subject in _underway.copy():
        subjects.setdefault(verb, {})[subject] = None
    return "; ".join(f"{verb} {', '.join(names)}" for verb, names in subjects.items())
