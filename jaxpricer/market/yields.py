"""Tables of yields."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from jaxpricer.market.curves import PERCENT_IN, YIELD_KINDS, YieldKind, Yields, YieldUnits
from jaxpricer.market.tables.headings import Heading
from jaxpricer.market.tables.joining import tabulate
from jaxpricer.market.tables.layouts import Layout, read_layouts
from jaxpricer.market.tables.meaning import Request
from jaxpricer.market.tables.value_columns import Columns
from jaxpricer.reading.sources import Source
from jaxpricer.reading.table import ReadOptions
from jaxpricer.support.clock import CALENDAR_DAYS
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import check_choice

_YIELD_HEADINGS = ("yield", "par yield", "zero rate", "zero yield", "spot rate", "rate", "value")
_UNIT_WORDS = {"percent": "percent", "decimal": "decimal", "bp": "basis_points"}
_KIND_WORDS = {"par": "par", "zero": "zero", "spot": "zero", "bankdiscount": "discount"}
_STRIKE_WORDS = dict.fromkeys(("vol", "variance", "strike", "spx"), "a volatility")
_ZERO_RATES = "zero(?= (?:curve|rate|yield))|^(?:zero|spot)$"
_QUALIFIED_CURVES = "(?:forward|fwd|real) (?:curves?|rates?|yields?|zero|par)"
_OTHER_CURVES = f"{_QUALIFIED_CURVES}|inflation|breakeven|spreads?|tips|discountfactor"

# No curve in decimals reaches this, so one that does is in percent.
_SURELY_PERCENT = 0.3
# Whole numbers as large as this are more likely basis points.
_MAYBE_BASIS_POINTS = 25
# Some sites head a yield "Price", but a bond's price is at least this.
_LOWEST_PRICE = 50
_DISCOUNT_DAYS = 360


def read_yields(
    source: Source | Sequence[Source],
    units: YieldUnits | None = None,
    tenors: Sequence[str | float] | None = None,
    *,
    column: Columns = None,
    kind: YieldKind | None = None,
    date: Any = None,
    **options: Unpack[ReadOptions],
) -> Yields:
    """Read yield curves, in the layouts that `read_quotes` takes, into `Yields`.

    The discount rates of Treasury bills are converted to yields.

    Args:
        source: A CSV, TSV or xlsx file, or a DataFrame. A list of them is joined on date.
        units: "percent", "decimal" or "basis_points", where the table leaves them open.
        tenors, column, date: As in `read_quotes`.
        kind: "par" or "zero". By default they are par yields, unless a heading or a title says
            otherwise. In a table that holds both, it picks the columns.
        **options: As in `read_quotes`.

    Example:
        >>> import jaxpricer as jp
        >>> import pandas as pd
        >>> table = pd.DataFrame({"Date": ["2020-08-27"], "3 Mo": [0.11], "10 Yr": [0.74]})
        >>> jp.read_yields(table).values
        array([[0.11, 0.74]])
    """
    if units is not None:
        check_choice("units", units, PERCENT_IN)
    if kind is not None:
        check_choice("kind", kind, YIELD_KINDS)
    request = Request(
        noun="yield",
        value_headings=_YIELD_HEADINGS,
        foreign_words=_STRIKE_WORDS,
        telling_words=frozenset({*_UNIT_WORDS, *_KIND_WORDS}),
        flag="--yield-",
        column=column or None,
        date=date,
        calendar=None,
        has_units=bool(units),
        prefer=partial(_of_one_kind, kind),
    )
    layouts = read_layouts(source, tenors, request, options)
    kinds = [_kinds(layout, kind) for layout in layouts]
    found = {"par" if each == "discount" else each for by_value in kinds for each in by_value}
    if kind is None and len(found) > 1:
        raise InputError(
            f"{', '.join(layout.table.name for layout in layouts)}: some columns hold zero rates "
            "and some par yields. Set kind (--yield-kind)"
        )
    kind = kind or ("zero" if found == {"zero"} else "par")

    fields, notes = [], []
    for layout, by_value in zip(layouts, kinds, strict=True):
        name = layout.table.name
        values, how = _in_percent(layout, units)
        notes += [*layout.table.notes, f"{name}: read in {how}."]
        if (is_bill := by_value == "discount").any():
            layout.refuse(is_bill & (layout.maturities > 1), "is a discount rate for over a year")
            values[is_bill] = _bill_yields(values[is_bill], layout.maturities[is_bill], kind)
            notes.append(f"{name}: bills' discount rates are converted to {YIELD_KINDS[kind]}.")
        fields.append(values[None])
    dates, maturities, (values,) = tabulate(layouts, fields)
    return Yields(maturities, values, dates=dates, kind=kind, notes=tuple(notes))


def _of_one_kind(kind: YieldKind | None, headings: dict[int, Heading]) -> list[int]:
    """Where headings tell kinds apart, keep the one asked for, and yields before discount rates."""
    stated = {j: _stated_kinds(heading.words) for j, heading in headings.items()}
    if kind is not None and {kind} in stated.values():
        headings = {
            j: heading
            for j, heading in headings.items()
            if stated[j] in ({kind}, {"discount"}) or (heading.terms and not stated[j])
        }
    as_yields = {headings[j].terms for j in headings if stated[j] == {"par"}}
    return [j for j in headings if stated[j] != {"discount"} or headings[j].terms not in as_yields]


def _stated_kinds(words: frozenset[str] | set[str]) -> set[str]:
    return {_KIND_WORDS[word] for word in words if word in _KIND_WORDS}


def _kinds(layout: Layout, given: YieldKind | None) -> np.ndarray:
    """For each value "par", "zero" or "discount": as its heading says, or else as the titles do."""
    name, titles, kinds = layout.table.name, layout.titles, np.empty(len(layout.rows), object)
    for said, group in layout.groups(
        (*_KIND_WORDS, "bill", "discount", "yield", "periodic")
    ).items():
        stated, doubt = _stated_kinds(said), None
        if {"bill", "discount"} <= said:
            stated = {"discount"}
        if not stated:
            stated = _stated_kinds(titles.state(f"par|bankdiscount|{_ZERO_RATES}"))
            if other := titles.state(_OTHER_CURVES):
                doubt = (
                    f"a title says {min(other)!r}, but the model needs nominal yields from today"
                )
            elif not stated and titles.mention(f"bankdiscount|{_ZERO_RATES}|{_QUALIFIED_CURVES}"):
                doubt = "the text around the table leaves open what kind of rates it holds"
            elif "discount" in said:
                doubt = "a discount rate could be a zero rate or a bill's bank discount"
            elif not stated and "yield" not in said and ("bill" in said or titles.state("bill")):
                doubt = "bills' rates could be discount rates or yields"
        elif other := titles.state("real (?:curves?|rates?|yields?|zero|par)|inflation"):
            doubt = f"a title says {min(other)!r}, but the model needs nominal yields"
        if len(stated) > 1:
            doubt = f"the rates could be {' or '.join(sorted(stated))} rates"
        if stated == {"zero"} and ("periodic" in said or titles.state("periodic")):
            doubt = "the zero rates are not continuously compounded"
        if doubt and given is None:
            raise InputError(f"{name}: {doubt}. If they are par or zero, set kind (--yield-kind)")
        kinds[group] = "discount" if stated == {"discount"} else given or min(stated, default="par")
    return kinds


def _in_percent(layout: Layout, given: YieldUnits | None) -> tuple[np.ndarray, str]:
    """The values, and how they were read. A cell's own unit comes before any other."""
    values, in_cell = layout.read(["%", "bp"]), layout.cell_units()
    factors, used = np.where(in_cell == "bp", PERCENT_IN["basis_points"], 1.0), set()
    for said, group in layout.groups(_UNIT_WORDS).items():
        plain = group & (in_cell == "")
        units = _units_of(layout, said or layout.titles.units(), values[plain], given)
        factors[plain] = PERCENT_IN[units]
        used.add(units)
    how = f"{' and '.join(sorted(used))} ({'given' if given else 'inferred'})"
    values = np.where(factors < 1, values / 100, values * factors)
    layout.refuse(np.abs(values) > 100, f"read in {how} is over 100%. Check it, or set units")
    is_price = layout.groups(["price"]).get(frozenset({"price"}), False)
    layout.refuse(is_price & (values > _LOWEST_PRICE), "looks like a price, not a yield")
    return values, how


def _units_of(
    layout: Layout, said: frozenset[str], plain: np.ndarray, given: YieldUnits | None
) -> str:
    stated = {_UNIT_WORDS[word] for word in said if word in _UNIT_WORDS}
    plain, name = plain[~np.isnan(plain)], layout.table.name
    if stated == {"basis_points"} and given not in (None, "basis_points"):
        raise InputError(f"{name} says that it is in basis points, but units is {given!r}")
    if given or len(stated) == 1 or not len(plain):
        return given or min(stated, default="percent")
    largest = np.abs(plain).max()
    is_whole = largest > _MAYBE_BASIS_POINTS and (plain % 1 == 0).all()
    if stated or is_whole or layout.titles.mention("bp"):
        readings = "percent or basis_points"
    elif largest <= _SURELY_PERCENT:
        readings = "percent or decimal"
    else:
        return "percent"
    raise InputError(
        f"{name}: yields of at most {largest:g} could be {readings}. Set units (--yield-units)"
    )


def _bill_yields(discounts: np.ndarray, years: np.ndarray, kind: YieldKind) -> np.ndarray:
    """Yields in percent from bank discount rates, by which a bill costs 1 - rate * days / 360.

    As a par yield y, the bill grows by 1 + y t up to half a year, and past that by
    (1 + y / 2) (1 + y (t - 1 / 2)), which is the US Treasury's coupon equivalent.
    """
    growth = 1 / (1 - discounts / 100 * years * CALENDAR_DAYS / _DISCOUNT_DAYS)
    if kind == "zero":
        return 100 * np.log(growth) / years
    root = np.sqrt(years**2 + 2 * np.maximum(years - 0.5, 0) * (growth - 1))
    return 200 * (growth - 1) / (years + root)
