"""Monte Carlo, as a check on the formulas and for any other payoff.

square_root   one step of a variance or of the rate
schemes       one step of the whole model, and the grid of steps
paths         `simulate_paths`, with the `weights` that give switches and jumps their derivatives
values        `simulate_value`, on a user's payoff from `payoffs`; `trust` judges its derivatives
montecarlo    `simulate_strike`, from the sums in `squares`
options       `simulate_price`
remainders    what is left of a running trade
"""
