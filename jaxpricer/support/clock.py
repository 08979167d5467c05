"""How days become the model's years."""

TRADING_DAYS = 252
"""The sessions in a year, on every calendar that has about this many."""

CALENDAR_DAYS = 365
VIX_WINDOW = 30 / CALENDAR_DAYS
DEFAULT_CALENDAR = "XNYS"
