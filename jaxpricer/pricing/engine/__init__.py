"""What stands between a public call and a pricing function. No formula's reader needs it.

formula      wraps a pricing function, and finds the one for a contract
checks       validates the inputs, and turns an inf or a NaN into an error
batches      runs the function over arrays of states and contracts, and adds reverse mode
surfaces     does the same for options, whose strikes and expiries share their work
one_by_one   runs a plain batch of swaps with the program for one swap
plain_grad   shortens `jax.grad` outside `jit`
parallel     spreads chunks of work over cores and devices
"""
