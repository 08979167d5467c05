"""What every command needs: the compilation cache, errors without tracebacks, and output."""

import json
import math
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console

import jaxpricer as jp
from jaxpricer.support.errors import InfiniteMomentError, InputError, ResolutionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Run a command with the cache on, and its errors and warnings as plain lines."""

    @wraps(command)
    def run(**options: Any) -> None:
        _use_cache()
        with warnings.catch_warnings():
            # A cache that is full or damaged costs time only.
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation")
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                command(**options)
            except (InputError, InfiniteMomentError, ResolutionError) as error:
                typer.echo(f"Error: {error}", err=True)
                raise typer.Exit(1) from None

    return run


def _use_cache() -> None:
    import jax
    from platformdirs import user_cache_path

    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_path("jaxpricer"))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def warn(message: str) -> None:
    typer.echo(f"Warning: {message}", err=True)


def show(result: Any) -> None:
    console = Console()
    # In a pipe there is no screen to fit, and a folded number would be misread.
    (console if console.is_terminal else Console(width=120)).print(result)


def to_json(result: Any) -> str:
    """Strict JSON: arrays become lists, dates text, and NaN null."""

    def plain(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return list(map(plain, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(result), indent=2, default=str)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[..., None]]:
    """Yield a function that updates a bar on standard error, if that is a terminal."""
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done=None, total=None, text=None: bar.update(
            task, completed=done, total=total, description=text
        )


def load_market(
    path: Path | None, variance: float | None, rate: float | None, regime: str | None
) -> tuple["jp.Model", "jp.State"]:
    """The file's model and state, or the paper's, with the state's parts that options replace."""
    model, state = jp.paper_example() if path is None else jp.load_model(path)
    changes: dict[str, Any] = {"variance": variance, "rate": rate, "regime": regime}
    if regime is not None and regime not in model.regime_labels:
        with suppress(ValueError):
            changes["regime"] = (
                [float(x) for x in regime.split(",")] if "," in regime else float(regime)
            )
    state = state.replace(**{name: new for name, new in changes.items() if new is not None})
    state.probabilities(model)
    return model, state


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None


def check_output(path: Path, *inputs: Path | None) -> None:
    from jaxpricer.support.files import check_writable

    check_writable(path)
    if any(path.resolve() == source.resolve() for source in inputs if source):
        raise InputError(f"{path} is an input, and would be overwritten")


@contextmanager
def saved_figure(path: Path, panels: int = 1) -> Iterator[list["Axes"]]:
    from matplotlib.figure import Figure

    from jaxpricer.support.files import replacing

    figure = Figure((7, 1 + 3 * panels), layout="constrained")
    yield list(figure.subplots(panels, squeeze=False).ravel())
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)
