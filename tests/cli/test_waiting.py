import io
import sys
import time

import pytest

from jaxpricer.cli import waiting
from jaxpricer.cli.runtime import guarded, tell
from jaxpricer.compilation.programs import compiled

pytestmark = pytest.mark.versions

WIPED = "\x1b[2K"


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        for _ in range(3000):
            if text in self.getvalue():
                return
            time.sleep(0.01)
        pytest.fail(f"{text!r} never came, in {self.getvalue()!r}")


@pytest.fixture
def run(monkeypatch):
    """Run a command on a stream, and return what it wrote there."""

    def on(stream, command, term="xterm", patience=0.0):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(waiting, "PATIENCE", patience)
        monkeypatch.setenv("TERM", term)
        guarded(lambda: command(stream), "Valuing the book")()
        return stream.getvalue()

    return on


@pytest.mark.parametrize("term", ["xterm", "dumb"])
def test_a_wait_names_the_work_and_the_program_being_compiled(run, term):
    def command(terminal):
        @compiled()
        def _slow_strike(x):
            terminal.wait_for("Valuing the book: compiling slow strike")
            return x

        terminal.wait_for("Valuing the book")
        _slow_strike(1.0)

    assert ("\x1b" in run(Terminal(), command, term)) == (term == "xterm")


def test_the_line_and_a_bar_are_wiped_before_other_output(run):
    def command(terminal):
        with waiting.progress_bar("simulating") as update:
            update(1, 4)
            terminal.wait_for("25%")
            tell("Warning: something")

    before, _ = run(Terminal(), command).split("Warning: something\n")
    assert before.endswith(WIPED)


def test_a_short_wait_and_a_pipe_stay_silent(run):
    assert run(Terminal(), lambda _: time.sleep(0.3), patience=1e3) == ""
    assert run(io.StringIO(), lambda _: time.sleep(0.3)) == ""
