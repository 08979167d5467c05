"""`compare_regimes`: how many regimes a history supports, judged on dates that were held out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpricer.estimation.estimator import FEWEST_DATES, MOST_REGIMES, estimate
from jaxpricer.estimation.history import lay_out
from jaxpricer.estimation.result import Estimate
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes
from jaxpricer.numerics.long_run import long_run_covariance
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.support.validation import Range, one_number, whole_number

_SHARE = Range(0.05, 0.95, "lie between 0.05 and 0.95")
_LEAST_GAIN = 0.01  # In log-likelihood for each date: data that are 1% likelier.
_FEWEST_HELD_OUT = 20


@dataclass(frozen=True, repr=False, eq=False)
class RegimeComparison(Report):
    """What `compare_regimes` returns. Print it for a table.

    Attributes:
        estimates: By number of regimes. Each was estimated on the early dates, and is applied to
            all of them.
        first_held_out: The first date that none of them was estimated on.

    Example:
        >>> import jaxpricer as jp
        >>> import numpy as np
        >>> days = np.busday_offset("2023-01-02", np.arange(100))
        >>> moves = np.random.default_rng(0).normal(0, 0.4, (100, 1)).cumsum(axis=0)
        >>> quotes = jp.Quotes(["1M", "1Y"], [18, 21] + moves * [1, 0.4], dates=days)  # Synthetic.
        >>> jp.compare_regimes(quotes, regimes=[1], starts=1).to_frame().index.tolist()
        [1]
    """

    estimates: dict[int, Estimate]
    first_held_out: np.datetime64

    @property
    def best(self) -> int:
        """The fewest regimes that do about as well as any number does on the held-out dates.

        That is within one standard error of the highest likelihood, or within 0.01 for each date.
        """
        frame = self.to_frame()
        return int(frame.index[frame["behind"] <= frame["standard_error"].clip(_LEAST_GAIN)][0])

    def to_frame(self) -> pd.DataFrame:
        """A row for each number of regimes, with mean log-likelihoods for each date.

        `estimated` is on the early dates, and `held_out` on the later ones. `behind` is the gap to
        the highest of those, and `standard_error` is that gap's.
        """
        by_date = pd.DataFrame({n: found.log_likelihoods for n, found in self.estimates.items()})
        is_late = by_date.index >= self.first_held_out
        late = by_date[is_late]
        gaps = late[[late.mean().idxmax()]].to_numpy() - late.to_numpy()
        spread = long_run_covariance(gaps, lags=int(np.sqrt(len(late))))
        columns = {
            "estimated": by_date[~is_late].mean(),
            "held_out": late.mean(),
            "behind": gaps.mean(axis=0),
            "standard_error": np.sqrt(np.diag(spread)) / len(late),
            "converged": [found.converged for found in self.estimates.values()],
        }
        return pd.DataFrame(columns).rename_axis("regimes")

    def report_tables(self) -> list[ReportTable]:
        rows = [
            (str(count), *(f"{x:.3f}" for x in numbers), "" if converged else "not converged")
            for count, (*numbers, converged) in self.to_frame().iterrows()
        ]
        headings = ("regimes", "estimated", "held out", "behind the best", "std. error", "")
        note = f"Dates from {self.first_held_out} were held out. They support {self.best}."
        return [ReportTable("Log-likelihood for each date", headings, "rrrrrl", rows, [note])]


def compare_regimes(
    quotes: Quotes,
    closes: Closes | None = None,
    regimes: Iterable[int] = (1, 2, 3),
    held_out: float = 0.3,
    **options: Any,
) -> RegimeComparison:
    """Estimate each number of regimes on the early dates, and score it on the later ones.

    More regimes always fit better, so the likelihood on the same dates cannot choose among them.

    Args:
        quotes, closes: As in `estimate`.
        regimes: The numbers to try.
        held_out: The share of the dates, at the end, that no estimate sees.
        **options: Those of `estimate`, such as `factors`. Labels would fix the number, so there
            can be none.

    Example:
        >>> import jaxpricer as jp
        >>> import numpy as np
        >>> days = np.busday_offset("2023-01-02", np.arange(100))
        >>> moves = np.random.default_rng(0).normal(0, 0.4, (100, 1)).cumsum(axis=0)
        >>> quotes = jp.Quotes(["1M", "1Y"], [18, 21] + moves * [1, 0.4], dates=days)  # Synthetic.
        >>> comparison = jp.compare_regimes(quotes, regimes=[1, 2], starts=1)
        >>> print(comparison.first_held_out)
        2023-04-10
    """
    if options.get("labels") is not None:
        raise InputError("labels fix the number of regimes, so there is nothing to compare")
    listed = regimes if isinstance(regimes, Iterable) else ()
    counts = sorted({whole_number("regimes", count, 1, MOST_REGIMES) for count in listed})
    if not counts:
        raise InputError(f"regimes is {regimes!r}, but must list numbers to try, such as (1, 2, 3)")
    yields = options.get("yields")
    # Find any fault in the later dates now, and not after the first estimate.
    lay_out(quotes, closes, yields, None, options.get("calendar", DEFAULT_CALENDAR))
    dates = quotes.dates
    split = round(len(dates) * (1 - one_number("held_out", held_out, _SHARE)))
    if split < FEWEST_DATES or len(dates) - split < _FEWEST_HELD_OUT:
        raise InputError(
            f"there are {split} dates to estimate on and {len(dates) - split} to hold out, but a "
            f"comparison needs at least {FEWEST_DATES} and {_FEWEST_HELD_OUT}"
        )
    early = quotes.between(end=dates[split - 1])
    estimates = {
        count: estimate(early, closes, count, **options).apply(quotes, closes, yields=yields)
        for count in counts
    }
    return RegimeComparison(estimates, dates[split])
