"""Warnings that a fitted model's prices rest on something which its quotes barely see."""

from collections.abc import Collection, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import ndtr

from jaxpricer.contracts.variance_swap import VarianceSwap
from jaxpricer.dynamics.model import Model, as_log_contract, balanced_generator
from jaxpricer.dynamics.state import State
from jaxpricer.pricing.settings import CLOSED_FORM
from jaxpricer.pricing.strikes import fair_strike
from jaxpricer.support.clock import TRADING_DAYS

ONE_YEAR = VarianceSwap(1.0, TRADING_DAYS, "log")

_WIDEST_GAP = 0.5  # Volatility points between two strikes that should be close.
_RARE = 0.01  # Events a year.
_MOST_FROM_RARE = 0.1  # Of the year's expected variance.
_FARTHEST = 2.0  # The ratio, in volatility, at which a long-run level is far from the quotes.
_LONG_RUN = 30.0  # Years.

# The largest values at which the pricer's accuracy is tested.
_SUPPORTED = {
    "kappa": 50,
    "sigma": 5,
    "theta": 10,
    "alpha": 3,
    "eta": 0.3,
    "jumps.intensity": 50,
    "second_factor.kappa": 50,
    "second_factor.sigma": 10,
    "second_factor.theta": 1,
}
_FASTEST_EXIT, _MOST_REGIMES = 100, 10

# What would say more about the tail, for a fit that lacks each market.
_REMEDIES = {
    "options": "index options (--options)",
    "far_puts": "puts far out of the money",
    "vix_futures": "VIX futures (--vix-futures)",
    "vix_options": "VIX options (--vix-options)",
}


class _Amounts(NamedTuple):
    """Expected amounts over the coming years, with continuous sampling."""

    diffusion: float  # The integral of the variances.
    jumps: float  # Their number.


def tail_warnings(model: Model, state: State, markets: Collection[str]) -> Iterator[str]:
    """`markets` are the kinds of option quote that were fitted."""
    gap, share = swap_less_log_contract(model, state), rare_share(model, state)
    if abs(gap) > _WIDEST_GAP:
        yield (
            f"The one-year variance swap is {abs(gap):.1f} volatility points "
            f"{'above' if gap > 0 else 'below'} the log contract. Options pin down the log "
            "contract, and the gap rests on the size of the model's jumps."
        )
    if share > _MOST_FROM_RARE:
        yield (
            f"{share:.0%} of the one-year swap's variance comes from events rarer than one in a "
            "hundred years, which few quotes can see. The worth of a cap rests on them."
        )
    if abs(gap) > _WIDEST_GAP or share > _MOST_FROM_RARE:
        missing = [remedy for market, remedy in _REMEDIES.items() if market not in markets]
        quotes = ", ".join([*missing, "a traded variance swap of one year"])
        yield f"These quotes would help: {quotes}. price_range (--ranges) shows what is left open."


def level_warnings(model: Model, state: State, typical_quote: float) -> Iterator[str]:
    """`typical_quote` is a volatility in points, at the longest maturity that was fitted."""
    level = long_run_volatility(model, state)
    if not 1 / _FARTHEST <= level / typical_quote <= _FARTHEST:
        yield (
            f"The model's volatility heads for {level:.1f} in the long run, far from its quotes of "
            f"about {typical_quote:.1f}. Do not trust it for caps, VIX futures or longer swaps."
        )


def range_warnings(model: Model) -> Iterator[str]:
    found = {
        name: (np.max(attrgetter(name)(model)), most)
        for name, most in _SUPPORTED.items()
        if getattr(model, name.partition(".")[0]) is not None
    }
    exits = -np.diag(balanced_generator(model.generator))
    found["the rate of leaving a regime"] = exits.max(), _FASTEST_EXIT
    found["the number of regimes"] = model.regimes, _MOST_REGIMES
    for name, (value, most) in found.items():
        if value > most:
            yield (
                f"The model is outside the supported range: {name} is {value:.3g}, above {most:g}. "
                "Prices may be slow, or be refused."
            )


def chain_warnings(maturities: np.ndarray, misses: np.ndarray) -> Iterator[str]:
    """From one date's replicated strikes: the model's value of each, less the chain's."""
    near_a_year = misses[(np.abs(maturities - 1) <= 0.5) & ~np.isnan(misses)]
    # A few expiries have thin quotes and poor strikes, which the median passes over.
    if len(near_a_year) and abs(miss := np.median(near_a_year)) > _WIDEST_GAP:
        yield (
            f"Around one year, the model's log contract is {abs(miss):.1f} volatility points "
            f"{'above' if miss > 0 else 'below'} the market's. The model cannot meet all of these "
            "quotes at once, so mark swaps to the replicated strikes (value --quotes)."
        )


def swap_less_log_contract(model: Model, state: State) -> float:
    """What the jumps put between the one-year strikes, in volatility points."""
    if model.jumps is None:
        return 0.0
    swap, log_contract = (
        float(fair_strike(one, state, ONE_YEAR, CLOSED_FORM)) ** 0.5
        for one in (model, as_log_contract(model))
    )
    return swap - log_contract


def long_run_volatility(model: Model, state: State) -> float:
    """The root of the variance that is expected over a year far ahead, in volatility points."""
    generator, chances = balanced_generator(model.generator), state.probabilities(model)
    start, end = (
        np.array(_expected(model, state, generator, chances, years))
        for years in (_LONG_RUN, _LONG_RUN + 1)
    )
    diffusion, count = end - start
    square = 0 if model.jumps is None else model.jumps.mean**2 + model.jumps.volatility**2
    return float(100 * np.sqrt(max(diffusion + count * square, 0)))


def rare_share(model: Model, state: State) -> float:
    """The share of the year's expected variance that would go with its rare events.

    Those are the regimes with under a 1% chance of being seen in the year, and the largest jumps,
    as far as they come less than once in a hundred years.
    """
    generator, chances = balanced_generator(model.generator), state.probabilities(model)
    is_common = np.array([_chance_of(i, generator, chances) >= _RARE for i in range(len(chances))])
    whole = _expected(model, state, generator, chances)
    common_chances = chances * is_common / (chances @ is_common)
    common = _expected(model, state, balanced_generator(generator * is_common), common_chances)
    total, kept = whole.diffusion, common.diffusion
    if (jumps := model.jumps) is not None:
        square = jumps.mean**2 + jumps.volatility**2
        total += whole.jumps * square
        if common.jumps > _RARE:
            kept += common.jumps * (square - _largest_squares(model, _RARE / common.jumps))
    return float(1 - kept / total) if total > 0 else 0.0


def _chance_of(regime: int, generator: np.ndarray, chances: np.ndarray) -> float:
    """Of being in a regime at some time in the year. It is found by never leaving it."""
    staying = generator * (np.arange(len(chances)) != regime)[:, None]
    return float(chances @ expm(staying)[:, regime])


def _expected(
    model: Model, state: State, generator: np.ndarray, chances: np.ndarray, years: float = 1.0
) -> _Amounts:
    """The regimes' chances, the mean variances and both amounts obey one linear equation."""
    n, factors = model.regimes, model.variance_factors
    rates = np.zeros((n + len(factors) + 2,) * 2)  # From each row's quantity into each column's.
    rates[:n, :n] = generator
    for i, factor in enumerate(factors, n):
        rates[:n, i] = factor.kappa * factor.theta
        rates[i, [i, -2]] = -factor.kappa, 1
    if model.jumps is not None:
        rates[:n, -1] = model.jumps.intensity
    today = np.concatenate([chances, state.factors(model)[:-1], [0, 0]])
    return _Amounts(*(today @ expm(years * rates))[-2:])


def _largest_squares(model: Model, share: float) -> float:
    """E[jump^2; |jump| > size], for the size that this share of the jumps exceeds."""
    assert model.jumps is not None
    mean, deviation = model.jumps.mean, max(model.jumps.volatility, 1e-9)
    means = np.array([mean, -mean])  # Of the jump and of its mirror image, for the two tails.
    farthest = abs(mean) + 40 * deviation
    size = brentq(lambda size: ndtr((means - size) / deviation).sum() - share, 0, farthest)
    z = (means - size) / deviation
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.sum((mean**2 + deviation**2) * ndtr(z) + deviation * (means + size) * density))
