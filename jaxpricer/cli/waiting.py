"""The bottom of the terminal while a command works: any progress bar, and what it waits for.

It is drawn on standard error, only if that is a terminal, and is wiped before any other output.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from jaxpricer.support.activity import underway

if TYPE_CHECKING:
    from rich.live import Live
    from rich.progress import Progress

PATIENCE = 2.0
"""The seconds of silence after which a command says what it is doing."""

_REDRAW = 0.1


class _Status:
    def __init__(self, work: str) -> None:
        self.bar: Progress | None = None
        self._work, self._started = work, time.monotonic()
        self._last_output, self._last_line = self._started, ""
        self._live: Live | None = None
        self._drawing = threading.RLock()

    def redraw_until(self, is_over: threading.Event) -> None:
        with suppress(OSError):  # If the terminal is gone, the work goes on.
            while not is_over.wait(_REDRAW):
                with self._drawing:
                    if self.bar or time.monotonic() - self._last_output >= PATIENCE:
                        self._draw()

    @contextmanager
    def wiped(self) -> Iterator[None]:
        with self._drawing:
            if self._live:
                with suppress(OSError):
                    self._live.stop()
                self._live = None
            yield
            self._last_output = time.monotonic()

    def _draw(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.text import Text

        detail = underway()
        line = f"{self._work}: {detail}" if detail else self._work
        console = self._live.console if self._live else Console(stderr=True)
        if not console.is_interactive:  # It cannot redraw, so it gets a line for each change.
            if line != self._last_line:
                console.print(Text(line), soft_wrap=True)
            self._last_line = line
            return
        timed = Text(f"{time.monotonic() - self._started:.0f} s  {line}", "dim")
        if self._live is None:
            self._live = Live(
                console=console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
        self._live.update(Group(self.bar, timed) if self.bar else timed, refresh=True)


_status: _Status | None = None


@contextmanager
def status_line(work: str) -> Iterator[None]:
    """For the length of a command. `work` says what it does, such as "Valuing the book"."""
    global _status
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    _status, is_over = _Status(work), threading.Event()
    drawer = threading.Thread(target=_status.redraw_until, args=[is_over], daemon=True)
    drawer.start()
    try:
        yield
    finally:
        is_over.set()
        drawer.join()
        with _status.wiped():
            _status = None


@contextmanager
def clear_for_output() -> Iterator[None]:
    """Print inside this block, or the next redraw would overwrite it."""
    if _status is None:
        yield
    else:
        with _status.wiped():
            yield


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[..., None]]:
    """Yield a function that updates a bar above the status line."""
    if (status := _status) is None:
        yield lambda done=None, total=None, text=None: None
        return
    from rich.progress import Progress

    bar = Progress(*Progress.get_default_columns()[:3])
    task, status.bar = bar.add_task(description, total=None), bar
    try:
        yield lambda done=None, total=None, text=None: bar.update(
            task, completed=done, total=total, description=text
        )
    finally:
        with status.wiped():
            status.bar = None
