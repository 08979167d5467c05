"""The `jaxpricer` command. Nothing imports JAX until a command runs, so `--help` is instant."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import typer

import jaxpricer
from jaxpricer.cli.backtest import backtest
from jaxpricer.cli.calibrate import calibrate
from jaxpricer.cli.chains import replicate
from jaxpricer.cli.estimate import estimate
from jaxpricer.cli.explain import explain
from jaxpricer.cli.flags import with_flag_groups
from jaxpricer.cli.hedge import hedge
from jaxpricer.cli.options import option, vix
from jaxpricer.cli.paper import paper
from jaxpricer.cli.replay import replay
from jaxpricer.cli.runtime import guarded
from jaxpricer.cli.swaps import greeks, price, simulate
from jaxpricer.cli.value import value
from jaxpricer.support.activity import underway

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
# Each command, and what the terminal says during a long wait for it.
_COMMANDS: dict[Callable[..., None], str] = {
    price: "Pricing",
    greeks: "Finding the Greeks",
    simulate: "Simulating",
    option: "Pricing the options",
    vix: "Pricing the VIX",
    replicate: "Replicating the strikes",
    calibrate: "Fitting the model",
    estimate: "Estimating the model",
    value: "Valuing the book",
    hedge: "Finding a hedge",
    explain: "Explaining the profit",
    replay: "Replaying past days",
    backtest: "Running the backtest",
    paper: "Running the paper's experiments",
}
for _command, _work in _COMMANDS.items():
    app.command()(guarded(with_flag_groups(_command), _work))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxpricer {jaxpricer.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Price variance swaps and options under the regime-switching Heston-CIR model."""


def _interrupt(*_: object) -> None:
    """A second Ctrl-C must not break off the saving of results after the first."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt


def main() -> None:
    # Importing and tracing make many objects and little garbage, and none needs collecting at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGINT, _interrupt)
    try:
        app(prog_name="jaxpricer")
    except SystemExit as ending:
        # After an error or Ctrl-C, Python would wait for programs that are still compiling.
        if ending.code and isinstance(ending.code, int) and underway():
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(ending.code)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Python aborts if its exit is interrupted.
