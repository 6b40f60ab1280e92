"""Keeps long implicit steps on one branch of stable equilibria.

The error estimate cannot: beyond a burst, and on an unstable branch, there are equilibria too.
"""

import math

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale, largest_ratio
from pdisl.ddd.implicit.newton import NewtonSolver
from pdisl.support.arrays import Array

# The next step aims at this share of the bend that is allowed.
_BEND_AIM = 0.6
# A step that had to be shortened is nearing a burst, so the next is at most this times as long.
# Each step that goes through at once multiplies that factor by _RECOVERY.
_WARY_GROWTH, _RECOVERY = 0.75, 1.25
# PETSc's own bound on the factor, from which on ours is dropped.
_FREE_GROWTH = 10.0
# Rounding may fail to tip a symmetric state off an unstable branch, or tip it differently on
# other ranks. This share of a step's allowed error does it instead.
_NUDGE = 1e-5


class Stride:
    def __init__(
        self,
        newton: NewtonSolver,
        dislocations: Dislocations,
        error_scale: ErrorScale,
        tolerance: float,
    ) -> None:
        self._newton, self._dislocations, self._error_scale = newton, dislocations, error_scale
        self._tolerance = tolerance
        # A bend is of second order in the step, and what it leaves in the result of fourth.
        self._allowed_bend = math.sqrt(tolerance)
        self._growth = _FREE_GROWTH

    def review(
        self, start: float, end: float, before: Array, after: Array, shortened: bool
    ) -> float | None:
        """The longest next step, or None if this one must be taken back. May nudge `after`."""
        bend = self._bend(start, end, before, after)
        if bend > self._allowed_bend or self._newton.ends_unstable():
            return None
        if self._newton.met_instability:
            dislocations = self._dislocations
            nudge = _NUDGE * self._tolerance * self._error_scale.values * dislocations.irregular()
            after += (nudge - dislocations.layout.mean(nudge)) * dislocations.mobility
        self._newton.fallback.end_step(end - start, shortened)
        self._growth = _WARY_GROWTH if shortened else min(self._growth * _RECOVERY, _FREE_GROWTH)
        growth = self._growth if self._growth < _FREE_GROWTH else math.inf
        if bend:
            growth = min(growth, math.sqrt(_BEND_AIM * self._allowed_bend / bend))
        return growth * (end - start)

    def memory(self) -> dict[str, float]:
        return {"step_growth": self._growth, "factorised_from": self._newton.fallback.least_step}

    def resume(self, memory: dict[str, float]) -> None:
        self._growth = memory.get("step_growth", _FREE_GROWTH)
        self._newton.fallback.least_step = memory.get("factorised_from", 0.0)

    def _bend(self, start: float, end: float, before: Array, after: Array) -> float:
        """How far a stage lies from the chord, in error scales. Across a burst that is far."""
        bend, chord = 0.0, after - before
        for time, positions in self._newton.stages:
            if time < end:
                off = positions - before - (time - start) / (end - start) * chord
                bend = max(bend, largest_ratio(off, self._error_scale.allowances))
        return self._dislocations.layout.maximum(bend)
