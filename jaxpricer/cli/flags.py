"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

_STATE, _FILES = "State (by default, the model file's)", "Reading files"

ModelFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[MODEL.toml]", help="By default, the paper's example.", show_default=False
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]
Seed = Annotated[int, typer.Option(help="The same seed repeats the result.")]
Paths = Annotated[int, typer.Option(help="The number of simulated paths.")]
Scheme = Annotated[str, typer.Option(help="qe, or the paper's euler.")]

Maturity = Annotated[float, typer.Option(help="Years to the last observation.")]
Observations = Annotated[
    float | None,
    typer.Option(metavar="N", help="The number of returns, or inf. By default 52 a year."),
]
Start = Annotated[float, typer.Option(help="Years to the first observation.")]
Riccati = Annotated[str, typer.Option(help="diffrax or closed_form.")]
Rtol = Annotated[float, typer.Option(help="The relative error to stay within.")]

Variance = Annotated[float | None, typer.Option(help="As a decimal.", rich_help_panel=_STATE)]
Rate = Annotated[float | None, typer.Option(help="As a decimal.", rich_help_panel=_STATE)]
Regime = Annotated[
    str | None,
    typer.Option(
        help="An index, a name, or probabilities such as 0.2,0.8.", rich_help_panel=_STATE
    ),
]


def reading(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=_FILES, show_default=False)


Dayfirst = Annotated[
    bool | None, reading("How to read a date such as 01/02/2020.", "--dayfirst/--monthfirst")
]
Yearfirst = Annotated[
    bool | None, reading("Whether 20/01/17 is yy/mm/dd.", "--yearfirst/--yearlast")
]
Decimal = Annotated[str | None, reading("The decimal mark, '.' or ','.")]
Encoding = Annotated[str | None, reading("For text that is not Unicode, such as cp1250.")]
Sheet = Annotated[str | None, reading("The sheet to read in a workbook.")]

Units = Annotated[str | None, reading("vol_points, vol, variance_points or variance.")]
Tenors = Annotated[str | None, reading("Each column's maturity, such as 1M,3M,1Y.")]
Column = Annotated[list[str] | None, reading("The heading of a column of quotes; may be repeated.")]
QuotedReturns = Annotated[str, reading("What the quotes are on: log (default) or simple.")]
Calendar = Annotated[str, reading("Counts sessions to a quote's expiry. By default XNYS.")]
YieldUnits = Annotated[str | None, reading("percent, decimal or basis_points.")]
YieldKind = Annotated[str | None, reading("par or zero.")]
YieldTenors = Annotated[str | None, reading("As --tenors, for the yields.")]
YieldColumn = Annotated[list[str] | None, reading("As --column, for the yields.")]
