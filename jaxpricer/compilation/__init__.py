"""From a JAX function to machine code, with as little waiting as can be. No formula needs it.

programs   `compiled`, our `jax.jit`, which can also compile several programs side by side
options    the XLA settings for them
"""
