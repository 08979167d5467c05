"""Options on the price and on the VIX, by Fourier inversion of the sweep.

In reading order:

    prices      `option_price` and `vix_future`
    europeans   Lewis's integral for calls and puts
    vix         the same for the square root that the VIX is
    payoff      what those two must tell the inversion
    inversion   evaluates their integrals, for a whole surface at once
    smiles      turns prices into implied volatilities, for reports and plots
"""

# Importing a module registers its formulas.
from jaxpricer.pricing.options import europeans, vix  # noqa: F401
from jaxpricer.pricing.options.prices import option_price, vix_future

__all__ = ["option_price", "vix_future"]
