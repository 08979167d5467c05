"""Why a book's value moved from one day to another.

In reading order:

    causes        `explain`, which changes one input at a time
    expected      where trades would stand if every return had its expected size
    quote_steps   the marks as one quote after another is replaced
    listed_steps  what each step does to listed positions
    result        the parts, and their tables
"""
