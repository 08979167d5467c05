"""From the values of several tables to one grid of dates by maturities."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpricer.market.curves import MATURITY, MAX_VALUES
from jaxpricer.market.tables.layouts import Layout
from jaxpricer.market.tables.meaning import check_one_underlying
from jaxpricer.support.errors import InputError


def tabulate(
    layouts: Sequence[Layout], fields: Sequence[np.ndarray]
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Join sources on date. Each field array has shape (fields, values); the first is the value.

    Returns:
        The dates, the maturities, and an array of shape (fields, dates, maturities).
    """
    dated = [layout.dates is not None for layout in layouts]
    if any(dated) and not all(dated):
        name = layouts[dated.index(False)].table.name
        raise InputError(f"{name} has no dates, so it cannot be joined to the others. Set date")
    names = ", ".join(layout.table.name for layout in layouts)
    check_one_underlying(names, [h for layout in layouts for h in layout.headings.values()], "")
    frames = []
    for number, (layout, field) in enumerate(zip(layouts, fields, strict=True)):
        present = ~np.isnan(field[0])
        layout.refuse(
            present & ~MATURITY.holds(layout.maturities),
            f"has a maturity that must {MATURITY.rule}",
        )
        frame = pd.DataFrame(field.T).assign(
            date=0 if layout.dates is None else layout.dates,
            maturity=np.round(layout.maturities, 14),
            source=number,
            place=np.arange(len(present)),
        )
        if not present.any():
            raise InputError(f"{layout.table.name} holds no values")
        frames.append(frame[present])
    joined = pd.concat(frames, ignore_index=True).drop_duplicates(["date", "maturity", 0])
    for _, clash in joined[joined.duplicated(["date", "maturity"])].head(1).iterrows():
        layout = layouts[int(clash["source"])]
        layout.refuse(
            np.arange(len(layout.rows)) == clash["place"],
            "differs from another value for the same date and maturity. Keep one, or set column",
        )
    dates, row = np.unique(joined["date"], return_inverse=True)
    maturities, column = np.unique(joined["maturity"], return_inverse=True)
    if len(dates) * len(maturities) > MAX_VALUES:
        raise InputError(f"dates times maturities exceed the limit of {MAX_VALUES:,}")
    grid = np.full((len(fields[0]), len(dates), len(maturities)), np.nan)
    grid[:, row, column] = joined.iloc[:, : len(grid)].to_numpy().T
    return dates.astype("datetime64[D]") if all(dated) else None, maturities, grid
