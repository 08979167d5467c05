"""Payoffs that are not linear in realised variance, from its Laplace transform.

With Y the sum of squared returns, each needs L(s) = E[exp(-s Y)] at a few dozen points s.

In reading order:

    variance_options, volatility_swaps, capped_swaps   each payoff, in a few lines
    caps           solves for a strike whose cap is a multiple of that strike
    variance       one contract's Y: its exact mean, and its transform
    laws           where the transform is needed, and how it becomes a `Law` to take means under
    continuous     the transform for continuous sampling
    discrete       the transform for discrete sampling; `squares` adds the jumps to both
    coverage       chooses the exponents and the range of returns that `discrete` works on
    running        the same payoffs for a book of trades, which share the work
    registration   makes a payoff the formula of a contract
"""

from jaxpricer.pricing.realised import capped_swaps, variance_options, volatility_swaps  # noqa: F401
