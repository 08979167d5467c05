"""The uncertainty of a sum whose terms persist from day to day."""

import numpy as np
from jaxtyping import Float


def long_run_covariance(
    terms: Float[np.ndarray, "days series"], lags: int
) -> Float[np.ndarray, "series series"]:
    """The covariance of the sum over the days, by the estimator of Newey and West (1987).

    One day's term is much like the next's, so lagged products count, with weights that fall to
    zero at `lags`.
    """
    terms = terms - terms.mean(axis=0)
    covariance = terms.T @ terms
    for lag in range(1, lags):
        lagged = terms[lag:].T @ terms[:-lag]
        covariance += (1 - lag / lags) * (lagged + lagged.T)
    return covariance
