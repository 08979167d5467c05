"""Why a book's value moved from one day to another.

In reading order:

    market_day    what is known of the market on one day
    causes        `explain`, which changes one input at a time
    revaluation   each trade's value under one set of inputs
    expected      where trades would stand if every return had its expected size
    quote_steps   the marks as one quote after another is replaced
    result        the parts, and their tables
"""
