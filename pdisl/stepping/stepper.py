"""Single adaptive steps that land exactly on chosen times."""

from collections.abc import Callable
from dataclasses import asdict, replace

from pdisl.parallel.petsc import PETSc
from pdisl.stepping.clock import Clock
from pdisl.stepping.model import Model
from pdisl.support.errors import RunError

# PETSc's own limit, where the user has set none.
_UNLIMITED_STEPS = 2**31 - 2
# A step starts no later than this after the epoch, where the time is rounded to 2e-13.
_LONGEST_ELAPSED = 1024.0
# A multistep method loses its history with the epoch, which therefore stays for this many steps.
_MULTISTEP_PATIENCE = 1e6


class StepLimitError(RunError):
    """The solver may take no more steps. Its state is sound."""


class Stepper:
    """Drives a model with TSStep.

    TSSolve is of no use here: it keeps a step that was shortened to hit a snapshot, and cannot
    be left between two steps for a checkpoint.
    """

    def __init__(self, model: Model, clock: Clock | None = None) -> None:
        self.model = model
        self.clock = clock or Clock(0.0, model.first_step)
        self._steps_before = self.clock.steps
        self._epoch: float | None = None

    def resume(self, clock: Clock) -> None:
        self.clock, self._steps_before = clock, clock.steps

    def step_towards(self, target: float) -> None:
        """Take one step, which ends at `target` or before it."""
        clock = self.clock
        # First of all, since a checkpoint follows, and `begin_step` changes the model's memory.
        if clock.steps - self._steps_before >= (most := self.model.ts.getMaxSteps()):
            raise StepLimitError(f"the solver used up -ts_max_steps {most}")
        self._set_epoch(target)
        remaining = clock.until(target)
        longest = self.model.begin_step(clock.elapsed, clock.step_size, remaining)
        wanted = min(clock.step_size, longest)
        # Two even steps, rather than a long one and a sliver.
        size = remaining if wanted * (1 + 1e-9) >= remaining else min(wanted, remaining / 2)
        reached, proposed, rejected, nonlinear, linear = self.model.step(
            clock.elapsed, size, clock.steps
        )
        if not reached > clock.elapsed:
            raise RunError(f"the time step fell to {size:.3g}, too short to advance the time")
        clock.rejected_steps += rejected
        clock.nonlinear_iterations += nonlinear
        clock.linear_iterations += linear
        clock.steps += 1
        whole = reached == clock.elapsed + size
        # A step cut short for a target says little about how long the next one can be.
        clock.step_size = max(proposed, wanted) if whole and size <= proposed else proposed
        if whole and size == remaining:
            clock.land_on(target)
        else:
            clock.move_short_of(target, reached)
        self.monitor()

    def bookmark(self) -> Callable[[], None]:
        """A function that takes the model and the clock back to where they are now."""
        model, clock, memory = self.model, replace(self.clock), dict(self.model.memory())
        fields = {name: part.copy() for name, part in model.fields().items()}

        def go_back() -> None:
            model.restore({name: part.copy() for name, part in fields.items()}, dict(memory))
            self.clock = replace(clock)
            model.ts.restartStep()

        return go_back

    def tell_epoch(self) -> None:
        """Have the model count its time from the clock's epoch."""
        if self.clock.epoch != self._epoch:
            self._epoch = self.clock.epoch
            self.model.set_epoch(self._epoch)

    def monitor(self) -> None:
        """Call whatever `-ts_monitor` and its relatives have attached."""
        self.model.ts.monitor(self.clock.steps, self.clock.time, self.model.state)

    def statistics(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self.clock).items() if isinstance(value, int)}

    def _set_epoch(self, target: float) -> None:
        clock, ts = self.clock, self.model.ts
        if clock.elapsed > _LONGEST_ELAPSED:
            step = min(clock.step_size, clock.until(target))
            if ts.getType() != "bdf" or clock.elapsed > _MULTISTEP_PATIENCE * step:
                clock.move_epoch()
                ts.restartStep()
        self.tell_epoch()


def create_ts(comm: object, prefix: str) -> "PETSc.TS":
    """A TS that shortens its step rather than give up, and leaves the end time to the Stepper."""
    ts = PETSc.TS().create(comm)
    ts.setOptionsPrefix(prefix)
    ts.setMaxTime(1e300)
    ts.setMaxSteps(_UNLIMITED_STEPS)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setMaxSNESFailures(-1)
    ts.setMaxStepRejections(50)
    ts.setErrorIfStepFails(False)
    return ts
