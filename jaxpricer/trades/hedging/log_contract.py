"""The options of one expiry that pay what a sum of squared returns does.

Let F be the forward, B a listed strike near it, and f(S) = S / B - 1 - ln(S / B). Then

    sum ln(F[i+1] / F[i])^2  =  2 f(F at expiry) - 2 f(F today) + sum 2 (1 / F[i] - 1 / B) dF[i]

but for terms in the cube of a return. Options pay the straight lines through f at their strikes, so
each one's quantity is the change of slope there. The source is K. Demeterfi, E. Derman, M. Kamal
and J. Zou, "More than you ever wanted to know about volatility swaps" (1999).
"""

import numpy as np
import pandas as pd

from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.smiles import FEWEST_STRIKES, surround_the_forward
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers


def log_payoff(price: Numbers, boundary: float) -> Numbers:
    """2 f(price)."""
    return 2 * (price / boundary - 1 - np.log(price / boundary))


def unit_strip(expiry: Expiry) -> tuple[pd.DataFrame, float, float]:
    """The options that pay 2 f, the boundary, and their worth as European options at the mids.

    The boundary is the highest strike up to the forward.
    """
    if not surround_the_forward(expiry.log_strikes[expiry.usable]):
        raise InputError(
            f"expiry {expiry.label} lacks {FEWEST_STRIKES} usable quotes around its forward"
        )
    strikes = expiry.strikes[expiry.usable]
    middle = max(int(strikes.searchsorted(expiry.forward * (1 + 1e-12))) - 1, 0)
    # The outermost options take the lines on for one more step of their own spacing.
    below, above = max(2 * strikes[0] - strikes[1], strikes[0] / 2), 2 * strikes[-1] - strikes[-2]
    nodes = np.array([below, *strikes, above])
    slopes = np.diff(log_payoff(nodes, strikes[middle])) / np.diff(nodes)
    # At the boundary a put pays the slope below it, and a call the slope above it.
    quantities = np.diff(np.insert(slopes, middle + 1, 0))
    is_call = np.arange(len(quantities)) > middle
    rows = np.insert(np.flatnonzero(expiry.usable), middle, np.flatnonzero(expiry.usable)[middle])
    bid, ask = expiry.as_listed(rows, is_call)
    columns = {"instrument": np.where(is_call, "call", "put"), "strike": expiry.strikes[rows]}
    columns |= {"quantity": quantities, "bid": bid, "ask": ask}
    worth = quantities @ expiry.bids_and_asks(rows, is_call).mean(axis=0)
    return pd.DataFrame(columns), float(strikes[middle]), float(worth)
