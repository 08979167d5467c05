"""Option chains and VIX futures, from a download to smiles and replicated strikes.

In reading order:

    columns       what each column of a table holds
    symbols       what an option's symbol says
    timestamps    when the quotes were made, and when each option settles
    listing       a table as one option a row
    parity        each expiry's forward and discount
    screening     which quotes are usable, and their implied volatilities
    expiry        one settlement's quotes and smile
    replication   variance from a smile
    chain         the result, which `assembly` builds for `chain_file`, the reader
    futures       VIX futures
"""
