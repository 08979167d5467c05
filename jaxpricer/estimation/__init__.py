"""Estimation through time: the variances and the regime are hidden, and move as the model says.

In reading order:

    history       lays out quotes, closes, yields and labels as the filter's steps
    parameters    holds the risk premia and the quotes' noise
    loadings      gives strikes and yields as lines in the state
    filtering     scans the history, with the algebra of `kalman`
    likelihood    offers that scan to the user as a JAX function
    coordinates   maps the parameters to an unbounded vector
    starts        proposes points of it to search from
    search        maximises the likelihood over that vector
    uncertainty   finds standard errors, and what is not identified
    smoothing     adds hindsight to what the filter knew
    findings      holds the numbers, `report` prints them, and `result` joins both as `Estimate`
    estimator     runs all this for the user
    comparison    scores numbers of regimes on dates that were held out
"""
