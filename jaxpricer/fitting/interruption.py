"""Stopping a fit with Ctrl-C, and keeping what it had found."""

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped `calibrate` after its first step. It holds the best model so far.

    Attributes:
        model: That model, which can serve as `initial` to go on.
        state: Its state on the last date.
        error: Its weighted root-mean-square error, perhaps on a sample of the quotes.

    Example:
        >>> import jaxpricer as jp
        >>> quotes = jp.Quotes(["1M", "6M", "1Y", "2Y"], [16.2, 20.6, 21.8, 23.4])
        >>> try:
        ...     model = jp.calibrate(quotes, regimes=1).model
        ... except jp.FitInterrupted as stopped:
        ...     model = stopped.model
    """

    def __init__(self, model: Model, state: State, error: float) -> None:
        super().__init__(model, state, error)
        self.model, self.state, self.error = model, state, error

    def __str__(self) -> str:
        return f"the fit was stopped at an error of {self.error:.4f}"
