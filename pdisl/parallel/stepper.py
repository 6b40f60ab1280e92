"""Single adaptive steps that land exactly on chosen times."""

from dataclasses import asdict, dataclass

from pdisl.errors import RunError
from pdisl.parallel.model import Model
from pdisl.parallel.petsc import PETSc

# PETSc's own limit, where the user has set none.
_UNLIMITED_STEPS = 2**31 - 2


class StepLimitError(RunError):
    """The solver may take no more steps. Its state is sound."""


@dataclass
class Clock:
    """All that the time loop itself must remember across a restart."""

    time: float
    step_size: float
    steps: int = 0
    rejected_steps: int = 0
    nonlinear_iterations: int = 0
    linear_iterations: int = 0


class Stepper:
    """Drives a model with TSStep.

    TSSolve is of no use here: it keeps a step that was shortened to hit a snapshot, and cannot
    be left between two steps for a checkpoint.
    """

    def __init__(self, model: Model, clock: Clock | None = None) -> None:
        self.model = model
        self.clock = clock or Clock(0.0, model.first_step)
        self._steps_before = self.clock.steps

    def step_towards(self, target: float) -> None:
        """Take one step, which ends at `target` or before it."""
        clock = self.clock
        wanted = min(clock.step_size, self.model.begin_step(clock.time, clock.step_size))
        remaining = target - clock.time
        # Two even steps, rather than a long one and a sliver.
        size = remaining if wanted * (1 + 1e-9) >= remaining else min(wanted, remaining / 2)
        ts = self.model.ts
        if clock.steps - self._steps_before >= ts.getMaxSteps():
            raise StepLimitError(f"the solver used up -ts_max_steps {ts.getMaxSteps()}")
        ts.setTime(clock.time)
        ts.setTimeStep(size)
        ts.setStepNumber(clock.steps)
        before = ts.getStepRejections(), ts.getSNESIterations(), ts.getKSPIterations()
        ts.step()
        if (reason := ts.getConvergedReason()) < 0:
            raise RunError(f"the solver diverged ({_reason_name(reason)})")
        rejected = ts.getStepRejections() - before[0]
        reached = ts.getTime()
        if not reached > clock.time:
            raise RunError(f"the time step fell to {size:.3g}, too short to advance the time")
        clock.rejected_steps += rejected
        clock.nonlinear_iterations += ts.getSNESIterations() - before[1]
        clock.linear_iterations += ts.getKSPIterations() - before[2]
        clock.steps += 1
        whole = reached == clock.time + size
        proposed = ts.getTimeStep()
        # A step cut short for a target says little about how long the next one can be.
        clock.step_size = max(proposed, wanted) if whole and size <= proposed else proposed
        clock.time = target if whole and size == remaining else min(reached, target)
        self.monitor()

    def monitor(self) -> None:
        """Call whatever `-ts_monitor` and its relatives have attached."""
        self.model.ts.monitor(self.clock.steps, self.clock.time, self.model.state)

    def statistics(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self.clock).items() if isinstance(value, int)}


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


def _reason_name(reason: int) -> str:
    names = vars(PETSc.TS.ConvergedReason).items()
    return next((name for name, value in names if value == reason), f"reason {reason}")
