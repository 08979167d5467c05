"""Quotes, yields and the user's choices, laid out as arrays by date."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxpricer.dynamics.model import Model
from jaxpricer.fitting.states import Day
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.pricing.dispatch import PricingState
from jaxpricer.reading.cells import is_missing
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import NON_NEGATIVE, as_date, check_choice, spread_to

STATE_PARTS = ("variance", "rate", "regime")

_RATE_WITHOUT_YIELDS = 0.03


def aligned_yields(quotes: Quotes, yields: Yields | None) -> np.ndarray:
    """The yields on each quote date, NaN where there are none."""
    if yields is None:
        return np.zeros((len(quotes.values), 0))
    if quotes.dates is None or yields.dates is None:
        if len(quotes.values) != len(yields.values):
            raise InputError(
                f"there are {len(quotes.values)} curves of quotes and {len(yields.values)} of "
                "yields, and no dates to match them by. Set date (--date)"
            )
        return yields.values
    aligned = yields.to_frame().reindex(quotes.dates).to_numpy()
    if np.isnan(aligned).all():
        raise InputError(
            f"no date has both quotes ({quotes.dates[0]} to {quotes.dates[-1]}) and yields "
            f"({yields.dates[0]} to {yields.dates[-1]})"
        )
    return aligned


def regime_labels(quotes: Quotes, labels: Any, names: Any) -> tuple[np.ndarray, Any]:
    """Each date's regime as an index, and the regimes' names if the labels are names."""
    if labels is None:
        labels = quotes.labels
    elif hasattr(labels, "items") and quotes.dates is not None and not _is_counted(labels):
        by_date = {as_date("a label's date", day): label for day, label in labels.items()}
        labels = [by_date.get(day, "") for day in quotes.dates.tolist()]
    if labels is None:
        raise InputError("assignment is 'labels', but neither labels nor a regime column is given")
    texts = [str(label) for label in np.ravel(labels).tolist()]
    if len(texts) != len(quotes.values):
        raise InputError(f"there are {len(texts)} labels for {len(quotes.values)} dates")
    for i, text in enumerate(texts):
        if is_missing(text):
            raise InputError(
                f"the regime label for {i if quotes.dates is None else quotes.dates[i]} is missing"
            )
    # A column of indices that had a gap comes back from pandas as 0.0, 1.0 and so on.
    if all(re.fullmatch(r"\d+(\.0+)?", text) and text not in (names or ()) for text in texts):
        texts = [text.partition(".")[0] for text in texts]
        if not set(texts) & set(names or ()):
            return np.array(texts).astype(int), names
    names = names or sorted(set(texts))
    for text in set(texts):
        check_choice("a regime label", text, names)
    return np.array([list(names).index(text) for text in texts]), names


def _is_counted(labels: Any) -> bool:
    """Whether a Series is indexed by position, and so not by date."""
    return all(isinstance(key, int | np.integer) for key, _ in labels.items())


def default_start(
    quotes: Quotes, yields: np.ndarray, regimes: int, labels: np.ndarray | None
) -> Model:
    """A starting model, with each regime's theta and beta spread around the longest quotes.

    With labels, a regime's level is the median over its own dates. Levels are rounded to a
    quarter of a doubling, so that bumping a quote does not move the start, and with it the pull.
    """

    def levels(by_date: np.ndarray, spread: float) -> np.ndarray:
        centre = np.nanmedian(by_date)
        guesses = (
            centre * spread ** np.linspace(-1, 1, regimes) if regimes > 1 else np.array([centre])
        )
        for regime in () if labels is None else np.unique(labels[~np.isnan(by_date)]):
            guesses[regime] = np.nanmedian(by_date[labels == regime])
        return 2 ** (np.round(4 * np.log2(np.maximum(guesses, 0.002))) / 4)

    long_rates = _first_present(yields[:, ::-1]) / 100 if yields.size else None
    return Model(
        kappa=3.0,
        theta=levels((_first_present(quotes.values[:, ::-1]) / 100) ** 2, spread=2.5),
        sigma=0.5,
        rho=-0.7,
        alpha=0.5,
        beta=[_RATE_WITHOUT_YIELDS] * regimes
        if long_rates is None
        else levels(long_rates, 1 / 1.5),
        eta=0.05,
        generator=(1 - regimes * np.eye(regimes)) / max(regimes - 1, 1),
    )


def make_days(
    quotes: Quotes,
    yields: np.ndarray,
    regimes: int,
    weights: np.ndarray,
    yield_weight: float,
    labels: np.ndarray | None,
    state: PricingState | None,
    hold: Collection[str],
) -> Day:
    """Every date's quotes, weights and starting state, and which parts of the state may move.

    Without `state`, variance starts at the shortest strike squared, the rate at the shortest
    yield, and the regimes as equally likely.
    """
    count = len(quotes.values)
    # Each date lists only the swaps quoted on it, so fixed expiries do not widen the arrays.
    present = ~np.isnan(quotes.values)
    swaps = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
    quoted = np.hstack([np.take_along_axis(quotes.values, swaps, axis=1), yields])
    weights = np.hstack(
        [np.take_along_axis(weights, swaps, axis=1), np.full(yields.shape, yield_weight)]
    )

    has_yields = ~np.isnan(yields).all(axis=1) & (yield_weight > 0)
    anchor = np.full((count, 2 + regimes), 1 / regimes)
    anchor[:, 0], anchor[:, 1] = (quoted[:, 0] / 100) ** 2, _RATE_WITHOUT_YIELDS
    if has_yields.any():
        short = np.maximum(_first_present(yields)[has_yields] / 100, 0)
        anchor[:, 1] = np.interp(np.arange(count), np.flatnonzero(has_yields), short)
    if state is not None:
        anchor[:] = [state.variance, state.rate, *state.probabilities]
    if labels is not None:
        anchor[:, 2:] = np.eye(regimes)[labels]

    movable = np.ones(anchor.shape, bool)
    movable[:, 0] = "variance" not in hold
    movable[:, 1] = has_yields & ("rate" not in hold)
    movable[:, 2:] = "regime" not in hold and labels is None and regimes > 1
    scale = np.where(np.isnan(quoted), 0, np.sqrt(weights))
    return Day(swaps, np.nan_to_num(quoted), scale, anchor, movable)


def quote_weights(quotes: Quotes, weights: Any) -> np.ndarray:
    """The weight on each quote's squared error: as given, or 1 / spread^2, or 1.

    They are scaled to a mean of one, so that the loss stays in squared volatility points.
    """
    present = ~np.isnan(quotes.values)
    if weights is None:
        weights = 1.0 if quotes.spreads is None else 1 / np.where(present, quotes.spreads, 1) ** 2
    weights = np.where(present, spread_to("weights", weights, present.shape), 0)
    NON_NEGATIVE.check("weights", weights)
    if not (weights > 0).any(axis=1).all():
        raise InputError("weights must leave every date with at least one quote")
    return weights / weights[present].mean()


def _first_present(values: np.ndarray) -> np.ndarray:
    return values[np.arange(len(values)), np.argmax(~np.isnan(values), axis=1)]
