"""A second variance, an optional part of the model."""

from dataclasses import dataclass

from jaxpricer.dynamics.layout import check_numbers
from jaxpricer.support.records import Record
from jaxpricer.support.validation import Numbers, as_numbers


@dataclass(frozen=True, eq=False)
class VarianceFactor(Record):
    """A second variance w, which adds to the model's first.

    It is a Heston variance, independent of the regime, the rate and the first variance::

        dw = kappa (theta - w) dt + sigma sqrt(w) dZ
        dS / S gains sqrt(w) dB,      dB dZ = rho dt

    It goes in `Model.second_factor`, and today's w in `State.second_variance`.

    Args:
        kappa: Its speed of reversion, per year.
        theta: Its long-run level, as a decimal variance.
        sigma: Its volatility. Fits to index options often give 3 or more.
        rho: Its correlation with the price.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> factor = jp.VarianceFactor(kappa=4.0, theta=0.035, sigma=3.5, rho=-0.97)
        >>> model, state = model.replace(second_factor=factor), state.replace(second_variance=0.004)
        >>> model.second_factor.sigma, state.second_variance
        (3.5, 0.004)
    """

    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers

    leaf_names = ("kappa", "theta", "sigma", "rho")

    def __post_init__(self) -> None:
        for name in self.leaf_names:
            self.set_fields(**{name: as_numbers(f"second_factor.{name}", getattr(self, name))})
        self.check()

    def check(self) -> None:
        check_numbers(self, "second_factor")
