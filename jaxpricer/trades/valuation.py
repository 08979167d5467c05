"""Present values of dated trades, and their Greeks in money."""

import csv
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxpricer.contracts.variance_swap import VARIANCE_POINTS
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.parameters import UNITS, field_of
from jaxpricer.dynamics.state import State
from jaxpricer.market.closes import Closes
from jaxpricer.market.curves import Quotes, Yields
from jaxpricer.pricing.dispatch import chosen, prepare_one, raise_on_failure
from jaxpricer.pricing.parallel import Devices
from jaxpricer.pricing.sensitivities import input_names
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.strikes import SECOND_MOMENT
from jaxpricer.support.files import PathLike, write_text
from jaxpricer.support.reports import Report, ReportTable
from jaxpricer.trades.exchange import MarketFacts
from jaxpricer.trades.marks import Marks
from jaxpricer.trades.positions import ValuationDay, describe
from jaxpricer.trades.runs import BookRuns, make_book, price_runs
from jaxpricer.trades.trade import Trade

_LONG_BOOK, _HEAD = 200, 20  # A longer book prints only this many trades.

_COLUMNS = (
    "name",
    "status",
    "observed",
    "remaining",
    "realised_variance",
    "expected_variance",
    "discount_factor",
    "value",
    "vega",
)


@dataclass(frozen=True, repr=False, eq=False)
class Valuation(Report):
    """Each field is a number for one trade, and an array for a book.

    Attributes:
        observed: Returns fixed so far, and `remaining` those still to come.
        realised_variance: Of the returns so far, in variance points.
        expected_variance: The expected final realised variance, in variance points.
        value: discount_factor * exposure * (expected_variance - strike^2); zero once paid.
        vega: Money per volatility point in the fair strike of the time that remains.
        greeks: If asked for: "decay", the change over one session with price and state unchanged,
            and the derivative to each input, named as in `Greeks.names`.
        notes: The disrupted days and conventions that were applied, and any warnings.
        model_value: With quotes or yields, the other fields are marked to them, and this is the
            value under the model alone.
        quote_vegas: By tenor, money for a volatility point in that quote.
    """

    date: Any
    name: Any
    status: Any
    observed: Any
    remaining: Any
    realised_variance: Any
    expected_variance: Any
    discount_factor: Any
    value: Any
    vega: Any
    greeks: dict[str, Any] | None
    notes: tuple[str, ...] = ()
    model_value: Any = None
    quote_vegas: dict[str, Any] | None = None

    @property
    def total(self) -> float:
        return float(np.sum(self.value))

    def to_frame(self) -> pd.DataFrame:
        """One row for each trade."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        columns |= {} if self.model_value is None else {"model_value": self.model_value}
        columns |= {f"vega[{tenor}]": vega for tenor, vega in (self.quote_vegas or {}).items()}
        columns |= self.greeks or {}
        return pd.DataFrame({name: np.atleast_1d(column) for name, column in columns.items()})

    def to_csv(self, path: PathLike) -> None:
        """Write `to_frame`. A name that looks like a formula gains an apostrophe."""
        frame = self.to_frame()
        frame["name"] = [
            f"'{n}" if n.lstrip().startswith(tuple("=+-@")) else n for n in frame["name"]
        ]
        # Quoting keeps a name whole where the spreadsheet splits on another separator.
        write_text(path, frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC), "utf-8-sig")

    def report_tables(self) -> list[ReportTable]:
        def cell(number: float, form: str) -> str:
            return "" if np.isnan(number) else format(number, form)

        frame = self.to_frame()
        money = ["model_value"] * (self.model_value is not None) + ["value", "vega"]
        shown = frame if len(frame) <= _LONG_BOOK else frame.head(_HEAD)
        rows = [
            (
                row["name"],
                row["status"],
                f"{row['observed']}/{row['observed'] + row['remaining']}",
                *(cell(row[name], ".2f") for name in ("realised_variance", "expected_variance")),
                cell(row["discount_factor"], ".5f"),
                *(cell(row[name], "z,.0f") for name in money),
            )
            for row in shown.to_dict("records")
        ]
        if len(shown) < len(frame):
            rows.append((f"{len(frame) - len(shown):,} more", *[""] * (5 + len(money))))
        rows.append(("Total", *[""] * 5, *(f"{frame[name].sum():z,.0f}" for name in money)))
        values = ("value",) if self.model_value is None else ("model", "marked")
        headings = ("trade", "status", "fixed", "realised", "expected", "discount", *values, "vega")
        notes = [
            "Variances are in variance points; vega is money per volatility point.",
            *self.notes,
        ]
        if len(shown) < len(frame):
            notes.append("The total is of all trades. to_frame, --out or --json gives every one.")
        tables = [
            ReportTable(f"Value on {self.date}", headings, "llrrrr" + "r" * len(money), rows, notes)
        ]
        if self.quote_vegas:
            vegas = [
                (tenor, f"{np.sum(vega):z,.0f}")
                for tenor, vega in self.quote_vegas.items()
                if np.any(vega)
            ]
            tables.append(
                ReportTable("Vega of the total, by quote", ("tenor", "vega"), "lr", vegas)
            )
        if self.greeks is not None:
            totals = [
                (name, f"{np.sum(slope):z,.2f}", UNITS.get(field_of(name), "session"))
                for name, slope in self.greeks.items()
            ]
            tables.append(
                ReportTable(
                    "Greeks of the total, in money",
                    ("input", "derivative", "per unit of"),
                    "lrl",
                    totals,
                )
            )
        return tables


def value(
    model: Model,
    state: State,
    trades: Trade | Iterable[Trade],
    date: Any,
    closes: Closes | None = None,
    *,
    quotes: Quotes | None = None,
    yields: Yields | None = None,
    greeks: bool = False,
    numerics: Numerics | None = None,
    devices: Devices = None,
    **market: Unpack[MarketFacts],
) -> Valuation:
    """The present value of a trade or a book at the close of `date`.

    Args:
        closes: Needed once a trade has started.
        quotes: Take expected variance from these, and from the model only the shape between them.
        yields: Discount on these.
        greeks: Also find the decay and the derivative to every input, with the gaps between the
            market and the model held.
        devices: Where to run. By default, on all of `jax.devices()`.
        **market: `disrupted`, `spot`, `day_fraction`, `dividends`, `splits` and
            `quoted_annualisation`. See `MarketFacts`.

    Raises:
        InputError: Listing every trade that cannot be valued. No total leaves one out.
    """
    prepared = prepare_one(model, state)
    listed = as_trades(trades)

    def price(book: BookRuns, gradient: bool) -> np.ndarray:
        by_run = price_runs(*prepared, book, chosen(numerics), devices, gradient)
        failed = np.unique(book.links[~np.isfinite(by_run).all(axis=(1, 2))[book.links[:, 1]], 0])
        names = ", ".join(describe(listed[i], i + 1) for i in failed)
        raise_on_failure(by_run, f"for {names}, {SECOND_MOMENT}")
        return by_run

    day = ValuationDay(date, closes, market)
    book, at = make_book(day.positions(listed))
    notes = (*day.notes(), *day.warn())
    marks = Marks(model, state, day.date, quotes, yields, chosen(numerics))
    by_run = price(book, greeks)
    to_come, model_bonds = book.expectations(by_run)
    marked, gaps, bonds = marks.apply(book, at, model_bonds)
    values, *slopes = marked.values(by_run).T + 0.0
    to_come = to_come + gaps
    notes += tuple(warn_of_marks(marks, at, to_come, listed))
    # The remaining strike is sqrt(VARIANCE_POINTS * squares / years), so d squares / d strike is:
    unfixed = np.maximum(to_come - at["move"] ** 2 / at["variance_scale"], 0)
    squares_per_point = 2 * np.sqrt(unfixed * (at["last"] - at["first"]) / VARIANCE_POINTS)

    columns = {
        "name": np.array([trade.name or f"trade {i}" for i, trade in enumerate(listed, 1)], object),
        "status": at["status"],
        "observed": at["observed"].astype(int),
        "remaining": at["remaining"].astype(int),
        "realised_variance": at["realised_variance"],
        "expected_variance": at["points_per_square"]
        * (at["accrued"] + at["variance_scale"] * to_come),
        "discount_factor": np.where(at["status"] == "paid", np.nan, bonds),
        "value": values,
        "vega": book.per_square * bonds * squares_per_point + 0.0,
    }
    if quotes is not None or yields is not None:
        columns["model_value"] = book.values(by_run)[:, 0] + 0.0
    sensitivities, vegas = {}, marks.vegas(book, at, bonds)
    if greeks:
        later, then = make_book(
            ValuationDay(date, closes, day.facts, next_day=True).positions(listed)
        )
        priced = price(later, False)
        later = marks.apply(later, then, later.expectations(priced)[1]).book
        sensitivities["decay"] = later.values(priced)[:, 0] - values
        sensitivities |= dict(
            zip(input_names(model.vector_shape, model.regime_names), slopes, strict=True)
        )
    if isinstance(trades, Trade):
        columns, sensitivities, vegas = (
            {name: column.tolist()[0] for name, column in fields.items()}
            for fields in (columns, sensitivities, vegas)
        )
    return Valuation(
        day.date, **columns, greeks=sensitivities or None, notes=notes, quote_vegas=vegas or None
    )


def warn_of_marks(
    marks: Marks, at: dict[str, np.ndarray], squares: np.ndarray, trades: list[Trade]
) -> list[str]:
    marks.check(at, squares, trades)
    for doubt in marks.doubts:
        warnings.warn(doubt, stacklevel=3)
    return marks.doubts


def as_trades(trades: Trade | Iterable[Trade]) -> list[Trade]:
    return list(trades) if isinstance(trades, Iterable) else [trades]
