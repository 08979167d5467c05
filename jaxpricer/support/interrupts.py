"""Letting Ctrl-C stop work that runs on several threads."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def noting_interrupts(stop: threading.Event) -> Iterator[None]:
    """Let the first Ctrl-C also set `stop`, which other threads can see, and ignore later ones.

    They would break off the wait for those threads, and Python aborts if it exits while they run.
    """

    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not stop.is_set():
            try:
                previous(number, frame)
            except KeyboardInterrupt:
                stop.set()
                raise

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:  # Unless `previous` has set another.
            signal.signal(signal.SIGINT, previous)
