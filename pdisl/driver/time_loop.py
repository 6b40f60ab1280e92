"""The steps of a model that is built, from snapshot to snapshot until it ends or has to stop."""

import bisect
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pdisl.driver.cycle_recorder import CycleRecorder
from pdisl.parallel.collective import agreed
from pdisl.parallel.interruptions import Interruptions
from pdisl.parallel.petsc import MPI, log_event
from pdisl.results.checkpoints import EARLIER, Checkpoint, Checkpoints
from pdisl.results.writing import FileStore, MemoryStore, Snapshot
from pdisl.runfile import Run
from pdisl.runfile.run import schedule, tracked_mode
from pdisl.runfile.schedule import SAME_TIME
from pdisl.stepping.clock import Clock
from pdisl.stepping.model import Model
from pdisl.stepping.stepper import StepLimitError, Stepper
from pdisl.support.arrays import Array
from pdisl.support.errors import RunError

REACHED_END = "reached the end time"

# The share of a target slip by which a run may miss it.
_SLIP_TOLERANCE = 1e-6
# Time errors leave densities slightly negative beside an empty region. The mean density is 1.
_MOST_NEGATIVE_DENSITY = -0.25

_SNAPSHOT_EVENT = log_event("Snapshot")
_CHECKPOINT_EVENT = log_event("Checkpoint")


@dataclasses.dataclass
class TimeLoop:
    """It owns the clock, and decides when to store, save and stop. All methods are collective."""

    comm: Any
    model_name: str
    run: Run
    model: Model
    store: FileStore | MemoryStore
    checkpoints: Checkpoints | None
    interruptions: Interruptions
    callback: Callable[[Snapshot], object] | None
    report_progress: Callable[[float], None]

    def __post_init__(self) -> None:
        self.stepper = Stepper(self.model)
        self.snapshot_seconds = 0.0
        planned = schedule(self.run)
        self._snapshot_times = planned.snapshot_times(self.model_name)
        self.end = self._snapshot_times[-1]
        # The last time on which a step was made to land.
        self._last_landing = 0.0
        self._history = self._recent_history = self.run.problem().load.history
        self._history_epoch = 0.0
        self._mode = tracked_mode(self.run)[0]
        # Why the model has met its goal before the end time, and why it must break off for now.
        self._finish_reason: str | None = None
        self._stop_reason: str | None = None
        # The last snapshot, against which a steady state is recognised.
        self._earlier: Snapshot | None = None
        self._earlier_densities: Array = np.empty(0)
        self._cycles: CycleRecorder | None = None
        if planned.period:
            self._cycles = CycleRecorder(
                planned, self.store.cycles, self._stress_and_slip, self._amplitude
            )
            self._cycles.start(self.clock)

    @property
    def clock(self) -> Clock:
        return self.stepper.clock

    def resume(self, checkpoint: Checkpoint) -> None:
        record, fields = checkpoint.record, checkpoint.fields
        if record["earlier"]:
            # Only the model can turn fields into densities, so it takes the earlier ones first.
            self._fill(
                {name: fields[EARLIER + name] for name in self.model.fields()}, record["memory"]
            )
            self._keep_as_earlier(dataclasses.replace(self.snapshot(), **record["earlier"]))
        self._fill(fields, record["memory"])
        self.stepper = Stepper(self.model, Clock(**record["clock"]))
        self._last_landing = record.get("landed", self.clock.time)
        if self._cycles:
            self._cycles.start(self.clock, record.get("cycles"))
        if record["stop_conditions"] == stop_conditions(self.run):
            self._finish_reason = record["finished"]

    def advance(self) -> tuple[str, str]:
        """Go as far as allowed. Returns "finished" or "stopped", and why."""
        self.stepper.monitor()
        if self.clock.steps == 0:
            self._store_snapshot()
        self.interruptions.start()
        while not (self._has_ended() or self._stop_reason):
            try:
                self._advance_to_next_target()
            except StepLimitError:
                self._save_checkpoint()
                raise
        if self._has_ended() and self._cycles:
            self._cycles.keep_last_loop()
        self._save_checkpoint()
        if self._has_ended():
            return "finished", self._finish_reason or REACHED_END
        return "stopped", str(self._stop_reason)

    def snapshot(self) -> Snapshot:
        now = self.clock.time
        if now == self._last_landing and self.clock.until(now) < 0:
            # Too soon after that time for one double to tell, yet not the state that it had.
            now = math.nextafter(now, math.inf)
        numbers = *self._stress_and_slip(), self._amplitude()
        return Snapshot(self.model_name, now, *numbers, self._copy_fields(), dict(self.model.owned))

    def _has_ended(self) -> bool:
        return bool(self._finish_reason) or self.clock.time >= self.end

    def _stress_and_slip(self) -> tuple[float, float]:
        clock, slip = self.clock, self.model.slip()
        if clock.epoch != self._history_epoch:
            self._history_epoch = clock.epoch
            self._recent_history = self._history.since(clock.epoch)
        return self._recent_history.stress(clock.elapsed, slip), slip

    def _amplitude(self) -> float:
        return self.model.amplitude(self._mode)

    def _advance_to_next_target(self) -> None:
        target, stores = self._next_target()
        landed = False
        while not (landed or self._finish_reason or self._stop_reason):
            if self._cycles:
                self.clock.step_size = min(self.clock.step_size, self._cycles.longest_step)
            steps = self.clock.steps
            self._step(target)
            if landed := self.clock.time == target:
                self._last_landing = target
            if self._cycles and self.clock.steps > steps:
                self._cycles.after_step(self.clock, landed)
            if self._finish_reason or (landed and stores):
                self._store_snapshot()
            self.report_progress(self.clock.time)
            due = self.interruptions.agree(self.store.wants_commit())
            self._stop_reason = self._stop_reason or due.stop
            if due.checkpoint and not self._stop_reason:
                self._save_checkpoint()
            elif due.commit:
                self._commit()

    def _next_target(self) -> tuple[float, bool]:
        """The next time on which a step must land, and whether it is that of a snapshot."""
        # Only a target that has been reached may pass for one that is all but equal to it.
        after = max(self.clock.time, self._last_landing * (1 + SAME_TIME))
        place = min(bisect.bisect_right(self._snapshot_times, after), len(self._snapshot_times) - 1)
        corner = self._history.next_corner(after)
        if self._cycles and self._cycles.cycle_end() > after:
            corner = min(corner, self._cycles.cycle_end())
        if corner < self._snapshot_times[place] * (1 - SAME_TIME):
            return corner, False
        return self._snapshot_times[place], True

    def _step(self, target: float) -> None:
        goal = self.run.time.stop_at_slip
        if goal is None:
            self.stepper.step_towards(target)
            return
        fields, memory = self._copy_fields(), dict(self.model.memory())
        start = dataclasses.replace(self.clock)
        slip = start_slip = self.model.slip()
        while abs(start_slip) < goal * (1 - _SLIP_TOLERANCE):
            self.stepper.step_towards(target)
            slip = self.model.slip()
            if not abs(slip) > goal * (1 + _SLIP_TOLERANCE):
                break
            # Too far: take the step again, to where the secant crosses the goal. That is given as
            # a length, since late in a run no double may lie between the step's two ends.
            share = (math.copysign(goal, slip) - start_slip) / (slip - start_slip)
            step = share * (self.clock.elapsed + start.until(self.clock.epoch))
            self._fill(fields, memory)
            self.stepper.clock = dataclasses.replace(start, step_size=step)
            self.model.ts.restartStep()
        if abs(slip) >= goal * (1 - _SLIP_TOLERANCE):
            self._finish_reason = "reached the target slip"

    def _store_snapshot(self) -> None:
        started = time.perf_counter()
        _SNAPSHOT_EVENT.begin()
        snapshot = self.snapshot()
        self._check_state()
        self.store.append(snapshot, final=bool(self._finish_reason))
        if self.run.time.stop_when_steady:
            if self._earlier and self._is_steady(self._earlier, snapshot):
                self._finish_reason = self._finish_reason or "reached a steady state"
            self._keep_as_earlier(snapshot)
        _SNAPSHOT_EVENT.end()
        self.snapshot_seconds += time.perf_counter() - started
        if self.callback:
            with agreed(self.comm):
                wants_stop = self.callback(snapshot)
            # Only True itself: a callback may well end by returning something it has drawn.
            if self.comm.allreduce(wants_stop is True or wants_stop is np.True_, op=MPI.LOR):
                self._stop_reason = "the callback asked to stop"

    def _check_state(self) -> None:
        lowest = float(self.model.densities().min(initial=0.0))
        finite = all(np.isfinite(part).all() for part in self.model.fields().values())
        lowest = self.comm.allreduce(lowest if finite else -math.inf, op=MPI.MIN)
        if lowest == -math.inf:
            raise RunError("the solver diverged (the state holds NaN or infinity)")
        if lowest < _MOST_NEGATIVE_DENSITY:
            raise RunError(f"the solver diverged (a density fell to {lowest:.3g})")

    def _keep_as_earlier(self, snapshot: Snapshot) -> None:
        self._earlier, self._earlier_densities = snapshot, np.array(self.model.densities())

    def _is_steady(self, earlier: Snapshot, snapshot: Snapshot) -> bool:
        change = abs(self.model.densities() - self._earlier_densities).max(initial=0.0)
        change = max(self.comm.allreduce(change, op=MPI.MAX), abs(snapshot.stress - earlier.stress))
        allowed = (self.run.time.stop_when_steady or 0.0) * (snapshot.time - earlier.time)
        return change < allowed and snapshot.time >= self._history.last_corner()

    def _checkpoint(self) -> Checkpoint:
        fields = self._copy_fields()
        earlier = None
        if self._earlier:
            fields |= {EARLIER + name: part for name, part in self._earlier.fields.items()}
            earlier = {"time": self._earlier.time, "stress": self._earlier.stress}
        record = {
            "clock": dataclasses.asdict(self.clock),
            "memory": dict(self.model.memory()),
            "landed": self._last_landing,
            "cycles": self._cycles.memory() if self._cycles else None,
            "earlier": earlier,
            "finished": self._finish_reason,
            "stop_conditions": stop_conditions(self.run),
        }
        return Checkpoint(fields, record)

    def _copy_fields(self) -> dict[str, Array]:
        return {name: np.array(part) for name, part in self.model.fields().items()}

    def _fill(self, fields: dict[str, Array], memory: dict[str, float]) -> None:
        self.model.restore(fields, dict(memory))

    def _commit(self) -> None:
        started = time.perf_counter()
        self.store.commit()
        self.snapshot_seconds += time.perf_counter() - started

    def _save_checkpoint(self) -> None:
        with self.interruptions.checkpointing():
            # A resumed run cannot go back for a snapshot or a cycle, so those come first.
            self._commit()
            self._check_state()
            if self.checkpoints:
                _CHECKPOINT_EVENT.begin()
                self.checkpoints.save(self._checkpoint())
                _CHECKPOINT_EVENT.end()


def stop_conditions(run: Run) -> dict[str, float | None]:
    return {"slip": run.time.stop_at_slip, "steady": run.time.stop_when_steady}
