"""Which options and futures a fit uses, and what each weighs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxpricer.dynamics.black import black_time_value
from jaxpricer.fitting.options.markets import (
    OPTIONS,
    REPLICATED,
    VIX_FUTURES,
    VIX_OPTIONS,
    Market,
    MarketQuotes,
    index_values,
    make_market,
    vix_values,
)
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.expiry import Expiry
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.market.options.symbols import INDICES
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import NON_NEGATIVE, check_type, one_number

Chains = Chain | Sequence[Chain] | None

MAX_DATES = 100

MARKET_WEIGHT = 10.0
"""A market's mean squared error counts in the loss as this many single quotes would."""

_HIGHEST_VIX = 200


@dataclass(frozen=True, kw_only=True)
class OptionSettings:
    """Filters and weights for a fit to options.

    On each date the loss is the sum of each market's mean squared error times its weight. A market
    with a weight of zero is still reported.

    Attributes:
        min_delta: The least size of an option's Black delta.
        min_days: The range of calendar days to expiry, with `max_days` and `vix_max_days`.
        replicated_weight: On the strikes that the index chain replicates.
    """

    min_delta: float = 0.02
    min_days: float = 7
    max_days: float = 730
    vix_max_days: float = 183
    vix_max_strike: float = 80
    option_weight: float = 1.0
    replicated_weight: float = 1.0
    vix_option_weight: float = 0.01
    vix_future_weight: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            one_number(field.name, getattr(self, field.name), NON_NEGATIVE)

    def covers(self, maturity: Any, is_vix: bool) -> Any:
        """Whether a time to expiry, to the nearest day, is in range."""
        days = np.round(CALENDAR_DAYS * maturity)
        return (days >= self.min_days) & (days <= (self.vix_max_days if is_vix else self.max_days))


class Listed(NamedTuple):
    """The markets' dates, and the quotes on each."""

    dates: list[Any]
    index_expiries: list[list[Expiry]]
    markets: list[Market]
    notes: list[str]


def select(
    options: Chains,
    vix_options: Chains,
    vix_futures: VixFutures | None,
    quote_dates: np.ndarray | None,
    settings: OptionSettings,
    rates_vary: bool,
) -> Listed:
    """Futures are used on the dates that have options, or else on those that have quotes.

    Args:
        rates_vary: The short rate depends on the regime, so a future differs from a forward.
    """
    check_type("settings", settings, OptionSettings)
    index, vix = _by_date("options", options, False), _by_date("vix_options", vix_options, True)
    futures = {}
    if vix_futures is not None:
        check_type("vix_futures", vix_futures, VixFutures)
        days = (
            [None] * len(vix_futures.values)
            if vix_futures.dates is None
            else vix_futures.dates.tolist()
        )
        futures = dict(zip(days, vix_futures.values, strict=True))
    quoted = {} if quote_dates is None else dict.fromkeys(quote_dates.tolist())
    dates = _align(index, vix, futures, quoted)
    markets: list[Market] = []
    for number, date in enumerate(dates):
        of_index = _index_rows(index.get(date, []), settings)
        of_vix = _smile_rows([e for e, _ in vix.get(date, [])], VIX_OPTIONS, settings)
        if vix_futures is not None and date in futures:
            of_futures = _future_rows(vix_futures.maturities, futures[date], settings)
        else:
            forwards = np.reshape([(e.maturity, e.forward) for e, _ in vix.get(date, [])], (-1, 2))
            of_futures = _future_rows(forwards[:, 0], forwards[:, 1], settings)
        apart = bool(rates_vary) and date in futures
        parts = [
            (index_values, of_index),
            (vix_values, of_vix + of_futures * (not apart)),
            (vix_values, of_futures * apart),
        ]
        markets += [
            make_market(pricer, number, _weighted(rows, settings)) for pricer, rows in parts if rows
        ]
    _check_each_is_used(markets, dates, options, vix_options, vix_futures)
    notes = [
        *_notes("Options", options),
        *_notes("VIX options", vix_options),
        *(vix_futures.notes if vix_futures else ()),
    ]
    if index or vix:
        notes.append(
            f"Options need a delta of {settings.min_delta:g}, and {settings.min_days:g} to "
            f"{settings.max_days:g} days (VIX: {settings.vix_max_days:g}). See --setting."
        )
    if vix and any(date not in futures for date in vix):
        notes.append("Where no futures are given, the VIX options' own forwards stand for them.")
    return Listed(dates, [[e for e, _ in index.get(date, [])] for date in dates], markets, notes)


def _chains(chains: Any) -> list[Chain]:
    return [] if chains is None else list(chains) if isinstance(chains, list | tuple) else [chains]


def _by_date(name: str, chains: Chains, is_vix: bool) -> dict[Any, list[tuple[Expiry, Any]]]:
    """Each date's expiries, with their replicated strikes."""
    by_date: dict[Any, list[tuple[Expiry, Any]]] = {}
    for chain in _chains(chains):
        check_type(name, chain, Chain)
        if twice := set(chain.dates) & set(by_date):
            raise InputError(
                f"{name} has two chains for {twice.pop() or 'no date'}. Read them as one"
            )
        is_index = chain.underlying in INDICES or chain.expiries[0].forward > _HIGHEST_VIX
        if is_vix and is_index:
            raise InputError(f"{name} is a chain on an index. Give it as options")
        if not is_vix and chain.underlying == "VIX":
            raise InputError(f"{name} is a chain on the VIX. Give it as vix_options")
        strikes = [None] * len(chain.expiries) if is_vix else chain.replicated
        for pair in zip(chain.expiries, strikes, strict=True):
            by_date.setdefault(pair[0].date, []).append(pair)
    if len(underlyings := {chain.underlying for chain in _chains(chains)} - {""}) > 1:
        raise InputError(f"{name} mixes chains on {' and '.join(sorted(underlyings))}")
    return by_date


def _align(
    index: dict[Any, Any], vix: dict[Any, Any], futures: dict[Any, Any], quoted: dict[Any, Any]
) -> list[Any]:
    """The markets' dates. A table without a date takes that of the others, if they have one."""
    known = {date for source in (index, vix, futures, quoted) for date in source} - {None}
    for source in (index, vix, futures):
        if None in source and known:
            if len(known) > 1:
                raise InputError(
                    "a table has no date, and the others have several. Set date (--date)"
                )
            source[min(known)] = source.pop(None)
    dates = {*index, *vix} or set(futures) & set(quoted or futures)
    named = {"options": index, "VIX options": vix, "VIX futures": futures}
    if (index and vix and not set(index) & set(vix)) or (futures and not dates & set(futures)):
        spans = (
            f"{name} from {min(s)} to {max(s)}"
            for name, s in (named | {"quotes": quoted}).items()
            if s
        )
        raise InputError(f"the markets share no date: {', '.join(spans)}")
    if len(dates) > MAX_DATES:
        raise InputError(
            f"options and futures are on {len(dates):,} dates; the limit is {MAX_DATES}. Choose "
            "some with between (--since, --until)"
        )
    return sorted(dates)


def _smile_rows(expiries: list[Expiry], kind: int, settings: OptionSettings) -> list[MarketQuotes]:
    found = []
    for expiry in expiries:
        x, totals = expiry.log_strikes, expiry.volatilities[1] * np.sqrt(expiry.maturity)
        deltas = ndtr(np.where(x < 0, -1, 1) * (totals / 2 - x / totals))
        kept = (deltas >= settings.min_delta) & settings.covers(
            expiry.maturity, kind == VIX_OPTIONS
        )
        if kind == VIX_OPTIONS:
            kept &= expiry.strikes <= settings.vix_max_strike
        terms = (kind, expiry.maturity, expiry.strikes, expiry.forward, black_time_value(totals, x))
        rows = MarketQuotes._make(np.broadcast_arrays(*terms, *100 * expiry.volatilities, 1.0))
        found += [rows.take(kept)] * bool(kept.any())
    return found


def _index_rows(pairs: list[tuple[Expiry, Any]], settings: OptionSettings) -> list[MarketQuotes]:
    strikes = [(e.maturity, r.strike) for e, r in pairs if r and settings.covers(e.maturity, False)]
    replicated = [_curve_rows(REPLICATED, *np.transpose(strikes))] if strikes else []
    return _smile_rows([expiry for expiry, _ in pairs], OPTIONS, settings) + replicated


def _future_rows(
    maturities: np.ndarray, prices: np.ndarray, settings: OptionSettings
) -> list[MarketQuotes]:
    kept = ~np.isnan(prices) & settings.covers(maturities, True)
    return [_curve_rows(VIX_FUTURES, maturities[kept], prices[kept])] * bool(kept.any())


def _curve_rows(kind: int, maturities: np.ndarray, values: np.ndarray) -> MarketQuotes:
    return MarketQuotes._make(
        np.broadcast_arrays(kind, maturities, *[np.nan] * 4, values, np.nan, 1.0)
    )


def _weighted(parts: list[MarketQuotes], settings: OptionSettings) -> MarketQuotes:
    rows = MarketQuotes._make(map(np.concatenate, zip(*parts, strict=True)))
    of_index = settings.option_weight, settings.replicated_weight
    weights = np.array([*of_index, settings.vix_option_weight, settings.vix_future_weight])
    return rows._replace(
        weight=MARKET_WEIGHT * weights[rows.kind] / np.bincount(rows.kind)[rows.kind]
    )


def _check_each_is_used(markets: list[Market], dates: list[Any], *given: Any) -> None:
    advice = "passes the filters. Change min_days, max_days or the others in settings"
    kinds = {kind for market in markets for kind in market.rows.kind}
    names = {OPTIONS: "index option", VIX_OPTIONS: "VIX option", VIX_FUTURES: "VIX future"}
    for (kind, name), source in zip(names.items(), given, strict=True):
        if source is not None and kind not in kinds:
            raise InputError(f"no {name} {advice}")
    weighed = {market.date for market in markets if market.rows.weight.any()}
    for number in set(range(len(dates))) - weighed:
        raise InputError(f"on {dates[number] or 'the one date'}, no quote with a weight {advice}")


def _notes(name: str, chains: Chains) -> Iterator[str]:
    for chain in _chains(chains)[-3:]:
        yield f"{name}: {chain.describe()}"
        yield from chain.notes
        yield from () if name == "VIX options" else chain.doubts
