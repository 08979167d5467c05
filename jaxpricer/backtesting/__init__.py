"""A desk's day, run over many days.

In reading order:

    run       `backtest`, which goes through the chains in order of date
    desk      one day: refit, mark, explain and hedge
    result    the table of days, and what it adds up to
"""
