"""The sources: their timers, and when a dipole may be placed. Every rank keeps them all.

The rules are those of Van der Giessen and Needleman, Modelling Simul. Mater. Sci. Eng. 3 (1995)
689. Their width A/τ_nuc balances the dipole's attraction only in a uniform stress. Where it would
collapse, a slow load would see it born and annihilated again without end. So it is then placed
wider, and a source whose dipole would collapse even so, or has no room, waits.
"""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.events.population import Population
from pdisl.ddd.events.signals import (
    AT_ONCE,
    DELAY,
    PULL,
    RATE,
    SILENT,
    STOPS_TIMER,
    VALUE,
    WINDOW,
    Instant,
)
from pdisl.ddd.layout import Indices
from pdisl.parallel.petsc import MPI
from pdisl.physics.microstructure import Sources
from pdisl.physics.problem import Problem
from pdisl.physics.stress_field import StressField, shear_stress
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Each source has three signals: for a positive stress, for a negative one, and for being ready.
_SENSES = np.array([[1.0], [-1.0]])
# The widths that are tried in turn, in A/τ_nuc.
_WIDTHS = np.array([[1.0], [1.5]])
# The room that a dipole needs from its source, in widths, on the side of a dislocation's own sign
# and on that of the opposite sign. Within the latter, that one alone would trigger the source.
_ROOM_FOR_LIKE, _ROOM_FOR_OPPOSITE = 0.6, 1.0
# The share of a delay that may be left by rounding.
_ROUNDING = 1e-12
# The time to go of a timer that can only be stopped.
_NEVER = -1.0
# The sign of the stress for which a timer runs, or 0, and its time to go.
STATE = ("source_sense", "source_time_left")


class Emitters:
    """The rows of `state` are named in STATE."""

    def __init__(self, problem: Problem, population: Population, tolerance: float) -> None:
        sources = problem.microstructure.sources or Sources(*np.empty((4, 0)))
        geometry, self._ripple = problem.scales.geometry, problem.load.ripple
        barriers = population.barriers
        width = population.dislocations.stress_constant / sources.strength
        stretch = barriers.stretches(sources.x, sources.y, np.ones(width.size))
        behind, ahead = barriers.around(sources.y, stretch).face
        room = np.minimum(2 * np.minimum(sources.x - behind, ahead - sources.x), 1.0)
        stillborn = (width < room) & (width <= (problem.microstructure.annihilation or 0.0))
        self.notes = [
            f"{idle.sum()} of the {idle.size} sources can never emit: their dipole {reason}"
            for idle, reason in (
                (width >= room, "would lie across a wall or an obstacle, or is wider than the box"),
                (stillborn, "would be narrower than annihilation.distance"),
            )
            if idle.any()
        ]
        # Only those that can emit are kept. These are their places among all.
        self.index = np.flatnonzero((width < room) & ~stillborn)
        self.x, self.y, self.strength, self.delay, self.stretch = (
            values[self.index]
            for values in (sources.x, sources.y, sources.strength, sources.delay, stretch)
        )
        self._widths = _WIDTHS * width[self.index]
        self._fits = self._widths < room[self.index]
        self.state = np.zeros((len(STATE), self.index.size))
        self.sense, self._left = self.state
        self._tolerance = tolerance
        self._attraction = shear_stress(geometry, *np.array([[0.0], [0], [1]]), self._widths, 0)

    def attach(self, dislocations: Dislocations, spring: float) -> None:
        self._dislocations = d = dislocations
        # What holds a new dipole back: its own attraction, and the fall of a machine's load.
        self._resistance = self._attraction + spring * self._widths
        self._ends: tuple[bytes, StressField] | None = None
        if self.index.size:
            self._field = StressField(d.geometry, d.y, d.sign, self.y)

    def stresses(self, now: Instant) -> tuple[Array, Array]:
        """Collective. At each source, and its rate."""
        if not self.index.size:
            return self.x, self.x
        stress = self._stress(self._field, now.x, now.load, self.x)
        if not now.lapse:
            return stress, np.zeros(stress.size)
        later = self._stress(self._field, now.later_x, now.later_load, self.x)
        return stress, (later - stress) / now.lapse

    def signals(self, now: Instant, stress: Array, rate: Array) -> Array:
        """Collective. A block of rows for each of the three signals."""
        table = np.empty((3 * self.index.size, DELAY + 1))
        if not table.size:
            return table
        if _fill(stress, rate, self.state, self.strength, self.delay, self._tolerance, table):
            ripe = self._ripe()
            rows = 2 * self.index.size + ripe
            opening, room = self._prospects(now.x, now.load, ripe)
            table[rows, VALUE] = ready = np.minimum(opening, room).max(axis=0)
            table[rows, PULL] = self.sense[ripe] * (opening == ready).any(axis=0)
            if now.lapse:
                later = np.minimum(*self._prospects(now.later_x, now.later_load, ripe)).max(axis=0)
                table[rows, RATE] = (later - ready) / now.lapse
        return table

    def excess(self, row: int, x: Array, load: float) -> float:
        """Collective. The value of one signal that starts a timer."""
        sense, source = divmod(row, self.index.size)
        stress = self._stress(self._field, x, load, self.x)[source]
        return float(_SENSES[sense, 0] * stress - self.strength[source])

    def posts(self, signals: Array) -> Array:
        """For `Passing`."""
        margin = -signals[:, VALUE].reshape(3, -1).max(axis=0)
        grace = np.where(self.sense == 0, self.delay, 0.0)
        return np.column_stack([self.x, self.y, margin, self.strength, grace])

    def next_due(self) -> float:
        """The time until a timer runs out."""
        return float(self._left.min(where=self._left > 0, initial=math.inf))

    def count_down(self, span: float, rounding: float) -> bool:
        """Whether a timer has now run out."""
        if not (running := self._left > 0).any():
            return False
        ran_out = running & (self._left - span <= rounding + _ROUNDING * self.delay)
        self._left[running] -= span
        self._left[ran_out] = 0.0
        return bool(ran_out.any())

    def switch_timers(self, signals: Array, ages: Array | None) -> bool:
        """Stop and start those that are called for, `ages` ago. Whether there were any."""
        count = self.index.size
        called = signals[: 2 * count, VALUE].reshape(2, count) > 0
        if not called.any():
            return False
        running = self.sense == _SENSES
        self.state[:, (called & running).any(axis=0)] = 0.0
        rows, which = np.nonzero(called & ~running)
        self.sense[which] = _SENSES[rows, 0]
        past = 0.0 if ages is None else ages[rows * count + which]
        self._left[which] = np.maximum(self.delay[which] - past, 0.0)
        return True

    def first_ready(self, signals: Array) -> int | None:
        ready = np.flatnonzero(signals[2 * self.index.size :, VALUE] > 0)
        return int(ready[0]) if ready.size else None

    def has_emitted(self, source: int) -> None:
        """The new dipole's back stress must not make it emit in reverse, which would undo it."""
        self.state[:, source] = -self.sense[source], _NEVER

    def width(self, source: int, now: Instant) -> float:
        """Collective. Of the dipole of a source that is ready."""
        ripe = self._ripe()
        possible = np.minimum(*self._prospects(now.x, now.load, ripe))[:, ripe == source] > 0
        return float(self._widths[possible.argmax(), source])

    def _ripe(self) -> Indices:
        """Those whose timer has run out."""
        return np.flatnonzero((self.sense != 0) & (self._left == 0))

    def _prospects(self, x: Array, load: float, ripe: Indices) -> tuple[Array, Array]:
        """By [width, source]: the stress that would open the dipole, and its room as a stress."""
        d, widths, strength = self._dislocations, self._widths[:, ripe], self.strength[ripe]
        ends = self.x[ripe] + _SENSES[:, None] * widths / 2
        if not self._ends or self._ends[0] != ripe.tobytes():
            heights = np.tile(self.y[ripe], ends.size // ripe.size)
            self._ends = ripe.tobytes(), StressField(d.geometry, d.y, d.sign, heights)
        stress = self._stress(self._ends[1], x, load, ends.ravel()).reshape(ends.shape)
        opening = self.sense[ripe] * (stress[0] + stress[1]) / 2 - self._resistance[:, ripe]
        free = _free_widths(x, d.y, d.sign, self.x[ripe], self.y[ripe], self.sense[ripe])
        room = np.where(self._fits[:, ripe], self._over_ranks(free, MPI.MIN) / widths - 1, -1.0)
        # Where it lacks room, the stress at an end may be infinite.
        return np.where(room > 0, opening.clip(-strength), math.inf), room * strength

    def _stress(self, field: StressField, x: Array, load: float, at: Array) -> Array:
        stress = self._over_ranks(field.at(x, at), MPI.SUM) + load
        return stress + self._ripple.stress(at) if self._ripple else stress

    def _over_ranks(self, values: Array, operation: object) -> Array:
        if (comm := self._dislocations.layout.comm).size > 1:
            comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


@kernel
def _fill(
    stress: Array,
    rate: Array,
    state: Array,
    strength: Array,
    delay: Array,
    tolerance: float,
    table: Array,
) -> bool:
    """All but the signals of those whose timer has run out. Returns whether there are any."""
    ripe = False
    for i in range(stress.size):
        for block in range(3):
            row, sense = block * stress.size + i, 1.0 - 2 * block
            turn = -1.0 if state[0, i] == sense else 1.0
            table[row, VALUE] = turn * (sense * stress[i] - strength[i])
            table[row, RATE], table[row, PULL] = turn * sense * rate[i], turn * sense
            table[row, DELAY] = delay[i] if turn > 0 else STOPS_TIMER
            table[row, WINDOW] = tolerance * strength[i]
        table[row, VALUE], table[row, RATE], table[row, DELAY] = SILENT, 0.0, AT_ONCE
        ripe |= state[0, i] != 0 and state[1, i] == 0
    return ripe


@kernel
def _free_widths(x: Array, y: Array, sign: Array, at_x: Array, at_y: Array, sense: Array) -> Array:
    """The widest dipole for which the dislocations of its plane leave each source room."""
    widths = np.ones(at_x.size)
    for i in range(at_x.size):
        for j in range(x.size):
            if y[j] == at_y[i]:
                offset = x[j] - at_x[i]
                offset -= math.floor(offset + 0.5)
                needed = _ROOM_FOR_LIKE if offset * sign[j] * sense[i] > 0 else _ROOM_FOR_OPPOSITE
                widths[i] = min(widths[i], abs(offset) / needed)
    return widths
