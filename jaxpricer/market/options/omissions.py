"""What was left out of one date's quotes or mended in them, and why."""

import datetime
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

# Reasons that a message turns on.
ZERO, OLD, STALE = "zero", "last traded on an earlier day", "stale"
NO_FORWARD, NO_PARITY = "with no forward", "against put-call parity"
OUT_OF_BOUNDS = "outside the arbitrage bounds"


@dataclass
class Omissions:
    """Filled in while a date's expiries are built.

    Attributes:
        left_out: How many quotes, by reason.
        notes: Which single quotes were at fault.
        doubts: Which whole expiries were. The user is warned of these.
    """

    date: datetime.date | None
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def total_left_out(dates: Iterable[Omissions]) -> dict[str, int]:
    return dict(sum((of_date.left_out for of_date in dates), Counter[str]()))
