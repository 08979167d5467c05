"""What only a fit to options or VIX futures needs.

In reading order:

    selection   filters the quotes, and weighs them
    markets     prices one date's quotes on one underlying
    designs     proposes kinds of model to start from
"""
