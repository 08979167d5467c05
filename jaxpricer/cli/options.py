"""`option` and `vix`: options and futures under one model."""

from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli import flags
from jaxpricer.cli.flags import Texts, flag
from jaxpricer.cli.market import (
    StateFlags,
    describe_market,
    describe_regime,
    greeks_as_dict,
    load_market,
    market_as_dict,
)
from jaxpricer.cli.runtime import check_picture, saved_figure, show, small_job, to_json
from jaxpricer.cli.waiting import progress_bar
from jaxpricer.support.errors import InputError
from jaxpricer.support.reports import ReportTable

_LISTS = "Repeat it, or list several with commas."


@dataclass(frozen=True)
class OptionFlags:
    strike: Annotated[Texts, flag(f"In the underlying's units. {_LISTS}", metavar="K")] = None
    maturity: Annotated[Texts, flag(f"Years to expiry. {_LISTS}", metavar="YEARS")] = None
    kind: Annotated[str, flag("call or put.")] = "call"
    greeks: Annotated[bool, flag("Add the derivative to every input.", "--greeks")] = False
    paths: Annotated[int | None, flag("Check against this many simulated paths.")] = None
    seed: flags.Seed = 0
    plot: Annotated[Path | None, flag("Save the smiles as a picture, such as smile.png.")] = None
    rtol: flags.Rtol = 1e-6


_FORMATS = {
    "maturity": ".6g",
    "strike": ".8g",
    "price": ".5f",
    "implied_volatility": ".2f",
    "simulated": ".5f",
    "standard_error": ".5f",
}


def option(
    model_file: flags.ModelFile = None,
    *,
    spot: Annotated[float, flag("Today's price.")] = 100.0,
    asked: OptionFlags,
    state_flags: StateFlags,
    json: flags.Json = False,
) -> None:
    """Price European options. By default, one year at the spot."""
    if asked.plot:
        check_picture(asked.plot, model_file)
    market = load_market(model_file, state_flags)
    years = _numbers("maturity", asked.maturity) or [1.0]
    strikes = _numbers("strike", asked.strike) or [spot]
    options = jp.EuropeanOption(*_grid(strikes, years), asked.kind)
    # A sweep serves all of an expiry's strikes, so the expiries measure the work.
    with small_job(len(years) <= 2):
        rows = _price(market, options, spot, asked)
    if asked.plot:
        with saved_figure(asked.plot) as (ax,):
            jp.plots.smile(*market, years, ax, spot)
    if json:
        found = {"spot": spot, "kind": asked.kind, "options": _plain(rows)}
        show(to_json(market_as_dict(*market) | found))
    else:
        _show(f"European {asked.kind}s on a spot of {spot:g}", rows)
        show(f"{describe_market(model_file, *market)}\n{describe_regime(*market)}")


def vix(
    model_file: flags.ModelFile = None,
    *,
    asked: OptionFlags,
    state_flags: StateFlags,
    json: flags.Json = False,
) -> None:
    """Print today's VIX and its futures, by default at 1, 3 and 6 months. --strike adds options."""
    if asked.plot:
        check_picture(asked.plot, model_file)
    market = load_market(model_file, state_flags)
    years = _numbers("maturity", asked.maturity) or [1 / 12, 0.25, 0.5]
    options = jp.VixOption(*_grid(_numbers("strike", asked.strike), years), asked.kind)
    today = float(jp.vix_future(*market, 0.0, jp.Numerics("closed_form", asked.rtol)))
    futures = _price(market, jp.VixFuture(years), None, asked)
    rows = _price(market, options, None, asked) if asked.strike else []
    if asked.plot:
        with saved_figure(asked.plot) as (ax,):
            jp.plots.vix_smile(*market, years, ax)
    if json:
        found = {"vix": today, "futures": _plain(futures), "kind": asked.kind}
        show(to_json(market_as_dict(*market) | found | {"options": _plain(rows)}))
        return
    _show(f"VIX futures. Today's VIX is {today:.4f}", futures)
    if rows:
        _show(f"VIX {asked.kind}s", rows)
    show(f"{describe_market(model_file, *market)}\n{describe_regime(*market)}")


def _numbers(name: str, texts: Texts) -> list[float]:
    parts = [part.strip() for text in texts or () for part in text.split(",")]
    try:
        numbers = list(map(float, parts))
    except ValueError:
        raise InputError(f"--{name} is {','.join(parts)!r}, but must list numbers") from None
    if any(part[:1] == "0" and part[1:2].isdigit() for part in parts):
        raise InputError(f"--{name} is {','.join(parts)!r}, but commas must separate numbers")
    return numbers


def _grid(strikes: list[float], years: list[float]) -> tuple[list[float], list[float]]:
    return strikes * len(years), [maturity for maturity in years for _ in strikes]


def _price(
    market: tuple["jp.Model", "jp.State"], contracts: Any, spot: float | None, asked: OptionFlags
) -> list[dict[str, Any]]:
    """One row for each contract."""
    import jax

    from jaxpricer.pricing.options.smiles import model_smile
    from jaxpricer.pricing.sensitivities import prepared_greeks

    numerics = jp.Numerics("closed_form", asked.rtol)
    columns: dict[str, Any] = {"maturity": contracts.maturity}
    if asked.greeks:  # They compile while the prices are found.
        prepared_greeks(*market, contracts, numerics, order=1, spot=spot)
    if isinstance(contracts, jp.VixFuture):
        columns["price"] = jp.vix_future(*market, contracts.maturity, numerics).tolist()
    else:
        price, _, volatility = model_smile(*market, contracts, spot, numerics)
        columns |= {"strike": contracts.strike, "price": price, "implied_volatility": volatility}
    if asked.paths is not None:
        with progress_bar("simulating") as update:
            check = jp.simulate_price(
                *market, contracts, asked.paths, asked.seed, spot=spot, progress=update
            )
        columns |= {"simulated": check.value, "standard_error": check.standard_error}
    if asked.greeks:
        batch = jp.greeks(*market, contracts, numerics, spot=spot)
        count = len(contracts.maturity)
        columns["greeks"] = [jax.tree.map(itemgetter(i), batch) for i in range(count)]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [
        row | {"greeks": greeks_as_dict(row["greeks"])} if "greeks" in row else row for row in rows
    ]


def _show(title: str, rows: list[dict[str, Any]]) -> None:
    names = [name for name in _FORMATS if name in rows[0]]
    cells = [[format(row[n], _FORMATS[n]).replace("nan", "") for n in names] for row in rows]
    notes = ["A price too near its bound to tell a volatility has none."] * any(
        "" in row for row in cells
    )
    show(ReportTable(title, [n.replace("_", " ") for n in names], "r" * len(names), cells, notes))
    for row in rows:
        if "greeks" in row:
            terms = [f"{name} {row[name]:g}" for name in ("maturity", "strike") if name in row]
            show(", ".join(terms))
            show(row["greeks"])
