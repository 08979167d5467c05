"""Today's book on past days.

In reading order:

    past_days     each past day's return, and its relative changes in the quotes
    revaluation   `replay`, which applies them to the book
    result        the profits, value at risk and expected shortfall
"""
