"""The part of a book that is listed: the index, futures, calls, puts and VIX futures.

In reading order:

    position      `Listed`, which says what is held
    market        checks that a chain and futures belong with the book
    surface       a forward and a smile for any expiry
    marking       today's price of each position, and where it came from
    book          their prices after the market moves, and their slopes
    under_model   their prices in other states of the model
"""
