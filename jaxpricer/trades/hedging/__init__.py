"""What to trade against a position.

In reading order:

    strip         the classical static hedge of a variance swap, which needs no model
    one_day       `hedge`: a few instruments against one day's profit, from the modules below
    market        checks that the chain belongs with the book and the model
    outcomes      what one day can bring, and its chances
    book_values   the book's value in each outcome
    instruments   the listed instruments to choose from, and their prices in each outcome
    choice        which of them to hold, and how much of each
    result        the positions, the risk that is left, and their tables
"""
