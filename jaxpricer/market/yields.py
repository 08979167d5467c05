"""Quoted yield curves."""

import re
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any, Literal, Unpack

import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.market import cells
from jaxpricer.market.curves import Curves
from jaxpricer.market.layouts import MATURITY_HEADINGS, Layout, locate, tabulate
from jaxpricer.reading.sources import Source, listed
from jaxpricer.reading.table import ReadOptions, read_table
from jaxpricer.support.validation import as_numbers, check_choice

Kind = Literal["par", "zero"]
Units = Literal["percent", "decimal"]

KINDS = {"par": "semi-annual par yields", "zero": "continuously compounded zero rates"}
_PERCENT_IN = {"percent": 1, "decimal": 100}
_YIELD_HEADINGS = ("yield", "par yield", "zero rate", "zero yield", "spot rate", "rate", "value")

# No curve in decimals reaches this, so one that does is in percent.
_SURELY_PERCENT = 0.3


@dataclass(frozen=True, eq=False)
class Yields(Curves):
    """Yield curves.

    Attributes:
        values: One row for each date, in `units`; held in percent. NaN is missing.
        kind: "par" for semi-annual bond-equivalent par yields, as the US Treasury publishes, or
            "zero" for continuously compounded zero rates.
    """

    units: InitVar[Units] = "percent"
    kind: Kind = field(default="par", kw_only=True)

    def __post_init__(self, units: Units) -> None:
        check_choice("units", units, _PERCENT_IN)
        check_choice("kind", self.kind, KINDS)
        object.__setattr__(self, "values", as_numbers("values", self.values) * _PERCENT_IN[units])
        self._normalise()


def read_yields(
    source: Source | Sequence[Source],
    units: Units | None = None,
    tenors: Sequence[str | float] | None = None,
    *,
    kind: Kind | None = None,
    date: Any = None,
    **options: Unpack[ReadOptions],
) -> Yields:
    """Read yield curves from the sources and layouts that `read_quotes` takes.

    They are taken as par yields unless `kind`, or a heading, says that they are zero rates.
    """
    if units is not None:
        check_choice("units", units, _PERCENT_IN)
    layouts = [
        locate(
            read_table(one, (*_YIELD_HEADINGS, *MATURITY_HEADINGS), options),
            _YIELD_HEADINGS,
            its_tenors,
            date,
            None,
        )
        for one, its_tenors in listed(source, tenors)
    ]
    fields, notes = [], []
    for layout in layouts:
        values, percent = layout.read(), layout.percent_signs()
        its_units = units or _infer_units(layout, values[~percent])
        values = values * np.where(percent, 1, _PERCENT_IN[its_units])
        layout.refuse(
            np.abs(values) > 100, f"read in {its_units} is over 100%. Check it, or set units"
        )
        fields.append(values[None])
        how = "given" if units else "inferred"
        notes += [*layout.table.notes, f"{layout.table.name}: read in {its_units} ({how})."]
    dates, maturities, (values,) = tabulate(layouts, fields)
    return Yields(
        maturities, values, dates=dates, kind=kind or _infer_kind(layouts), notes=tuple(notes)
    )


def _infer_units(layout: Layout, plain: np.ndarray) -> str:
    largest = np.fmax.reduce(np.abs(plain), initial=np.nan)
    says_percent = re.search(r"%|percent|\b(dgs|sven)", " ".join(layout.headings()).lower())
    if says_percent or not largest <= _SURELY_PERCENT:
        return "percent"
    raise InputError(
        f"{layout.table.name}: yields of at most {largest:g} could be percent or decimal. "
        "Set units (--yield-units)"
    )


def _infer_kind(layouts: Sequence[Layout]) -> Kind:
    texts = (cells.words(" ".join([layout.table.titles, *layout.headings()])) for layout in layouts)
    zeros = {bool(re.search(r"\b(zero|spot rate|sveny)", text)) for text in texts}
    if len(zeros) > 1:
        raise InputError("some files hold zero rates and some par yields. Set kind (--yield-kind)")
    return "zero" if zeros.pop() else "par"
