"""What to trade against a book.

In reading order:

    log_contract  the options of one expiry that pay a sum of squared returns
    strip         the classical static hedge of a variance swap, which needs no model
    book_strip    such strips for a whole book, sized by its vegas
    one_day       `hedge`: a few instruments against one day's profit, from the modules below
    instruments   the listed instruments to choose from
    outcomes      what one day can bring under the model, and its chances
    market_moves  what else it can bring, in the market's own terms
    exposures     what the book and each instrument would gain in all of those
    choice        which instruments to hold, and how much of each
    orders        the positions to hold and the orders that lead there, with their tables
    result        the risk that is left
"""
