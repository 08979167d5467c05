"""What only a fit to options or VIX futures needs.

In reading order:

    settings    holds the user's filters and weights
    selection   matches the chains and futures by date
    rows        picks the quotes of each expiry, and weighs them
    markets     prices one date's quotes on one underlying
    designs     proposes kinds of model to start from
"""
