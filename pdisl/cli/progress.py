"""How far a run has come: a bar on a terminal, plain lines in a log."""

import datetime
import os
import sys
import time
from pathlib import Path
from typing import Any

from pdisl.analysis.units import Units
from pdisl.cli.output import warn
from pdisl.request import Observer

_BAR_SECONDS = 0.2
_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 60.0


class Progress(Observer):
    """For rank 0. It draws between steps, without a thread that would compete with the solver."""

    def __init__(self, units: Units, allow_bar: bool) -> None:
        self._units = units
        self._wants_bar = allow_bar and _ends_on_a_terminal()
        self._bar: Any = None
        self._noted: set[str] = set()

    def begin(self, model: str, time: float, end: float) -> None:
        self._model, self._start, self._end = model, time, end
        self._began = _now()
        self._next = self._began + (_BAR_SECONDS if self._wants_bar else _FIRST_LINE_SECONDS)
        self._first_step: tuple[float, float] | None = None

    def reach(self, time: float) -> None:
        now = _now()
        if self._first_step is None:
            # Loading compiled code is no guide to the time left.
            self._first_step = now, time
        elif now > self._next:
            pace = (now - self._first_step[0]) / max(time - self._first_step[1], 1e-300)
            left = datetime.timedelta(seconds=round(min(pace * (self._end - time), 1e9)))
            reached, end = (self._units.convert("t", value) for value in (time, self._end))
            goal = f"{end:g} {self._units.name('t') or ''}".rstrip()
            text = f"t = {reached:.4g} of {goal} ({time / self._end:.0%}), {left} left"
            if self._wants_bar:
                self._draw(time, text)
                self._next = now + _BAR_SECONDS
            else:
                print(f"{self._model}: {text}", file=sys.stderr, flush=True)
                self._next = now + min(now - self._began, _LONGEST_SILENCE_SECONDS)

    def end(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self.end()
            warn(text)

    def _draw(self, time: float, text: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            self._bar = Progress(
                self._model,
                BarColumn(bar_width=24),
                "{task.description}",
                console=Console(file=sys.stderr, force_terminal=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task(text, total=self._end)
            self._bar.start()
        self._bar.update(self._task, completed=time, description=text, refresh=True)


def _now() -> float:
    return time.monotonic()


def _ends_on_a_terminal() -> bool:
    """A launcher stands between a rank and the user, so what counts is the launcher's output."""
    import psutil

    if os.environ.get("TERM") == "dumb":
        return False
    for parent in psutil.Process().parents()[:2]:
        try:
            if parent.name().startswith(("mpirun", "mpiexec", "orterun", "prterun")):
                return str(Path(f"/proc/{parent.pid}/fd/2").readlink()).startswith(
                    ("/dev/pts/", "/dev/tty")
                )
        except (OSError, psutil.Error):
            return False
    return sys.stderr.isatty()
