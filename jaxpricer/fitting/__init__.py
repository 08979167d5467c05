"""Calibration: parameters shared by all dates, and a state for each.

With w the free parameters and s[t] the variances, rate and regime probabilities on date t,
`calibrate` minimises

    loss = 1/2 sum_t sum_i weight[t, i] (model_i(w, s[t]) - quote[t, i])^2 + 1/2 pull^2 |w - w0|^2

over strikes in volatility points and yields in percent. The second term is a weak pull towards
the start w0, which settles what the data leave open. The probabilities have a like pull.
Options and futures add terms of the same form, and the states of their dates are then part of w.

In reading order:

    options/      selects and prices options and futures, if there are any
    data          lays out quotes, weights and starting states by date
    starts        proposes starting models
    coordinates   maps the free parameters to w, which lies in a box
    instruments   prices every swap and bond once for a w, as functions of the state
    interpolation spares most of that where the maturities are many
    states        finds each date's best s[t] for that w
    loss          holds the residuals at one w and their Jacobian, in named blocks
    objective     lists those blocks, and computes them
    problem       builds that objective from the user's choices
    descent       minimises over w from one start, by default with the steps of `gauss_newton`
    search        chooses among several starts
    diagnostics   finds standard errors, and what is not identified
    implicit      differentiates the fit to its quotes
    ranges        moves a price as far as the error allows, steered by `price_slopes`
    fitted        lays out the model's values as the data are
    findings      holds the numbers, `report` prints them, and `result` joins both as `Fit`
    calibration   runs all this for the user
"""
