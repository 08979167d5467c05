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
    parity        each expiry's forward and discount
    screening     which quotes are usable, and their implied volatilities
    american      taking out the premium for early exercise, which comes before both
    expiry        one settlement's quotes and smile
    smiles        implied variance at any strike, fitted to all of a date's expiries at once
    replication   variance from a smile
    cboe_index    the same by Cboe's rule
    chain         the result, which `assembly` builds for `chain_file`, the reader
    model_time    the time at which a model prices each expiry
    futures       VIX futures
"""
