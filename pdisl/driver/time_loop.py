"""The steps of a model that is built, from snapshot to snapshot until it ends or has to stop."""

import bisect
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pdisl.driver.recorders import Recorders
from pdisl.driver.slip_goal import step_up_to_slip
from pdisl.driver.steady import Landmark, Mark
from pdisl.parallel.collective import agreed
from pdisl.parallel.interruptions import Interruptions
from pdisl.parallel.petsc import MPI, log_event
from pdisl.results.checkpoints import EARLIER, Checkpoint, Checkpoints
from pdisl.results.memory import MemoryStore
from pdisl.results.snapshot import Snapshot
from pdisl.results.writing import FileStore
from pdisl.runfile import Run
from pdisl.runfile.run import snapshot_times
from pdisl.runfile.schedule import SAME_TIME
from pdisl.stepping.clock import Clock
from pdisl.stepping.model import Model
from pdisl.stepping.stepper import StepLimitError, Stepper
from pdisl.support.arrays import Array
from pdisl.support.errors import RunError
from pdisl.support.schema import Schema

REACHED_END = "reached the end time"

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
    schema: Schema
    store: FileStore | MemoryStore
    checkpoints: Checkpoints | None
    interruptions: Interruptions
    callback: Callable[[Snapshot], object] | None
    report_progress: Callable[[float], None]

    def __post_init__(self) -> None:
        self.stepper = Stepper(self.model)
        self.snapshot_seconds = 0.0
        self._snapshot_times = snapshot_times(self.run, self.model_name)
        self.end = self._snapshot_times[-1]
        # The last time on which a step was made to land.
        self._last_landing = 0.0
        self._history = self.run.problem().load.history
        # Why the model has met its goal before the end time, and why it must break off for now.
        self._finish_reason: str | None = None
        self._stop_reason: str | None = None
        # Whether the model itself asked for that.
        self.halted = False
        # The last snapshot, against which a steady state is recognised.
        self._earlier: Landmark | None = None
        self._recorders = Recorders(self.comm, self.run, self.schema, self.stepper, self.store)
        self._cycles, self.steps = self._recorders.cycles, self._recorders.steps
        # Runs with a history are chaotic, and on other ranks take another course. Their snapshots
        # therefore become whole only with a checkpoint, so that none is ever computed twice.
        self._tied = bool(self.steps and self.checkpoints)
        self._at_last_snapshot: Checkpoint | None = None

    @property
    def clock(self) -> Clock:
        return self.stepper.clock

    def start(self, checkpoint: Checkpoint | None) -> None:
        """From the beginning, or from a checkpoint."""
        if checkpoint:
            self._resume(checkpoint)
        self._recorders.start(checkpoint.record if checkpoint else {})

    def _resume(self, checkpoint: Checkpoint) -> None:
        record, fields = checkpoint.record, checkpoint.fields
        then = {n.removeprefix(EARLIER): fields[n] for n in fields if n.startswith(EARLIER)}
        if record["earlier"]:
            # Only the model can turn fields into densities, so it takes the earlier ones first.
            self.model.restore(then, dict(record.get("earlier_memory") or record["memory"]))
            self._earlier = Landmark(self.model, Mark(**record["earlier"]))
        now = {name: fields[name] for name in fields if not name.startswith(EARLIER)}
        self.model.restore(now, dict(record["memory"]))
        self.stepper.resume(Clock(**record["clock"]))
        self._last_landing = record.get("landed", self.clock.time)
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
        numbers = *self._recorders.stress_and_slip(), self._recorders.amplitude()
        self.stepper.tell_epoch()
        readings = self.model.readings(self.clock.elapsed)
        owned = self.model.owned | {name: range(part.size) for name, part in readings.items()}
        return Snapshot(self.model_name, now, *numbers, self._copy_fields() | readings, owned)

    def salvage(self) -> None:
        """After a failure: make whole the snapshots that came before it."""
        if not self._tied:
            self.store.commit()
        elif checkpoint := self._at_last_snapshot:
            self.store.commit(lambda: self._save(checkpoint))

    def _has_ended(self) -> bool:
        return bool(self._finish_reason) or self.clock.time >= self.end

    def _advance_to_next_target(self) -> None:
        target, stores = self._next_target()
        landed = False
        while not (landed or self._finish_reason or self._stop_reason):
            if self._cycles:
                self.clock.step_size = min(self.clock.step_size, self._cycles.longest_step)
            steps = self.clock.steps
            self._step(target)
            if self.halted:
                return
            if landed := self.clock.time == target:
                self._last_landing = target
            if self.clock.steps > steps:
                self._recorders.after_step(landed)
            if self._finish_reason or (landed and stores):
                self._store_snapshot()
            self.report_progress(self.clock.time)
            due = self.interruptions.agree(self.store.wants_commit())
            self._stop_reason = self._stop_reason or due.stop
            if self._stop_reason:
                return
            if due.checkpoint or (due.commit and self._tied and self.store.unmarked()[1]):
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
        go_back = self.stepper.bookmark() if self.schema.varies else None
        if goal is None:
            self.stepper.step_towards(target)
        elif step_up_to_slip(self.stepper, target, goal):
            self._finish_reason = "reached the target slip"
        if go_back and (reason := self.model.halt()):
            # Its events are only half done. A resumed run takes the step as an unbroken one does.
            go_back()
            self._finish_reason, self._stop_reason, self.halted = None, reason, True

    def _store_snapshot(self) -> None:
        started = time.perf_counter()
        _SNAPSHOT_EVENT.begin()
        snapshot = self.snapshot()
        self._check_state()
        self.store.append(snapshot, final=bool(self._finish_reason))
        if self.run.time.stop_when_steady and self._is_steady(snapshot):
            self._finish_reason = self._finish_reason or "reached a steady state"
        if self._tied:
            self._at_last_snapshot = self._checkpoint()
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

    def _is_steady(self, snapshot: Snapshot) -> bool:
        """Also keeps the present state, to compare the next snapshot with."""
        events = len(self.store.tables.get("events", ()))
        # One that is alone on its plane has the same density wherever it is.
        hidden = self.run.scales.spacing is None or self.schema.varies
        glide = self.steps.glide if self.steps and hidden else 0.0
        earlier = self._earlier
        self._earlier = Landmark(self.model, Mark(snapshot.time, snapshot.stress, events, glide))
        rate = self._earlier.rate_since(earlier, self.comm) if earlier else math.inf
        calm = rate < (self.run.time.stop_when_steady or 0.0)
        return calm and snapshot.time >= self._history.last_corner() and self.model.settled()

    def _checkpoint(self) -> Checkpoint:
        fields, owned = self._copy_fields(), dict(self.model.owned)
        if earlier := self._earlier:
            fields |= {EARLIER + name: part for name, part in earlier.fields.items()}
            owned |= {EARLIER + name: part for name, part in earlier.owned.items()}
        record = {
            "clock": dataclasses.asdict(self.clock),
            "memory": dict(self.model.memory()),
            "landed": self._last_landing,
            **self._recorders.memory(),
            "unmarked": self.store.unmarked(),
            "earlier": earlier and dataclasses.asdict(earlier.mark),
            "earlier_memory": earlier and earlier.memory,
            "finished": self._finish_reason,
            "stop_conditions": stop_conditions(self.run),
        }
        return Checkpoint(fields, owned, record)

    def _copy_fields(self) -> dict[str, Array]:
        return {name: np.array(part) for name, part in self.model.fields().items()}

    def _commit(self) -> None:
        started = time.perf_counter()
        self.store.commit()
        self.snapshot_seconds += time.perf_counter() - started

    def _save_checkpoint(self) -> None:
        with self.interruptions.checkpointing():
            if self.steps:
                self.steps.show_present(self.clock)
            if self._tied:
                self._check_state()
                self.store.commit(lambda: self._save(self._checkpoint()))
                self._at_last_snapshot = None
            else:
                # A resumed run cannot go back for a snapshot or a cycle, so those come first.
                self._commit()
                self._check_state()
                self._save(self._checkpoint())

    def _save(self, checkpoint: Checkpoint) -> None:
        if self.checkpoints:
            _CHECKPOINT_EVENT.begin()
            self.checkpoints.save(checkpoint)
            _CHECKPOINT_EVENT.end()


def stop_conditions(run: Run) -> dict[str, float | None]:
    return {"slip": run.time.stop_at_slip, "steady": run.time.stop_when_steady}
