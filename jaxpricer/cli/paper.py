"""`paper`: the paper's figures and table."""

from pathlib import Path
from typing import Annotated, Any, cast

from jaxpricer.cli import flags
from jaxpricer.cli.flags import flag
from jaxpricer.cli.runtime import saved_figure, show
from jaxpricer.cli.waiting import progress_bar
from jaxpricer.support.files import make_folder, write_text
from jaxpricer.support.reports import ReportTable


def paper(
    out: Annotated[Path, flag("The folder for the pictures and their data.")],
    paths: flags.Paths = 200_000,
    seed: flags.Seed = 0,
    scheme: flags.Scheme = "qe",
) -> None:
    """Recompute the paper's Figure 1, Figure 2 and Table 2."""
    from jaxpricer import plots
    from jaxpricer.paper import figure_1, figure_2, table_2

    make_folder(out)
    with progress_bar("simulating Figure 1") as update:
        first = figure_1(paths=paths, seed=seed, scheme=cast(Any, scheme), progress=update)
    second, table = figure_2(), table_2()
    for name, frame in (("figure_1", first), ("figure_2", second), ("table_2", table)):
        write_text(out / f"{name}.csv", frame.to_csv())
    with saved_figure(out / "figure_1.png", count=2) as (strikes, gaps):
        plots.formula_against_simulation(first, strikes)
        plots.simulation_error(first, gaps)
    with saved_figure(out / "figure_2.png") as (ax,):
        plots.switching_effect(second, ax)

    flat = table.reset_index()
    rows = [
        (str(n), regime, *(f"{x:.2f}" for x in strikes)) for n, regime, *strikes in flat.to_numpy()
    ]
    formula, simulation, error = first.iloc[-1]
    switching, fixed = second.iloc[-1]
    notes = [
        f"Figure 1: at N = 52 Monte Carlo is {abs(simulation / formula - 1):.4%} from the formula, "
        f"with a standard error of {error / formula:.4%}. The paper reports under 0.077%.",
        f"Figure 2: at N = 52 switching lowers the strike by {1 - switching / fixed:.2%}. "
        "The paper reports 7.32%.",
        f"Pictures and data are in {out}.",
    ]
    show(ReportTable("Table 2, in variance points", list(flat.columns), "rlrrr", rows, notes))
