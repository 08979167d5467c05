"""What the process is busy with, for whoever wants to tell a waiting user."""

from collections.abc import Iterator
from contextlib import contextmanager

_underway: list[tuple[str, str]] = []


@contextmanager
def doing(verb: str, subject: str) -> Iterator[None]:
    """Such as "compiling" and "variance strike". Any thread may call it."""
    _underway.append((verb, subject))
    try:
        yield
    finally:
        _underway.remove((verb, subject))


def underway() -> str:
    """All of that in words, or nothing.

    >>> with doing("compiling", "strike"), doing("loading", "bond"), doing("compiling", "gradient"):
    ...     underway()
    'compiling strike, gradient; loading bond'
    """
    subjects: dict[str, dict[str, None]] = {}
    for verb, subject in _underway.copy():
        subjects.setdefault(verb, {})[subject] = None
    return "; ".join(f"{verb} {', '.join(names)}" for verb, names in subjects.items())
