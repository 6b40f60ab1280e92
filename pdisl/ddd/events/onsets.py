"""Finds the instant at which a source's timer started, within a step that has gone past it.

Most timers stop again before they run out, so it would be a waste to end a step at each start.
A source's stress can change sharply while the positions change smoothly. So it is the positions
that are interpolated, by Hermite's cubic, and the stress is that of those.
"""

import math
from collections.abc import Callable

import numpy as np

from pdisl.ddd.events.signals import Instant
from pdisl.support.arrays import Array

_MOST_ITERATIONS = 5
# A first guess that is further off than this share of the step may belong to another crossing.
_FARTHEST = 0.2
# The secant through two values of which the last is within so many allowances lands within one.
_NEAR = 10.0


class Path:
    def __init__(self, start: Instant, end: Instant) -> None:
        self._start, self._span = start, end.time - start.time
        chord, leaving = end.x - start.x, self._span * start.velocity
        cubic = leaving + self._span * end.velocity - 2 * chord
        self._terms = leaving, chord - leaving - cubic, cubic
        # The cubic term measures the error. Where it happens to vanish, the others tell its size.
        bend = abs(chord - leaving)
        expected = bend**2 / (abs(leaving) + bend + math.ulp(0.0))
        self._doubt = np.copysign(np.maximum(abs(cubic), expected / 2), cubic)

    def onset(
        self, signal: Callable[[float, Array], float], guess: float, slope: float, allowed: float
    ) -> tuple[float, bool]:
        """The share of the step at which a rising signal of the time and the positions is zero.

        Also says whether the signal is known there to within `allowed`.
        """
        share, last = guess, (math.nan, math.nan)
        for _ in range(_MOST_ITERATIONS):
            time, x = self._start.time + share * self._span, self._positions(share)
            value = signal(time, x)
            secant = (value - last[1]) / (share - last[0] or math.nan)
            slope, last = secant if secant > 0 else slope, (share, value)
            root = share - value / slope
            if not (0 < root < 1 and abs(root - guess) < _FARTHEST):
                break
            if abs(value) < allowed * (_NEAR if secant > 0 else 1):
                lower_order = x - share * (1 - share) * min(share, 1 - share) * self._doubt
                return root, abs(signal(time, lower_order) - value) < allowed
            share = root
        return share, False

    def _positions(self, share: float) -> Array:
        first, second, third = self._terms
        return self._start.x + share * (first + share * (second + share * third))
