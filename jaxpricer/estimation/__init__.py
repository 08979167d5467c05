"""Estimation through time: the variances and the regime are hidden, and move as the model says."""
