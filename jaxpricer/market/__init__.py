"""Market data: quotes, yields, closes and calendars."""
