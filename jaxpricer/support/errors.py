"""The errors that jaxpricer raises. Each is a `ValueError`."""


class InputError(ValueError):
    """An argument or a file breaks a rule. The message names the field, its value and the rule.

    Example:
        >>> import jaxpricer as jp
        >>> jp.State(variance=-0.04, rate=0.05)
        Traceback (most recent call last):
        jaxpricer.support.errors.InputError: variance is -0.04, but must be finite and not negative
    """


class InfiniteMomentError(ValueError):
    """The expectation asked for does not exist under this model.

    With a large sigma, a high power of the price has no finite mean after some time. Squared log
    returns do not have that problem.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> try:
        ...     jp.fair_strike(model.replace(sigma=3, rho=0.5), state, jp.VarianceSwap(2, 1))
        ... except jp.InfiniteMomentError:
        ...     print("a simple return over two years has no second moment")
        a simple return over two years has no second moment
    """


class ResolutionError(ValueError):
    """The solver cannot reach its tolerance for these inputs, so it gives no number.

    The message says what to try, such as a simulation.

    Example:
        >>> import jaxpricer as jp
        >>> quarterly = jp.VolatilitySwap(maturity=1, observations=4)
        >>> try:
        ...     jp.fair_strike(*jp.paper_example(), quarterly)
        ... except jp.ResolutionError:
        ...     print("too few observations for the formula: use simulate_strike")
        too few observations for the formula: use simulate_strike
    """
