"""What every command needs: the compilation cache, errors without tracebacks, and output."""

import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import fields, is_dataclass
from functools import wraps
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer
from rich.console import Console

from jaxpricer.cli.waiting import clear_for_output, status_line
from jaxpricer.support.cache import FAILURE, enable_cache
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError
from jaxpricer.support.files import check_writable, is_same_file, replacing
from jaxpricer.support.reports import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOT_CONVERGED, INTERRUPTED = 3, 130  # Exit statuses.


def guarded(command: Callable[..., None], work: str = "Working") -> Callable[..., None]:
    """Run a command with the cache on, and its errors and warnings as plain lines.

    `work` is what the terminal says during a long wait.
    """

    @wraps(command)
    def run(**options: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A console may lack a name's letters.
            sys.stdout.reconfigure(errors="backslashreplace")
        with status_line(work), warnings.catch_warnings():
            with suppress(InputError):  # A cache that fails costs time, and nothing else.
                enable_cache()
            warnings.showwarning = _show_warning
            try:
                command(**options)
            except (InputError, InfiniteMomentError, ResolutionError) as error:
                tell(f"Error: {error}")
                raise typer.Exit(1) from None
            except KeyboardInterrupt:
                tell("Interrupted.")
                raise typer.Exit(INTERRUPTED) from None

    return run


def small_job(is_small: bool = True) -> AbstractContextManager[None]:
    """`quick_compilation`, imported only when a command runs, so that `--help` needs no JAX."""
    from jaxpricer.compilation.programs import quick_compilation

    return quick_compilation(is_small)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not re.match(FAILURE, str(message)):
        warn(str(message))


def warn(message: str) -> None:
    tell(f"Warning: {message}")


def tell(message: str) -> None:
    """A line on standard error. If nobody can read it, the work goes on."""
    try:
        with clear_for_output():
            typer.echo(printable(message), err=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Python would try to flush a failed stream again at exit, and report that too."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show(result: Any) -> None:
    """Print a report, or text as it stands."""
    try:
        with clear_for_output():
            if isinstance(result, str):
                typer.echo(result)
            else:
                console = Console()
                # In a pipe there is no screen to fit, and a folded number would be misread.
                (console if console.is_terminal else Console(width=120)).print(result)
    except BrokenPipeError:
        raise
    except OSError as error:
        _discard(sys.stdout)
        raise InputError(f"cannot print the result: {error.strerror}") from None


def to_json(result: Any) -> str:
    """Strict JSON: arrays become lists, records objects, dates text, and NaN null."""

    def plain(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if is_dataclass(item):
            item = {field.name: getattr(item, field.name) for field in fields(item)}
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return list(map(plain, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(result), indent=2, default=str)


def check_picture(path: Path, *inputs: Path | None) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise InputError(f"{path} must end in .png, .pdf, .svg or .jpg")
    check_output(path, *inputs)


def check_output(path: Path, *inputs: Path | None) -> None:
    check_writable(path)
    if any(is_same_file(path, source) for source in inputs if source):
        raise InputError(f"{path} is an input, and would be overwritten")


def check_apart(outputs: dict[str, Path | None]) -> None:
    """Refuse two flags that would write to one place."""
    given = [(flag, path) for flag, path in outputs.items() if path]
    for (flag, path), (other_flag, other) in combinations(given, 2):
        if is_same_file(path, other):
            raise InputError(f"{flag} and {other_flag} would both write {path}")


def check_apart_from_plots(out: Path | None, folder: Path, pictures: tuple[str, ...]) -> None:
    """Refuse an --out that is the folder of --plots, or one of these pictures in it."""
    for written in (folder, *(folder / f"{name}.png" for name in pictures)):
        check_apart({"--out": out, "--plots": written})


@contextmanager
def saved_figure(path: Path, count: int = 1, as_grid: bool = False) -> Iterator[list["Axes"]]:
    """Yield this many axes, in a column or a grid, and then save them."""
    from matplotlib.figure import Figure

    from jaxpricer.plots.axes import panels

    figure = Figure((7, 1 + 3 * count), layout="constrained")
    yield panels(figure, count) if as_grid else list(figure.subplots(count, squeeze=False).ravel())
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)
