"""Option chains and VIX futures, from a download to smiles and replicated strikes.

In reading order:

    columns       what each column of a table holds
    fields        reading those columns
    symbols       what an option's symbol says
    venues        how each exchange and vendor is recognised, and its customs
    terms         which option each row is
    timestamps    dates and times, as they are written
    hours         when options trade and settle
    quote_times   when each row was quoted
    settlement    when it settles
    timing        from those, each row's time to settlement
    listing       a table as one option a row
    strikes       one expiry's rows, by strike
    parity        the forward and the discount that calls and puts imply
    forwards      or that the table states, or its spot gives
    screening     which quotes are usable, and their implied volatilities
    american      taking out the premium for early exercise, which comes before both
    expiry        one settlement's quotes and smile
    smiles        implied variance at any strike, fitted to all of a date's expiries at once
    neighbours    checks of each expiry against the others, and of each quote against its smile
    one_date      all of those steps in order, with what they leave out in `omissions`
    replication   variance from a smile
    cboe_index    the same by Cboe's rule
    chain         the result, which `assembly` builds for `chain_file`, the reader
    model_time    the time at which a model prices each expiry
    futures       VIX futures
"""
