"""The nearest total variances to a day's quotes that do not fall with maturity."""

import numpy as np

from jaxpricer.market.curves import Quotes

_LEAST_ERROR = 0.002  # As a share of the strike, as are the other errors.
_OF_TAILS = 0.25  # The tails' variance may be out by half, and a strike moves half as much.
_BUMP = 1e-6


def stated_errors(quotes: Quotes, row: int) -> np.ndarray:
    """How far each strike may be out, as a share of it, by its spread and its tails."""
    strikes, tails = quotes.values[row], quotes.tail_shares
    of_spreads = 0 if quotes.spreads is None else quotes.spreads[row] / (2 * strikes)
    of_tails = 0 if tails is None else _OF_TAILS * np.nan_to_num(tails[row])
    return np.sqrt(np.full_like(strikes, _LEAST_ERROR**2) + of_spreads**2 + of_tails**2)


def never_falling(totals: np.ndarray, times: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each run of quotes that falls is replaced by its mean, in which uncertain ones count least.

    A strike that stands above both its neighbours, or below both, is uncertain by that much too.
    """
    if (np.diff(totals) >= 0).all():
        return totals
    from scipy.optimize import isotonic_regression

    strikes = np.sqrt(totals / times)
    medians = np.median([strikes[:-2], strikes[1:-1], strikes[2:]], axis=0)
    apart = np.pad(medians / strikes[1:-1] - 1, 1)
    scale = np.median(strikes) ** 2 * times
    return isotonic_regression(totals, weights=(np.hypot(errors, apart) * scale) ** -2).x


def slopes_to_quotes(totals: np.ndarray, times: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Entry (i, j) is the derivative of the mended total i to the log of the given total j."""
    if (np.diff(totals) >= 0).all():
        return np.diag(totals)
    changes = [
        never_falling(totals + bump, times, errors) - never_falling(totals - bump, times, errors)
        for bump in np.diag(_BUMP * totals)
    ]
    return np.transpose(changes) / (2 * _BUMP)
