"""The errors that jaxpricer raises. Each is a `ValueError`."""


class InputError(ValueError):
    """An argument or a file breaks a rule. The message names the field, its value and the rule."""


class InfiniteMomentError(ValueError):
    """The expectation asked for does not exist under this model."""


class ResolutionError(ValueError):
    """The solver cannot reach its tolerance for these inputs, so it gives no number."""
