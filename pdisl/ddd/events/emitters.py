"""The sources: their timers, and when a dipole may be placed. Every rank keeps them all.

The rules are those of Van der Giessen and Needleman, Modelling Simul. Mater. Sci. Eng. 3 (1995)
689, except that a source whose timer has run out waits until its dipole has room, and would open.
Otherwise a slow load would see one dipole born and annihilated again without end.
"""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.events.population import Population
from pdisl.ddd.events.signals import (
    DELAY,
    PULL,
    RATE,
    STOPS_TIMER,
    VALUE,
    WINDOW,
    Instant,
    silent_signals,
)
from pdisl.parallel.petsc import MPI
from pdisl.physics.microstructure import Sources
from pdisl.physics.problem import Problem
from pdisl.physics.stress_field import StressField, shear_stress
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Each source has three signals: for a positive stress, for a negative one, and for being ready.
_SENSES = np.array([[1.0], [-1.0]])
# The room that a dipole needs from its source, in widths, on the side of a dislocation's own sign
# and on that of the opposite sign. Within the latter, that one alone would trigger the source.
_ROOM_FOR_LIKE, _ROOM_FOR_OPPOSITE = 0.501, 1.0
# The share of a delay that may be left by rounding.
_ROUNDING = 1e-12


class Emitters:
    """`sense` is the sign of the stress for which a timer runs, or 0. `left` is its time to go."""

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
        self.x, self.y, self.strength, self.delay, self.width, self.stretch = (
            values[self.index]
            for values in (sources.x, sources.y, sources.strength, sources.delay, width, stretch)
        )
        self.sense, self.left = np.zeros((2, self.index.size))
        self._tolerance = tolerance
        self._attraction = shear_stress(geometry, *np.array([[0.0], [0], [1]]), self.width, 0)

    def attach(self, dislocations: Dislocations, spring: float) -> None:
        self._dislocations = d = dislocations
        # What holds a new dipole back: its own attraction, and the fall of a machine's load.
        self._resistance = self._attraction + spring * self.width
        if self.index.size:
            self._field = StressField(d.geometry, d.y, d.sign, self.y)

    def signals(self, now: Instant) -> Array:
        """Collective. A block of rows for each of the three signals."""
        count = self.index.size
        table = silent_signals(3 * count).reshape(3, count, DELAY + 1)
        if not count:
            return table[0]
        ripe = (self.sense != 0) & (self.left == 0)
        values, pull = self._values(now.x, now.load, ripe)
        table[..., VALUE], table[..., PULL] = values, pull
        if now.lapse:
            later, _ = self._values(now.later_x, now.later_load, ripe)
            table[..., RATE] = (later - values) / now.lapse
        table[..., WINDOW] = self._tolerance * self.strength
        table[:2, :, DELAY] = np.where(self.sense == _SENSES, STOPS_TIMER, self.delay)
        table[2, ~ripe, VALUE] = -math.inf
        return table.reshape(3 * count, DELAY + 1)

    def posts(self, signals: Array) -> Array:
        """For `Passing`."""
        margin = -signals[:, VALUE].reshape(3, -1).max(axis=0)
        grace = np.where(self.sense == 0, self.delay, 0.0)
        return np.column_stack([self.x, self.y, margin, self.strength, grace])

    def next_due(self) -> float:
        """The time until a timer runs out."""
        return float(self.left.min(where=self.left > 0, initial=math.inf))

    def count_down(self, span: float, rounding: float) -> bool:
        """Whether a timer has now run out."""
        running = self.left > 0
        self.left -= span
        self.left[self.left <= rounding + _ROUNDING * self.delay] = 0.0
        return bool((running & (self.left == 0)).any())

    def switch_timers(self, signals: Array, ages: Array | None) -> bool:
        """Stop and start those that are called for, `ages` ago. Whether there were any."""
        count = self.index.size
        called = signals[: 2 * count, VALUE].reshape(2, count) > 0
        if not called.any():
            return False
        running = self.sense == _SENSES
        self.reset((called & running).any(axis=0))
        rows, which = np.nonzero(called & ~running)
        self.sense[which] = _SENSES[rows, 0]
        past = 0.0 if ages is None else ages[rows * count + which]
        self.left[which] = np.maximum(self.delay[which] - past, 0.0)
        return True

    def first_ready(self, signals: Array) -> int | None:
        ready = np.flatnonzero(signals[2 * self.index.size :, VALUE] > 0)
        return int(ready[0]) if ready.size else None

    def reset(self, which: np.ndarray | int) -> None:
        self.sense[which] = self.left[which] = 0.0

    def _values(self, x: Array, load: float, ripe: np.ndarray) -> tuple[Array, Array]:
        """Of the three signals, and their derivatives by the load."""
        values, pull = np.zeros((2, 3, ripe.size))
        turned = np.where(self.sense == _SENSES, -1.0, 1.0)
        values[:2] = turned * (_SENSES * self._stress(x, load, self.x) - self.strength)
        pull[:2] = turned * _SENSES
        if ripe.any():
            d, half = self._dislocations, self.width / 2
            ends = self._stress(x, load, self.x - half) + self._stress(x, load, self.x + half)
            opening = self.sense * ends / 2 - self._resistance
            room = _room(x, d.y, d.sign, self.x, self.y, self.sense * ripe, self.width)
            room = self._over_ranks(room, MPI.MIN) * self.strength
            # Where it lacks room, the stress at an end may be infinite.
            values[2] = np.where(room > 0, np.minimum(opening, room).clip(-self.strength), room)
            pull[2] = self.sense * (values[2] == opening)
        return values, pull

    def _stress(self, x: Array, load: float, at: Array) -> Array:
        stress = self._over_ranks(self._field.at(x, at), MPI.SUM) + load
        return stress + self._ripple.stress(at) if self._ripple else stress

    def _over_ranks(self, values: Array, operation: object) -> Array:
        if (comm := self._dislocations.layout.comm).size > 1:
            comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


@kernel
def _room(
    x: Array, y: Array, sign: Array, at_x: Array, at_y: Array, sense: Array, width: Array
) -> Array:
    """By how many widths, up to one, each dipole clears the dislocations of its plane."""
    room = np.ones(at_x.size)
    for i in range(at_x.size):
        for j in range(x.size if sense[i] else 0):
            if y[j] == at_y[i]:
                offset = x[j] - at_x[i]
                offset -= math.floor(offset + 0.5)
                needed = _ROOM_FOR_LIKE if offset * sign[j] * sense[i] > 0 else _ROOM_FOR_OPPOSITE
                room[i] = min(room[i], abs(offset) / width[i] - needed)
    return room
