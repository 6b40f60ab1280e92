"""Glide from event to event: steps that end on them, and what then happens."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.events.barriers import NO_WALL
from pdisl.ddd.events.contacts import MEETING
from pdisl.ddd.events.emitters import STATE, Emitters
from pdisl.ddd.events.population import FIELDS, Population
from pdisl.ddd.events.register import Register
from pdisl.ddd.events.signals import VALUE
from pdisl.ddd.events.survey import Survey, Surveyor
from pdisl.ddd.glide import Glide
from pdisl.ddd.integrator import DEFAULT_TOLERANCE, PREFIX
from pdisl.ddd.layout import Layout
from pdisl.parallel.petsc import PETSc, log_event
from pdisl.physics.problem import Problem
from pdisl.stepping.model import Step, take_step
from pdisl.support.arrays import Array

# After a birth or a breakthrough, the first step moves a dislocation by about this share of the
# dipole's width, or of the distance at which another one's stress equals the obstacle's strength.
_FIRST_MOVE = 0.2
# While nothing moves, each step is this times as long as the last.
_GROWTH = 10.0
# No step is made shorter than so many roundings of the time.
_FINEST = 4

_EVENT = log_event("DDDEvents")


class Course:
    """Its methods are those of a `Model`. `population` and `glide` change with the counts."""

    def __init__(
        self,
        problem: Problem,
        first: Dislocations,
        make_glide: Callable[[Dislocations], Glide],
        most_dislocations: int | None,
    ) -> None:
        self._problem, self._make_glide, self._most = problem, make_glide, most_dislocations
        self._tolerance = PETSc.Options(PREFIX).getReal("ts_rtol", DEFAULT_TOLERANCE)
        self._epoch, self._history = 0.0, problem.load.history
        population = Population.at_start(problem, first)
        self._emitters = Emitters(problem, population, self._tolerance)
        self.register = Register(first.layout.size)
        # The time until the next event is expected, and the longest step after the last one.
        self._due = self._longest = math.inf
        # The count to which a birth would lead that the limit holds back.
        self._wanted = 0
        self.travel = self.jump = 0.0
        self._adopt(population)
        self._settle(0.0)

    @property
    def dislocations(self) -> Dislocations:
        return self.population.dislocations

    def set_epoch(self, epoch: float) -> None:
        self._epoch, self._history = epoch, self._problem.load.history.since(epoch)
        self._survey: Survey | None = None
        self.glide.set_epoch(epoch)

    def begin_step(self, time: float, step: float, room: float) -> float:
        if not self._survey or self._survey.now.time != time:
            self._survey = None
            self._settle(time)
        longest, self._longest = self._longest, math.inf
        if self._anything_glides():
            longest = min(longest, self.glide.begin_step(time, min(step, longest), room))
        return longest

    def step(self, time: float, size: float, number: int) -> Step:
        _EVENT.begin()
        start = self._look(time)
        asked, finest = size, min(_FINEST * math.ulp(time), size)
        size = min(size, self._due, self._emitters.next_due())
        memory, work = self.glide.memory(), np.zeros(3, int)
        for failures in itertools.count():
            size = max(size, finest)
            _EVENT.end()
            step = self._glide_step(time, size, number)
            _EVENT.begin()
            work, span = work + step[2:], step.reached - time
            if not span > 0:
                _EVENT.end()
                return step
            end = self._surveyor.survey(step.reached, self._history, start.smooth)
            verdict = self._surveyor.judge(start, end, self._history, max(asked, step.proposed))
            if verdict.share == 1 or size == finest:
                break
            self.dislocations.x[:] = start.now.x
            self._restart(memory)
            # An estimate that keeps falling beyond the event is doubled, until one falls short.
            doubled = min((1 - verdict.share) * 2 ** max(failures - 1, 0), 0.5)
            size = span * min(verdict.share, 1 - doubled)
        self._survey, self._due = end, verdict.due
        self.travel = self.dislocations.travel(start.now.x)
        self._settle(step.reached, (span, finest, verdict.ages))
        _EVENT.end()
        # A step cut short for an event says little about how long the next one can be.
        cut = size < asked and step.reached == time + size and step.proposed >= size
        proposed = max(step.proposed, asked) if cut else step.proposed
        rejected, *iterations = work.tolist()
        return Step(step.reached, proposed, rejected + failures, *iterations)

    def wall_forces(self, time: float) -> Array:
        population, d = self.population, self.dislocations
        held = np.flatnonzero(population.held)
        walls = population.bounds.wall[(population.held[held] > 0).astype(int), held]
        forces = (d.sign * self._surveyor.stresses(time, d.x))[held]
        at_wall, count = walls != NO_WALL, population.barriers.walls.size
        return d.layout.comm.allreduce(1.0 * np.bincount(walls[at_wall], forces[at_wall], count))

    def halt(self) -> str | None:
        if self._most is None or self._wanted <= self._most:
            return None
        return (
            f"a source would take the count beyond ddd.max_dislocations = {self._most}; "
            "raise that to go on"
        )

    def settled(self) -> bool:
        return self._emitters.next_due() == math.inf

    def fields(self) -> dict[str, Array]:
        fields, state = self.population.fields(), self._emitters.state
        own = state if self.dislocations.layout.comm.rank == 0 else state[:, :0]
        return fields | dict(zip(STATE, own.copy(), strict=True)) if state.size else fields

    def parts(self, layout: Layout) -> dict[str, range]:
        """Of `fields`, were the dislocations laid out like this. Rank 0 has all timers."""
        count = self._emitters.count
        timers = range(count if layout.comm.rank else 0, count)
        rows = dict(zip(FIELDS, layout.owned * len(FIELDS), strict=False))
        return rows | dict.fromkeys(STATE if count else (), timers)

    def memory(self) -> dict[str, float]:
        return self.glide.memory() | {
            "births": self.register.births,
            "deaths": self.register.deaths,
            "past_slip": self.dislocations.past_slip,
            "next_event": self._due,
            "step_after_event": self._longest,
            "count_wanted": self._wanted,
        }

    def restore(self, fields: Mapping[str, Array], memory: dict[str, float]) -> None:
        register, comm = self.register, self.dislocations.layout.comm
        register.take()
        register.births, register.deaths = int(memory["births"]), int(memory["deaths"])
        self._due, self._longest = memory["next_event"], memory["step_after_event"]
        self._wanted = int(memory["count_wanted"])
        if self._emitters.count:
            self._emitters.state[:] = comm.bcast([fields[name] for name in STATE])
        renewed = bool(register.births or register.deaths)
        self._replace(self.population.restored(fields, memory["past_slip"], renewed), memory)

    def details(self) -> dict[str, Any]:
        details = self.glide.details()
        if self._problem.microstructure.changes_counts:
            count = self.dislocations.layout.size
            details |= {"births": self.register.births, "deaths": self.register.deaths}
            details |= {"dislocations": count, "notes": self._emitters.dipoles.notes}
        return details

    def _adopt(self, population: Population) -> None:
        self.population, self._survey = population, None
        dislocations = population.dislocations
        # PETSc cannot set up an empty system. The stand-in takes no step.
        self.glide = self._make_glide(dislocations.or_stand_in())
        distance = self._problem.microstructure.annihilation
        self._surveyor = Surveyor(
            population, self.glide.velocity, self._emitters, distance, self._tolerance
        )

    def _replace(self, population: Population, memory: dict[str, float]) -> None:
        self.glide.close()
        self._adopt(population)
        self.glide.set_epoch(self._epoch)
        self.glide.resume(memory)

    def _restart(self, memory: dict[str, float]) -> None:
        """After positions or mobilities have been changed from outside."""
        self.glide.resume(memory)
        self.glide.ts.restartStep()

    def _anything_glides(self) -> bool:
        dislocations = self.dislocations
        return dislocations.layout.maximum(dislocations.mobility.max(initial=0.0)) > 0

    def _glide_step(self, time: float, size: float, number: int) -> Step:
        if self._anything_glides():
            return take_step(self.glide.ts, time, size, number)
        return Step(time + size, _GROWTH * size)

    def _look(self, time: float) -> Survey:
        smooth = not self.glide.ts.implicit
        if not self._survey or self._survey.smooth != smooth:
            self._survey = self._surveyor.survey(time, self._history, smooth)
        return self._survey

    def _settle(self, time: float, passed: tuple[float, float, Array] | None = None) -> None:
        """Carry out all that is called for, and all that follows from it at the same instant.

        `passed` is the length of the step that has just ended, its rounding, and its `ages`.
        """
        emitters, survey = self._emitters, self._look(time)
        before, self._wanted = self.dislocations, 0
        if passed:
            changed = emitters.count_down(*passed[:2]) | emitters.forget(survey.now)
            if emitters.switch_timers(survey.sources, passed[2]) or changed:
                self._surveyor.renew_sources(survey)
        while self._act(self._look(time)):
            pass
        after, self.jump = self.dislocations, 0.0
        if self._survey is not survey:
            self.jump = after.slip(after.x) - before.slip(survey.now.x)

    def _act(self, survey: Survey) -> bool:
        """Carry out the first kind of event that is called for. False if none is."""
        population, emitters, time = self.population, self._emitters, survey.now.time
        layout = population.dislocations.layout
        called = (survey.contacts[:, VALUE] > 0).nonzero()[0]
        if layout.maximum(called.size):
            which, signal = np.divmod(called, 3)
            if layout.maximum((signal != MEETING).any()):
                self._meet_barriers(which[signal != MEETING], 2.0 * signal[signal != MEETING] - 1)
            else:
                self._replace(
                    self.register.annihilate(time, population, emitters, which), self.glide.memory()
                )
        elif emitters.switch_timers(survey.sources, None):
            self._surveyor.renew_sources(survey)
        elif (source := emitters.first_ready(survey.sources)) is None:
            return False
        elif self._most is not None and layout.size + 2 > self._most:
            self._wanted = layout.size + 2
            return False
        else:
            self._replace(
                self.register.emit(survey.now, population, emitters, source), self.glide.memory()
            )
            self._start_gently(emitters.strength[source])
        return True

    def _meet_barriers(self, which: np.ndarray, direction: Array) -> None:
        population = self.population
        held = population.held[which]
        breaking = held == direction
        strengths = population.bounds.strength[(direction > 0).astype(int), which][breaking]
        if strongest := population.dislocations.layout.maximum(strengths.max(initial=0.0)):
            self._start_gently(strongest)
        population.let_through(which[breaking])
        population.hold(which[~breaking], np.where(held, 0.0, direction)[~breaking])
        self._survey = None
        self._restart(self.glide.memory())

    def _start_gently(self, stress: float) -> None:
        distance = self.dislocations.stress_constant / stress
        self._longest = min(self._longest, float(_FIRST_MOVE * distance / stress))
