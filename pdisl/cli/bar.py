"""A progress bar that also shows through an MPI launcher.

Open MPI 5 passes on whole lines only, which holds back an ordinary bar until the run is over.
So each frame here ends by going up a line and then starting a new one.
"""

import os
import sys
from pathlib import Path

_WIDTH = 24
_ERASE, _UP, _NO_WRAP, _WRAP = "\x1b[2K", "\x1b[A", "\x1b[?7l", "\x1b[?7h"


class Bar:
    def __init__(self) -> None:
        self._showing = False

    def draw(self, label: str, fraction: float, text: str) -> None:
        _replace_line(f"{label} [{'#' * round(_WIDTH * fraction):{_WIDTH}}] {text}")
        self._showing = True

    def erase(self) -> None:
        if self._showing:
            _replace_line("")
        self._showing = False


def _replace_line(text: str) -> None:
    sys.stderr.write(f"\r{_ERASE}{_NO_WRAP}{text}{_WRAP}{_UP}\n")
    sys.stderr.flush()


def ends_on_a_terminal() -> bool:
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
