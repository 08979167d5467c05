"""What the headings and the layout of a table of quotes or yields mean.

In reading order:

    vocabulary      the words and series codes that a heading may hold
    headings        what a heading says about its column
    maturities      years to maturity, from cells or from headings
    value_columns   which columns hold the values
    series          a table of one observation a row, turned wide
    layouts         where a long or a wide table holds them
    meaning         whether they are what the reader is after
    joining         several tables as one grid of dates by maturities
"""
