"""The interface through which the one time loop drives a discretisation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from pdisl.support.arrays import Array
from pdisl.support.errors import RunError


class Step(NamedTuple):
    """What came of one step: the time that it `reached`, and the size `proposed` for the next."""

    reached: float
    proposed: float
    rejected: int = 0
    nonlinear_iterations: int = 0
    linear_iterations: int = 0


def take_step(ts: Any, time: float, size: float, number: int) -> Step:
    """One accepted step of a TS, of `size` or less."""
    ts.setTime(time)
    ts.setTimeStep(size)
    ts.setStepNumber(number)
    rejected, nonlinear, linear = _counters(ts)
    ts.step()
    if (reason := ts.getConvergedReason()) < 0:
        names = vars(ts.ConvergedReason).items()
        name = next((name for name, value in names if value == reason), f"reason {reason}")
        raise RunError(f"the solver diverged ({name})")
    now = _counters(ts)
    return Step(
        ts.getTime(), ts.getTimeStep(), now[0] - rejected, now[1] - nonlinear, now[2] - linear
    )


def _counters(ts: Any) -> tuple[int, int, int]:
    return ts.getStepRejections(), ts.getSNESIterations(), ts.getKSPIterations()


class Model(ABC):
    """A distributed state and the PETSc TS that advances it. Every method is collective.

    The time loop owns the clock. It calls `begin_step` and then `step`, either of which may
    replace `ts`, `state` and `owned`. A resumed run must repeat an unbroken one
    bit for bit, so a step may depend only on the time, the step size, `fields` and `memory`.
    Every time that a model is given counts from the last `set_epoch`.
    """

    ts: Any
    state: Any
    first_step: float
    # The part of each field that this rank holds.
    owned: dict[str, range]

    @abstractmethod
    def fields(self) -> dict[str, Array]:
        """Writable views of this rank's part of the state; together they cover all of it.

        Checkpoints keep them all, and snapshots those that the model's `schema.py` declares.
        A model with a `restore` of its own may give copies.
        """

    @abstractmethod
    def slip(self) -> float: ...

    @abstractmethod
    def amplitude(self, mode: int) -> float:
        """Twice the size of the mean of exp(−2πi mode x) over all dislocations: ε for a sine."""

    @abstractmethod
    def densities(self) -> Array:
        """This rank's densities, in any fixed order. They stop changing in a steady state."""

    @abstractmethod
    def set_epoch(self, epoch: float) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Destroy the PETSc objects, while all ranks are still there to do it together."""

    def begin_step(self, time: float, step: float, room: float) -> float:
        """Get ready for a step of about `step`; return the longest one that may be taken.

        `room` is the time left until the next instant on which a step must land.
        """
        return math.inf

    def step(self, time: float, size: float, number: int) -> Step:
        """Advance by `size`, to exactly `time + size`, or by less for accuracy or for an event."""
        return take_step(self.ts, time, size, number)

    def travel(self) -> float:
        """Σ|Δx|/N of the glide in the last step, where the model has dislocations to follow."""
        return 0.0

    def jump(self) -> float:
        """The slip that events added at the very end of the last step."""
        return 0.0

    def take_events(self) -> Mapping[str, Array] | None:
        """The schema's columns and "t" of the events since the last call, equal on all ranks."""
        return None

    def readings(self, time: float) -> dict[str, Array]:
        """The schema's readings, whole on every rank. Taking them must not alter the next step."""
        return {}

    def halt(self) -> str | None:
        """Why the counts may not change as the last step asks. The run then stops before it."""
        return None

    def settled(self) -> bool:
        """False while an event is on its way even if nothing moves."""
        return True

    def memory(self) -> dict[str, float]:
        """Numbers, equal on all ranks, that a checkpoint must carry beside the fields."""
        return {}

    def resume(self, memory: dict[str, float]) -> None:
        """Take back `memory`, after the fields have been filled from a checkpoint."""
        return

    def parts(self, sizes: Mapping[str, int]) -> dict[str, range]:
        """What `owned` would be, had the whole fields these sizes."""
        return self.owned

    def restore(self, fields: Mapping[str, Array], memory: dict[str, float]) -> None:
        """Return to a state, given as this rank's `parts`. Events not yet taken are forgotten."""
        for name, part in self.fields().items():
            part[:] = fields[name]
        self.resume(memory)

    def details(self) -> dict[str, Any]:
        """Facts about the method, for the summary of the run."""
        return {}
