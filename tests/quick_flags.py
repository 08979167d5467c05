"""Prints the XLA_FLAGS of `make test-slow`: the quickest settings that this JAX knows."""

from jaxpricer.compilation.options import _accepts, compiler_options

options = compiler_options(is_quick=True)
del options["xla_disable_hlo_passes"]  # The tests' own programs go through a user's passes.
one_thread = {"xla_cpu_parallel_codegen_split_count": 1}  # The other cores have tests of their own.
options |= one_thread if _accepts(one_thread) else {}
print(*(f"--{name}={str(value).lower()}" for name, value in options.items()))
