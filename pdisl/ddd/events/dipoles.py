"""Where the sources stand, the stress on them, and the dipoles that they could place.

The usual width, A/τ_nuc, balances a dipole's attraction only in a uniform stress. One that would
collapse at that width is placed wider. If it would even so, or has no room, there is none.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.events.passing import OVERWHELMING
from pdisl.ddd.events.population import Population
from pdisl.ddd.layout import Indices
from pdisl.parallel.petsc import MPI
from pdisl.physics.microstructure import Sources
from pdisl.physics.problem import Problem
from pdisl.physics.stress_field import StressField, shear_stress
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The widths that are tried in turn, in A/τ_nuc.
_WIDTHS = np.array([[1.0], [1.5]])
# The room that a dipole needs from its source, in widths, on the side of a dislocation's own sign
# and on that of the opposite sign. Within the latter, that one alone would trigger the source.
_ROOM_FOR_LIKE, _ROOM_FOR_OPPOSITE = 0.6, 1.0
_ENDS = np.array([-0.5, 0.5])[:, None, None]


class Prospects(NamedTuple):
    """Of some sources. A dipole of this `width` may be born if `margin`, a stress, is positive."""

    margin: Array
    # ∂margin/∂τ_e.
    pull: Array
    width: Array
    # Σ σ Δx of the living dislocations on the source's plane.
    plane_slip: Array


class Dipoles:
    """Only those sources are kept that can emit. `index` has their places among all."""

    def __init__(self, problem: Problem, population: Population) -> None:
        sources = problem.microstructure.sources or Sources(*np.empty((4, 0)))
        barriers, self._ripple = population.barriers, problem.load.ripple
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
        self.index = np.flatnonzero((width < room) & ~stillborn)
        self.x, self.y, self.strength, self.delay = (
            values[self.index] for values in (sources.x, sources.y, sources.strength, sources.delay)
        )
        self.stretch = stretch[self.index]
        self._widths = self._attraction = _WIDTHS * width[self.index]
        self._fits = self._widths < room[self.index]
        if self.index.size:
            geometry, zero = problem.scales.geometry, np.zeros(1)
            self._attraction = shear_stress(geometry, zero, zero, np.ones(1), self._widths, 0.0)

    def attach(self, dislocations: Dislocations, spring: float) -> None:
        self._dislocations = d = dislocations
        # What holds a new dipole back: its own attraction, and the fall of a machine's load.
        self._resistance = self._attraction + spring * self._widths
        self._at_ends: tuple[bytes, StressField, Array] | None = None
        if self.index.size:
            self._at_sources = StressField(d.geometry, d.y, d.sign, self.y)

    def stresses(self, x: Array, load: float) -> Array:
        """Collective. On the sources, with this rank's dislocations at `x`."""
        return self._stress(self._at_sources, x, load, self.x)

    def ends(self, which: Indices) -> Array:
        """The x of the dislocations that these could place, by [end, width, source]."""
        return self.x[which] + _ENDS * self._widths[:, which]

    def prospects(self, which: Indices, sense: Array, x: Array, load: float) -> Prospects:
        """Collective."""
        d, free, slip = self._dislocations, np.ones(which.size), np.zeros(which.size)
        _search_planes(
            x, d.start, d.y, d.sign, d.geometry.height, self.x[which], self.y[which],
            self._widths[0, which], sense, free, slip,
        )  # fmt: skip
        free, slip = self._over_ranks(free, MPI.MIN), self._over_ranks(slip, MPI.SUM)
        # Where none has room, the stresses at the ends are not needed.
        ends = np.zeros((2, len(_WIDTHS), which.size))
        if (free > self._widths[0, which]).any():
            if not self._at_ends or self._at_ends[0] != which.tobytes():
                heights = np.tile(self.y[which], 2 * len(_WIDTHS))
                field = StressField(d.geometry, d.y, d.sign, heights)
                self._at_ends = which.tobytes(), field, self.ends(which).ravel()
            _, field, places = self._at_ends
            ends = self._stress(field, x, load, places).reshape(ends.shape)
        margin, pull, width = _weigh(
            which, sense, free, ends, self._widths, self._fits, self._resistance, self.strength
        )
        return Prospects(margin, pull, width, slip)

    def _stress(self, field: StressField, x: Array, load: float, at: Array) -> Array:
        stress = self._over_ranks(field.at(x, at), MPI.SUM) + load
        return stress + self._ripple.stress(at) if self._ripple else stress

    def _over_ranks(self, values: Array, operation: Any) -> Array:
        if (comm := self._dislocations.layout.comm).size > 1:
            comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


@kernel
def _search_planes(
    x: Array,
    start: Array,
    y: Array,
    sign: Array,
    height: float,
    at_x: Array,
    at_y: Array,
    width: Array,
    sense: Array,
    free: Array,
    slip: Array,
) -> None:
    """For each source, the widest dipole that has room on its plane, and the plane's slip.

    Dislocations of very near planes take up room too. One that passed a dipole's end would flip
    the stress there for an instant, which a step sees or misses by chance.
    """
    for i in range(at_x.size):
        near = width[i] / OVERWHELMING
        for j in range(x.size):
            across = abs(y[j] - at_y[i])
            if across < near or abs(across - height) < near:
                offset = x[j] - at_x[i]
                offset -= math.floor(offset + 0.5)
                needed = _ROOM_FOR_LIKE if offset * sign[j] * sense[i] > 0 else _ROOM_FOR_OPPOSITE
                free[i] = min(free[i], abs(offset) / needed)
                slip[i] += sign[j] * (x[j] - start[j]) * (across == 0)


@kernel
def _weigh(
    which: Indices,
    sense: Array,
    free: Array,
    ends: Array,
    widths: Array,
    fits: np.ndarray,
    resistance: Array,
    strength: Array,
) -> tuple[Array, Array, Array]:
    """The best margin of any width, its pull, and the first width that has a margin."""
    margin, pull, width = np.full(which.size, -math.inf), np.zeros(which.size), np.empty(which.size)
    for i, source in enumerate(which):
        width[i] = widths[0, source]
        for k in range(len(widths)):
            room = free[i] / widths[k, source] - 1 if fits[k, source] else -1.0
            found, follows_load = room * strength[source], False
            # Where it lacks room, the stress at an end may be infinite.
            if room > 0:
                push = sense[i] * (ends[0, k, i] + ends[1, k, i]) / 2
                opening = max(push - resistance[k, source], -strength[source])
                found, follows_load = min(found, opening), opening <= found
            if found > 0 >= margin[i]:
                width[i] = widths[k, source]
            if found > margin[i]:
                margin[i], pull[i] = found, sense[i] * follows_load
    return margin, pull, width
