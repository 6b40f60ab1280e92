"""Wall-clock events, which each rank notices by itself and all must agree on between steps."""

import contextlib
import math
import signal
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdisl.parallel import signals
from pdisl.parallel.petsc import MPI


class Due(NamedTuple):
    stop: str | None
    checkpoint: bool
    commit: bool


_NOTHING = Due(None, False, False)


class Interruptions:
    """`deadline` is the value of time.monotonic() by which the process must be gone."""

    def __init__(self, comm: Any, checkpoint_interval: float, deadline: float = math.inf) -> None:
        self._comm, self._interval, self._deadline = comm, checkpoint_interval, deadline
        self._flags = np.zeros(4, dtype=np.intc)
        self._checkpoint_seconds = 0.0
        self._longest_step = 0.0
        self._reserve = min(0.1 * max(deadline - time.monotonic(), 0.0) + 0.5, 30.0)
        self.start()

    def start(self) -> None:
        self._last_call: float | None = None
        self._next_checkpoint = time.monotonic() + self._interval

    def agree(self, wants_commit: bool) -> Due:
        """Collective, once after each step."""
        now = time.monotonic()
        # The first step also loads compiled code, and says nothing about the others.
        if self._last_call is not None:
            self._longest_step = max(self._longest_step, now - self._last_call)
        self._last_call = now
        needed = self._reserve + 2 * self._longest_step + 2 * self._checkpoint_seconds
        flags = signals.received(), now + needed > self._deadline, now > self._next_checkpoint
        if self._comm.size > 1:
            self._flags[:] = *flags, wants_commit
            self._comm.Allreduce(MPI.IN_PLACE, self._flags, MPI.MAX)
            number, late, checkpoint, commit = self._flags.tolist()
        else:
            number, late, checkpoint, commit = *flags, wants_commit
        if number:
            return Due(f"received {signal.Signals(number).name}", True, True)
        if late:
            return Due("the wall time ran out", True, True)
        return Due(None, bool(checkpoint), bool(commit)) if checkpoint or commit else _NOTHING

    @contextlib.contextmanager
    def checkpointing(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._checkpoint_seconds = time.monotonic() - started
        self.start()
