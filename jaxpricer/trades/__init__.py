"""Dated trades: term sheets, books, their values and scenarios."""
