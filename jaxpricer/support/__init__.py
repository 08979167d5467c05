"""Errors, validation, records, safe files, printed reports and the clock."""
