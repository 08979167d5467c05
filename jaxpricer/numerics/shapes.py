"""Names for the shapes that recur in signatures, in the notation of `jaxtyping`.

components   The numbers in one element of an `Algebra`: 1, 2 or 3.
factors      The Riccati equations. In a sweep they are those of the variances and the rate.
regimes      The states of the Markov chain.
lanes        Independent problems that step together, such as dates or frequencies. They come
             last, where XLA vectorises them.
rows         The options of a surface.

A "#" lets an axis have length one and broadcast, and "..." stands for any further axes.
"""

from jaxtyping import Array, Bool, Complex, Float, Int

Scalar = Float[Array, ""]
Integer = Int[Array, ""]
Flag = Bool[Array, ""]
Element = Float[Array, "components ..."]
Factors = Float[Array, " factors"]  # Their values in one state.
Variances = Float[Array, " variances"]  # v and any w.
ByLane = Float[Array, " lanes"]
ComplexByLane = Complex[Array, " lanes"]
ByFactor = Float[Array, "components factors lanes"]
ByRegime = Float[Array, "components regimes lanes"]
Generator = Float[Array, "regimes regimes"]
ByRow = Float[Array, " rows"]
Batch = Float[Array, "*batch"]  # Any shape, but the same one throughout a signature.
Floats = Float[Array, "..."]  # Any shape that broadcasts.
Trajectory = Float[Array, "samples components ..."]  # An element at equal steps in time.
