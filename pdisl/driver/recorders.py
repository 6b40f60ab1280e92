"""All that is written down from step to step: events, cycles, and DDD's history and bursts."""

from typing import Any

import numpy as np

from pdisl.driver.cycle_recorder import CycleRecorder
from pdisl.driver.step_recorder import StepRecorder
from pdisl.results.memory import MemoryStore
from pdisl.results.writing import FileStore
from pdisl.runfile import Run
from pdisl.runfile.run import schedule, tracked_mode
from pdisl.stepping.stepper import Stepper
from pdisl.support.schema import Schema


class Recorders:
    """All methods are collective. A run has only those recorders that it needs."""

    def __init__(
        self, comm: Any, run: Run, schema: Schema, stepper: Stepper, store: FileStore | MemoryStore
    ) -> None:
        self._comm, self._stepper, self._model = comm, stepper, stepper.model
        self._tables, self._mode = store.tables, tracked_mode(run)[0]
        self._history = self._recent_history = run.problem().load.history
        self._history_epoch = 0.0
        # One field for each axis of cells or dislocations.
        self._counted = {f.axes: f.name for f in schema.fields if f.kind == "state"}.values()
        self.cycles: CycleRecorder | None = None
        if (planned := schedule(run)).period:
            self.cycles = CycleRecorder(planned, store.cycles, self.stress_and_slip, self.amplitude)
        self.steps: StepRecorder | None = None
        if "history" in self._tables:
            self.steps = StepRecorder(run, self._model, self._tables, self._stress_at, self._count)

    def start(self, memory: dict[str, Any]) -> None:
        """From a checkpoint's record, or with an empty one from the beginning."""
        for name, table in self._tables.items():
            table.truncate(memory.get("rows", {}).get(name, 0))
        if not memory:
            self._list_events()
        if self.cycles:
            self.cycles.start(self._stepper.clock, memory.get("cycles"))
        if self.steps:
            self.steps.start(self._stepper.clock, memory.get("steps"))

    def memory(self) -> dict[str, Any]:
        return {
            "cycles": self.cycles.memory() if self.cycles else None,
            "steps": self.steps.memory() if self.steps else None,
            "rows": {name: len(table) for name, table in self._tables.items()},
        }

    def after_step(self, landed: bool) -> None:
        if self.cycles:
            self.cycles.after_step(self._stepper.clock, landed)
        if self.steps:
            self.steps.after_step(self._stepper.clock, self._list_events())

    def stress_and_slip(self) -> tuple[float, float]:
        slip = self._model.slip()
        return self._stress_at(slip), slip

    def amplitude(self) -> float:
        return self._model.amplitude(self._mode)

    def _stress_at(self, slip: float) -> float:
        clock = self._stepper.clock
        if clock.epoch != self._history_epoch:
            self._history_epoch = clock.epoch
            self._recent_history = self._history.since(clock.epoch)
        return self._recent_history.stress(clock.elapsed, slip)

    def _count(self) -> int:
        return self._comm.allreduce(sum(len(self._model.owned[name]) for name in self._counted))

    def _list_events(self) -> bool:
        events, clock = self._model.take_events(), self._stepper.clock
        if not (events and len(events["t"])):
            return False
        times = np.minimum(clock.epoch + np.asarray(events["t"]), clock.time)
        self._tables["events"].extend({**events, "t": times})
        return True
