"""Dated trades: term sheets, books, and their values, scenarios, hedges and profit."""
