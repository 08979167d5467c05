"""Market data as people have it: quotes, yields, closes, calendars and books."""
