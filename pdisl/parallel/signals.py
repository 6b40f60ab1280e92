"""Signals that ask a run to checkpoint and stop."""

import contextlib
import signal
from collections.abc import Iterator

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_received = 0


def received() -> int:
    """The number of the signal that this process has caught, or 0."""
    return _received


@contextlib.contextmanager
def stop_on_signals() -> Iterator[None]:
    """Within this block a stop signal only sets a flag, which the ranks agree on between steps."""
    global _received
    before = {number: signal.signal(number, _take_note) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if _take_note not in before.values():
            _received = 0


def _take_note(number: int, frame: object) -> None:
    global _received
    if number == _received == signal.SIGINT:
        # A second Ctrl-C means now. What is on disk stays whole.
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    _received = number
