"""`Estimate`: the findings, with their report."""

from jaxpricer.estimation.findings import Findings
from jaxpricer.estimation.report import estimate_tables
from jaxpricer.support.reports import Report, ReportTable


class Estimate(Findings, Report):
    """What `estimate` returns. Print it for a report.

    Attributes:
        model: The risk-neutral `Model`. With `state`, it is what every pricer takes.
        premia: The `Premia`, which turn that into `real_world`.
        noise: The quotes' `Noise`.
        standard_errors: By name, such as "theta[0]" or "premia.variance". They allow for errors
            that persist. A parameter that is held, at a bound or not identified has none.
        not_identified: The parameters that the data leave open by over half of their value.
        at_bounds: The parameters that `slowest` holds up.
        converged: Whether the search reached a maximum.
        status: How the search ended, in words.
        _free, _remarks, _market, _is_applied: Internal.

    Example:
        >>> import jaxpricer as jp
        >>> import numpy as np
        >>> days = np.busday_offset("2023-01-02", np.arange(100))
        >>> moves = np.random.default_rng(0).normal(0, 0.4, (100, 1)).cumsum(axis=0)
        >>> quotes = jp.Quotes(["1M", "1Y"], [18, 21] + moves * [1, 0.4], dates=days)  # Synthetic.
        >>> found = jp.estimate(quotes, regimes=1, starts=1)
        >>> list(found.filtered)
        ['variance', 'regime 0']
    """

    def report_tables(self) -> list[ReportTable]:
        return estimate_tables(self)
