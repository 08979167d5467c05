"""From a JAX function to machine code, with as little waiting as can be. No formula needs it.

programs   `compiled`, our `jax.jit`, which can also compile several programs side by side
options    the XLA settings for them
exports    keeps a traced program in the cache, and reads it back
keys       says when two programs are the same
entries    writes the cache's files, and refuses any that are not as it wrote them
"""
