"""QuantLib's prices under one regime and constant rates."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2024)


def quantlib_pricer(parameters, variance, spot, strikes, days, tolerance=None):
    """A function that prices the calls anew. Without a tolerance, on QuantLib's default nodes."""
    ql.Settings.instance().evaluationDate = TODAY
    terms = _heston_terms(parameters, variance, spot)
    accuracy = () if tolerance is None else (tolerance, 1_000_000)
    if jumps := parameters.get("jumps"):
        engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms, *jumps.values())), *accuracy)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*terms)), *accuracy)
    pairs = np.broadcast(strikes, days)
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, float(k)), ql.EuropeanExercise(TODAY + int(n))
        )
        for k, n in pairs
    ]

    def prices():
        for option in options:
            option.setPricingEngine(engine)
        return np.reshape([option.NPV() for option in options], pairs.shape)

    return prices


def quantlib_forward_start(parameters, variance, moneyness, reset_days, days):
    """A call on a spot of 1, whose strike is set to `moneyness` times the price at the reset."""
    ql.Settings.instance().evaluationDate = TODAY
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Call, 0.0), ql.EuropeanExercise(TODAY + days)
    option = ql.ForwardVanillaOption(moneyness, TODAY + reset_days, payoff, expiry)
    process = ql.HestonProcess(*_heston_terms(parameters, variance, 1.0))
    option.setPricingEngine(ql.AnalyticHestonForwardEuropeanEngine(process))
    return option.NPV()


def _heston_terms(parameters, variance, spot):
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))
        for rate in (parameters["beta"][0], parameters.get("dividend_yield", 0.0))
    ]
    kappa, (theta,), sigma, rho = (parameters[n] for n in ("kappa", "theta", "sigma", "rho"))
    return *curves, ql.QuoteHandle(ql.SimpleQuote(spot)), variance, kappa, theta, sigma, rho
