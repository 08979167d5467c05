"""The flags that say how to read files, in one group for each reader."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli.flags import Files, Texts, flag
from jaxpricer.support.clock import DEFAULT_CALENDAR
from jaxpricer.support.errors import InputError

CHAIN_UNITS = "vol or vol_points, if bids and asks are volatilities; or coin."

file_flag = partial(flag, rich_help_panel="Reading files", show_default=False)
chain_flag = partial(flag, rich_help_panel="Reading option chains", show_default=False)

Sheet = Annotated[
    Texts, file_flag("The sheet to read in each workbook that has it; may be repeated.")
]
YieldSheet = Annotated[str | None, file_flag("The yields' sheet, in place of --sheet.")]
Without = Annotated[Texts, file_flag("An expiry or a tenor to leave out; may be repeated.")]
Override = Annotated[Texts, file_flag("Your own strike, such as 2024-06-21=19.5; may be repeated.")]
ChainCalendar = Annotated[str | None, chain_flag("Such as XEUR, or 24/7 for weekend quotes.")]
FutureColumn = Annotated[str | None, file_flag("The heading of the futures' prices.")]


class Sheets:
    """Shares out the names given to --sheet among a command's input files."""

    def __init__(self, wanted: Texts, *inputs: Path | None) -> None:
        from jaxpricer.reading.workbooks import sheet_names
        from jaxpricer.support.validation import check_choice

        self.wanted = wanted or []
        self.names = {path: sheet_names(path) for path in inputs if path and wanted}
        known = dict.fromkeys(name for names in self.names.values() for name in names)
        for name in self.wanted if known else ():
            check_choice("--sheet", name, known)

    def of(self, paths: Sequence[Path] | None) -> str | None:
        """The first of the names that any of these files has."""
        known = {name for path in paths or () for name in self.names.get(path, ())}
        return next((name for name in self.wanted if name in known), None)


@dataclass(frozen=True)
class TableFlags:
    """How every file of a command spells its cells. The fields are keywords of each reader."""

    dayfirst: Annotated[
        bool | None, file_flag("How to read a date such as 01/02/2020.", "--dayfirst/--monthfirst")
    ] = None
    yearfirst: Annotated[
        bool | None, file_flag("Whether 20/01/17 is yy/mm/dd.", "--yearfirst/--yearlast")
    ] = None
    decimal: Annotated[str | None, file_flag("The decimal mark, '.' or ','.")] = None
    encoding: Annotated[str | None, file_flag("For text that is not Unicode, such as cp1250.")] = (
        None
    )


@dataclass(frozen=True)
class QuoteFlags:
    units: Annotated[str | None, file_flag("vol_points, vol, variance_points or variance.")] = None
    tenors: Annotated[str | None, file_flag("Each column's maturity, such as 1M,3M,1Y.")] = None
    column: Annotated[Texts, file_flag("The heading of a column of quotes; may be repeated.")] = (
        None
    )
    returns: Annotated[str, file_flag("What the quotes are on: log (default) or simple.")] = "log"
    calendar: Annotated[str, file_flag("Counts sessions to a quote's expiry. By default XNYS.")] = (
        "XNYS"
    )
    without: Without = None
    override: Override = None

    @property
    def chosen_calendar(self) -> str | None:
        """For a chain, which finds its own unless another than the default is given."""
        return None if self.calendar == DEFAULT_CALENDAR else self.calendar

    def read(self, paths: Files, **others: Any) -> "jp.Quotes | None":
        keywords: dict[str, Any] = vars(self) | {"column": self.column or None} | others
        without, override = keywords.pop("without"), keywords.pop("override")
        if not paths:
            if without or override:
                raise InputError("--without or --override is given, but no file of quotes")
            return None
        return replace(self, without=without, override=override).amended(
            jp.read_quotes(paths, **keywords)
        )

    def amended(self, quotes: "jp.Quotes") -> "jp.Quotes":
        return overridden(quotes.without(*self.without) if self.without else quotes, self.override)


def overridden(quotes: "jp.Quotes", texts: Texts) -> "jp.Quotes":
    strikes = {}
    for text in texts or ():
        name, _, strike = text.partition("=")
        try:
            strikes[name] = float(strike)
        except ValueError:
            raise InputError(
                f"--override is {text!r}, but must look like 2024-06-21=19.5"
            ) from None
    return quotes.override(strikes) if strikes else quotes


@dataclass(frozen=True)
class YieldFlags:
    yield_units: Annotated[str | None, file_flag("percent, decimal or basis_points.")] = None
    yield_kind: Annotated[str | None, file_flag("par or zero.")] = None
    yield_tenors: Annotated[str | None, file_flag("As --tenors, for the yields.")] = None
    yield_column: Annotated[Texts, file_flag("As --column, for the yields.")] = None

    def read(self, paths: Files, **others: Any) -> "jp.Yields | None":
        keywords = {name.removeprefix("yield_"): value for name, value in vars(self).items()}
        keywords |= {"column": self.yield_column or None} | others
        return jp.read_yields(paths, **keywords) if paths else None


@dataclass(frozen=True)
class ChainFlags:
    field: Annotated[str, chain_flag("quotes (default), last for the day's trades, or iv.")] = (
        "quotes"
    )
    chain_column: Annotated[
        Texts,
        chain_flag(
            "Such as strike=K; may be repeated. Or all in order, as strike,call_bid,call_ask."
        ),
    ] = None
    maturity: Annotated[
        str | None, chain_flag("Years or a tenor for each file, if it states none.")
    ] = None
    rate: Annotated[str | None, chain_flag("A decimal, in place of the implied discounts.")] = None
    spot: Annotated[
        float | None, chain_flag("With --rate, for a chain without both calls and puts.")
    ] = None
    dividend_yield: Annotated[float | None, chain_flag("A decimal, with --spot.")] = None
    underlying: Annotated[
        str | None, chain_flag("Picks one of several, or names the only one.")
    ] = None
    settles: Annotated[str | None, chain_flag("AM, PM, or such as '12:00 Europe/Berlin'.")] = None
    exercise: Annotated[str | None, chain_flag("american or european. By default inferred.")] = None
    without: Without = None

    def read(self, paths: list[Path], is_vix: bool = False, **others: Any) -> "jp.Chain":
        """What describes the underlying is meant for the index, and not for the VIX."""
        from jaxpricer.market.options.terms import SeveralUnderlyings

        if not is_vix:
            of_index = "spot", "dividend_yield", "underlying", "settles", "exercise"
            others |= {name: getattr(self, name) for name in of_index}
        others |= {"field": self.field, "maturity": self.maturity and self.maturity.split(",")}
        others |= {"columns": self._columns(), "rate": self._rates()}
        try:
            chain = jp.read_chain(paths, **others)
        except SeveralUnderlyings:
            if not is_vix:
                raise
            chain = jp.read_chain(paths, underlying="VIX", **others)
        return chain.without(*self.without) if self.without else chain

    def _columns(self) -> Any:
        given = self.chain_column
        if given and all("=" in pair for pair in given):
            return {name.strip(): heading for name, _, heading in (p.partition("=") for p in given)}
        return ",".join(given) if given else None

    def _rates(self) -> list[float] | None:
        try:
            return None if self.rate is None else list(map(float, str(self.rate).split(",")))
        except ValueError:
            raise InputError(
                f"--rate is {self.rate!r}, but must be a decimal such as 0.045"
            ) from None
