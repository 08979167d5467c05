"""Which quotes of each expiry enter a fit, and what each weighs."""

import numpy as np
from scipy.special import ndtr

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.fitting.options.markets import (
    FAR_PUTS,
    OPTIONS,
    REPLICATED,
    VIX_FUTURES,
    VIX_OPTIONS,
    MarketQuotes,
)
from jaxpricer.fitting.options.settings import MARKET_WEIGHT, OptionSettings
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.model_time import TimedExpiry
from jaxpricer.market.options.replication import Replicated
from jaxpricer.support.validation import Numbers

_FAR_PUTS = 4  # In each expiry.
_VIX_SCALE = 20  # A good fit misses the VIX's volatilities by about this many times the index's.


def index_rows(expiries: list[TimedExpiry], settings: OptionSettings) -> list[MarketQuotes]:
    """The smiles; and for each expiry that replicates a strike, that strike and its far puts."""
    found = smile_rows(expiries, OPTIONS, settings)
    for timed in expiries:
        if timed.replicated is not None:
            found.append(_replicated_row(timed, timed.replicated, settings))
            found += _far_put_rows(timed, timed.replicated.strike, settings)
    return found


def smile_rows(
    expiries: list[TimedExpiry], kind: int, settings: OptionSettings
) -> list[MarketQuotes]:
    found = []
    for timed in expiries:
        kept = _deltas(timed.expiry) >= settings.min_delta
        if kind == VIX_OPTIONS:
            kept &= timed.expiry.strikes <= settings.vix_max_strike
        if kept.any():
            found.append(_option_rows(timed, kind, settings).take(kept))
    return found


def future_rows(
    maturities: np.ndarray, years: np.ndarray, prices: np.ndarray
) -> list[MarketQuotes]:
    rows = _rows(kind=VIX_FUTURES, maturity=maturities, years=years, quoted=prices).take(years > 0)
    return [rows] if len(rows.kind) else []


def forward_rows(expiries: list[TimedExpiry]) -> list[MarketQuotes]:
    """A VIX chain's forwards, in place of futures."""
    forwards = [(e.expiry.maturity, e.years, e.expiry.forward) for e in expiries]
    return future_rows(*np.reshape(forwards, (-1, 3)).T)


def weighted(parts: list[MarketQuotes], settings: OptionSettings) -> MarketQuotes:
    """Join the rows, and scale their weights so that each kind counts by its mean squared error."""
    rows = MarketQuotes._make(map(np.concatenate, zip(*parts, strict=True)))
    of_index = settings.option_weight, settings.replicated_weight
    of_vix = settings.vix_option_weight, settings.vix_future_weight
    shares = np.array([*of_index, *of_vix, settings.far_put_weight * settings.replicated_weight])
    totals = np.bincount(rows.kind, rows.weight, len(shares))
    # The far puts' errors are changes in the replicated strikes, so their mean is over those.
    totals[FAR_PUTS] = np.count_nonzero(rows.kind == REPLICATED)
    return rows._replace(weight=MARKET_WEIGHT * shares[rows.kind] * rows.weight / totals[rows.kind])


def _replicated_row(
    timed: TimedExpiry, found: Replicated, settings: OptionSettings
) -> MarketQuotes:
    """Its leeway is what the tails add to the strike, since no quote shows them."""
    return _rows(
        kind=REPLICATED,
        maturity=timed.expiry.maturity,
        years=timed.years,
        quoted=found.strike,
        weight=_firmness(found.ask - found.bid, settings),
        leeway=found.strike * (found.low_tail + found.high_tail) / 2,
    )


def _far_put_rows(
    timed: TimedExpiry, replicated: float, settings: OptionSettings
) -> list[MarketQuotes]:
    """A few puts from the lowest bid up to `min_delta`, each standing for those nearest to it.

    The replicated strike fixes only the sum of the strip, and these say where its variance lies.
    A put's weight is the square of the change in that strike for one point in their volatilities.
    """
    expiry = timed.expiry
    usable = np.flatnonzero(expiry.usable)
    x, totals = expiry.log_strikes[usable], _total_volatilities(expiry)[usable]
    is_far = (x < 0) & (_deltas(expiry)[usable] < settings.min_delta)
    if not is_far.any() or not settings.far_put_weight * settings.replicated_weight:
        return []
    # The strip is strike^2 T = 2 int put / K^2 dK. A put's vega is K density(d2) sqrt(T).
    densities = np.exp(-((x / totals + totals / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
    slopes = densities * np.gradient(x) / (replicated / 100 * np.sqrt(expiry.maturity))

    far = x[is_far]
    targets = np.linspace(far[0], far[-1], _FAR_PUTS + 1)[:-1]
    picked = np.unique(np.argmin(np.abs(far - targets[:, None]), axis=1))
    nearest = np.argmin(np.abs(far[:, None] - far[picked]), axis=1)
    rows = _option_rows(timed, FAR_PUTS, settings).take(usable[is_far][picked])
    effects = np.bincount(nearest, slopes[is_far])
    # The spread is judged as the error is, by what it adds to the loss.
    spreads = np.sqrt(settings.far_put_weight) * effects * (rows.ask - rows.bid)
    return [rows._replace(weight=effects**2 * _firmness(spreads, settings))]


def _option_rows(timed: TimedExpiry, kind: int, settings: OptionSettings) -> MarketQuotes:
    """One for each strike, usable or not."""
    expiry = timed.expiry
    bid, mid, ask = 100 * expiry.volatilities
    return _rows(
        kind=kind,
        maturity=expiry.maturity,
        years=timed.years,
        strike=expiry.strikes,
        forward=expiry.forward,
        time_value=black_time_value(_total_volatilities(expiry), expiry.log_strikes),
        bid=bid,
        quoted=mid,
        ask=ask,
        weight=_firmness((ask - bid) / (_VIX_SCALE if kind == VIX_OPTIONS else 1), settings),
    )


def _rows(weight: Numbers = 1.0, leeway: Numbers = 0.0, **given: Numbers) -> MarketQuotes:
    """From fields that broadcast. Those left out are NaN."""
    given |= {"weight": weight, "leeway": leeway}
    fields = (np.atleast_1d(given.get(name, np.nan)) for name in MarketQuotes._fields)
    return MarketQuotes._make(np.broadcast_arrays(*fields))


def _firmness(spread: Numbers, settings: OptionSettings) -> Numbers:
    """A weight near 1 for a tight quote, whose error is the model's own misfit.

    In a wide quote the mid's noise is the larger part, so the weight falls as 1 / spread^2. The two
    are equal near a spread of 1 point: an even draw from it errs by 0.29, as a good fit does.
    """
    return 1 / (1 + (np.nan_to_num(spread) / (settings.wide_spread or np.inf)) ** 2)


def _total_volatilities(expiry: Expiry) -> np.ndarray:
    return expiry.volatilities[1] * np.sqrt(expiry.maturity)


def _deltas(expiry: Expiry) -> np.ndarray:
    """The size of Black's delta, on the out-of-the-money side."""
    x, totals = expiry.log_strikes, _total_volatilities(expiry)
    return ndtr(np.where(x < 0, -1, 1) * (totals / 2 - x / totals))
