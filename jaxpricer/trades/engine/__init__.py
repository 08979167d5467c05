"""How a whole book is priced at once.

In reading order:

    runs          prices the expected squared returns of many trades at once
    book          lays the trades' positions out as arrays and runs
    parts         says what a part of a book's value must provide
    linear        the part that is linear in the squared returns, which is all of a plain swap
    nonlinear     what caps, square roots and options pay beyond that
    fallback      simulates that part where its formula cannot price it
    shared_paths  lets states that lie close together share that simulation
    spot_risk     finds how the squared returns move with the price
    pricer        lists the parts, adds them up, and applies any marks
"""
