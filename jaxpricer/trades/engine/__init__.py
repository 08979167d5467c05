"""How a whole book is priced at once.

In reading order:

    book        lays the trades' positions out as arrays
    runs        prices the expected squared returns, which is all that a plain swap needs
    floors      keeps their marked mean above zero in a scenario
    nonlinear   adds what caps, square roots and options pay beyond that
    fallback    simulates that part where its formula cannot price it
    spot_risk   finds how both move with the price
    pricer      puts them together, with any marks
    shocked     does so for a batch of states, and keeps only the totals
"""
