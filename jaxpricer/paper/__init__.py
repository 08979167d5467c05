"""The paper of Cao, Roslan and Zhang: its formula as printed, and its figures and table."""

from jaxpricer.paper.experiments import figure_1, figure_2, table_2

__all__ = ["figure_1", "figure_2", "table_2"]
