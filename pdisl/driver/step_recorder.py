"""Following DDD from step to step, for its history and its slip bursts."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from pdisl.physics.bursts import BurstFinder, Move, default_threshold
from pdisl.results.tables import Table
from pdisl.runfile import Run
from pdisl.stepping.clock import Clock
from pdisl.stepping.model import Model

# The history gains a row when the time has grown by this factor,
_TIME_RATIO = 1.01
# or when stress or slip has moved by this share of its range so far,
_RESOLUTION = 2e-3
# which no longer counts beyond this many rows.
_MOST_FINE_ROWS = 200_000


@dataclasses.dataclass
class _Progress:
    """What a checkpoint keeps. Pairs are of stress and slip."""

    # After the last step and its events.
    state: list[float]
    low: list[float]
    high: list[float]
    # Of the history's last row.
    row_time: float
    row_state: list[float]
    # Since that row: the time, and the mean distance that dislocations have glided.
    time_since: float = 0.0
    glide_since: float = 0.0
    # That distance since the start.
    glide: float = 0.0
    # In the last step.
    count: int = 0


class StepRecorder:
    """All ranks keep the same record. `stress_at` gives the present stress, were the slip that."""

    def __init__(
        self,
        run: Run,
        model: Model,
        tables: Mapping[str, Table],
        stress_at: Callable[[float], float],
        count: Callable[[], int],
    ) -> None:
        self._model, self._stress_at, self._count = model, stress_at, count
        self._history, self._bursts = tables["history"], tables["bursts"]
        self._pairs, self._strain = run.scales.pairs, run.scales.strain_per_slip or math.nan
        self.threshold: float = run.ddd.burst_rate or default_threshold(
            run.scales.geometry, run.problem().load.history
        )

    @property
    def glide(self) -> float:
        """The integral of the mean speed over time."""
        return self._now.glide

    def start(self, clock: Clock, memory: dict[str, Any] | None = None) -> None:
        self._epoch, self._elapsed = clock.epoch, clock.elapsed
        self._alive = self._count()
        if memory:
            self._now = _Progress(**memory["progress"])
            last = memory["last"] and Move(*memory["last"])
            self._finder = BurstFinder(self.threshold, last, memory["burst"])
            return
        state = self._state(self._model.slip())
        self._now = _Progress(state, state[:], state[:], clock.time, state, count=self._alive)
        self._finder = BurstFinder(self.threshold)
        self._history.append(self._row(clock.time, state, self._alive))

    def memory(self) -> dict[str, Any]:
        last, burst = self._finder.last, self._finder.burst
        return {
            "progress": dataclasses.asdict(self._now),
            "last": last,
            "burst": burst and {**burst},
        }

    def after_step(self, clock: Clock, had_events: bool) -> None:
        now, last, move = self._now, self._finder.last, self._move(clock)
        state, was_in_burst = [move.stress, move.slip], bool(self._finder.burst)
        if burst := self._finder.add(move):
            self._bursts.append(burst | {"strain": burst["size"] * self._strain})
        now.low, now.high = list(map(min, now.low, state)), list(map(max, now.high, state))
        fine = len(self._history) < _MOST_FINE_ROWS
        # A row before a stride, or before a burst's edge, keeps the curve's corner sharp.
        if last and fine and now.time_since:
            before = [last.stress, last.slip]
            if was_in_burst != bool(self._finder.burst) or self._are_apart(before, state):
                self._keep(last.time, before)
        now.count = self._alive
        now.time_since += move.duration
        now.glide_since += move.mean_speed * move.duration
        now.glide += move.mean_speed * move.duration
        if move.time >= _TIME_RATIO * now.row_time or (
            fine and self._are_apart(now.row_state, state)
        ):
            self._keep(move.time, state)
        if had_events:
            self._alive = self._count()

    def show_present(self, clock: Clock) -> None:
        """End the history where the run stands, without changing what it keeps from here on."""
        now = self._now
        if now.time_since or now.state != now.row_state or now.count != self._alive:
            self._history.end_with(self._row(clock.time, now.state, self._alive))

    def _move(self, clock: Clock) -> Move:
        model, now = self._model, self._now
        duration = (clock.epoch - self._epoch) + (clock.elapsed - self._elapsed)
        self._epoch, self._elapsed = clock.epoch, clock.elapsed
        before, now.state = now.state, self._state(model.slip())
        travel, jump = model.travel(), model.jump()
        stress, slip = self._state(now.state[1] - jump) if jump else now.state
        speed = travel * self._pairs / (max(self._alive, 1) * duration)
        changes = stress - before[0], slip - before[1]
        return Move(
            clock.time, stress, slip, duration, *changes, travel, speed, now.state[0] - stress, jump
        )

    def _state(self, slip: float) -> list[float]:
        return [self._stress_at(slip), slip]

    def _are_apart(self, one: list[float], other: list[float]) -> bool:
        ranges = zip(one, other, self._now.low, self._now.high, strict=True)
        return any(abs(a - b) > _RESOLUTION * (high - low) for a, b, low, high in ranges)

    def _keep(self, time: float, state: list[float]) -> None:
        now = self._now
        self._history.append(self._row(time, state, now.count))
        now.row_time, now.row_state, now.time_since, now.glide_since = time, state, 0.0, 0.0

    def _row(self, time: float, state: list[float], count: int) -> dict[str, float]:
        now, (stress, slip) = self._now, state
        last = self._finder.last
        speed = last.mean_speed if last else math.nan
        if now.time_since:
            speed = now.glide_since / now.time_since
        row = {"t": time, "stress": stress, "slip": slip, "strain": slip * self._strain}
        return row | {"mean_speed": speed, "count": count}
