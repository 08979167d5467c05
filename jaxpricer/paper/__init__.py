"""The paper of Cao, Roslan and Zhang: its formula as printed, and its figures and table."""

from jaxpricer.paper.as_printed import fair_strike
from jaxpricer.paper.experiments import figure_1, figure_2, table_2

__all__ = ["fair_strike", "figure_1", "figure_2", "table_2"]
