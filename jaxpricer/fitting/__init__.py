"""Calibration: parameters shared by all dates, and a state for each."""
