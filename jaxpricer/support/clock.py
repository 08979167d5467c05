"""How days become the model's years."""

TRADING_DAYS = 252
"""The sessions in a year, on every calendar that has about this many."""

CALENDAR_DAYS = 365
DEFAULT_CALENDAR = "XNYS"
