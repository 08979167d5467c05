"""Which dates, chains and futures a fit uses."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxpricer.fitting.options.markets import (
    OPTIONS,
    VIX_FUTURES,
    VIX_OPTIONS,
    Market,
    index_values,
    make_market,
    vix_values,
)
from jaxpricer.fitting.options.rows import (
    forward_rows,
    future_rows,
    index_rows,
    smile_rows,
    weighted,
)
from jaxpricer.fitting.options.settings import OptionSettings
from jaxpricer.market.options.chain import Chain
from jaxpricer.market.options.futures import VixFutures
from jaxpricer.market.options.model_time import TimedExpiry, future_years, timed_expiries
from jaxpricer.market.options.symbols import INDICES
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_type

Chains = Chain | Sequence[Chain] | None

MAX_DATES = 100

_HIGHEST_VIX = 200


class Listed(NamedTuple):
    """The markets' dates, and the quotes on each."""

    dates: list[Any]
    index_expiries: list[list[TimedExpiry]]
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
    index, index_clocks = _by_date("options", options, settings)
    vix, vix_clocks = _by_date("vix_options", vix_options, settings)
    futures = {}
    if vix_futures is not None:
        check_type("vix_futures", vix_futures, VixFutures)
        count, dated = len(vix_futures.values), vix_futures.dates
        days = [None] * count if dated is None else dated.tolist()
        futures = dict(zip(days, vix_futures.values, strict=True))
    quoted = {} if quote_dates is None else dict.fromkeys(quote_dates.tolist())
    dates = _align(index, vix, futures, quoted)
    markets: list[Market] = []
    for number, date in enumerate(dates):
        on_index, on_vix = index.get(date, []), vix.get(date, [])
        of_index, of_vix = index_rows(on_index, settings), smile_rows(on_vix, VIX_OPTIONS, settings)
        if vix_futures is not None and date in futures:
            kept = ~np.isnan(futures[date]) & settings.covers(vix_futures.maturities, is_vix=True)
            maturities = vix_futures.maturities[kept]
            years = future_years(maturities, on_vix or on_index)
            of_futures = future_rows(maturities, years, futures[date][kept])
        else:
            of_futures = forward_rows(on_vix)
        parts = [(index_values, of_index), (vix_values, of_vix + of_futures)]
        if rates_vary and date in futures:
            parts = [(index_values, of_index), (vix_values, of_vix), (vix_values, of_futures)]
        markets += [
            make_market(pricer, number, weighted(rows, settings)) for pricer, rows in parts if rows
        ]
    _check_each_is_used(markets, dates, options, vix_options, vix_futures)
    notes = [*_notes("Options", options), *_notes("VIX options", vix_options)]
    notes += vix_futures.notes if vix_futures else ()
    if index or vix:
        notes.append(
            f"An option is fitted if its delta is at least {settings.min_delta:g} and it has "
            f"{settings.min_days:g} to {settings.max_days:g} days left (for the VIX, at most "
            f"{settings.vix_max_days:g}). To change that, give settings (--setting)."
        )
    if vix and any(date not in futures for date in vix):
        notes.append("Where no futures are given, the VIX options' own forwards stand for them.")
    notes += dict.fromkeys(index_clocks + vix_clocks)
    return Listed(dates, [index.get(date, []) for date in dates], markets, notes)


def _chains(chains: Any) -> list[Chain]:
    return [] if chains is None else list(chains) if isinstance(chains, list | tuple) else [chains]


def _by_date(
    name: str, chains: Chains, settings: OptionSettings
) -> tuple[dict[Any, list[TimedExpiry]], list[str]]:
    """Each date's expiries that are in range, and a note on each chain's clock."""
    by_date: dict[Any, list[TimedExpiry]] = {}
    is_vix, notes = name == "vix_options", []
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
        timed, note = timed_expiries(chain, partial(settings.covers, is_vix=is_vix), not is_vix)
        by_date |= {date: [one for one in timed if one.expiry.date == date] for date in chain.dates}
        notes.append(note)
    if len(underlyings := {chain.underlying for chain in _chains(chains)} - {""}) > 1:
        raise InputError(f"{name} mixes chains on {' and '.join(sorted(underlyings))}")
    return by_date, notes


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
    named = {"options": index, "VIX options": vix, "VIX futures": futures, "quotes": quoted}
    if (index and vix and not set(index) & set(vix)) or (futures and not dates & set(futures)):
        spans = (f"{name} from {min(days)} to {max(days)}" for name, days in named.items() if days)
        raise InputError(f"the markets share no date: {', '.join(spans)}")
    if len(dates) > MAX_DATES:
        raise InputError(
            f"options and futures are on {len(dates):,} dates; the limit is {MAX_DATES}. Choose "
            "some with between (--since, --until)"
        )
    return sorted(dates)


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
