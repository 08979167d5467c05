"""Numerical methods. Nothing in this package knows any finance."""
