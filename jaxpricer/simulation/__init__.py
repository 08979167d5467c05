"""Monte Carlo, as a check on the formulas and for paths."""
