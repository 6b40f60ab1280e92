"""When a dislocation reaches a barrier, leaves it or breaks through it, and when two annihilate."""

import math

import numpy as np

from pdisl.ddd.events.passing import GRACE, MARGIN, SCALE, X, Y
from pdisl.ddd.events.population import Population
from pdisl.ddd.events.signals import (
    AT_ONCE,
    DELAY,
    PULL,
    RATE,
    SILENT,
    VALUE,
    WINDOW,
    Instant,
)
from pdisl.ddd.planes import AHEAD, BEHIND
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Each dislocation has three signals: for moving BEHIND, for moving AHEAD, and this one.
MEETING = 2
# An arrival is placed to the tolerance times the gap to the next on the plane, or times this.
_LONGEST = 1e-2
_ROUNDING = 16 * float(np.finfo(float).eps)
# A held dislocation leaves only under this share of the typical stress, which is no mere rounding.
_LEAST_PULL = 1e-10


def contact_signals(
    population: Population,
    now: Instant,
    stress: Array,
    stress_rate: Array,
    distance: float | None,
    tolerance: float,
) -> Array:
    """Collective. Three rows for each dislocation of this rank. `distance` is of annihilation."""
    dislocations, bounds = population.dislocations, population.bounds
    planes, signals = dislocations.planes, np.zeros((3 * now.x.size, DELAY + 1))
    ahead = planes.of_neighbours(now.velocity)[AHEAD] if distance else now.velocity
    _fill(
        now.x, now.velocity, ahead, planes.gaps(now.x), dislocations.sign, stress, stress_rate,
        population.held, population.immobile, population.can_meet, bounds.face, bounds.strength,
        distance or 0.0, abs(now.load), dislocations.stress_constant, tolerance, signals,
    )  # fmt: skip
    return signals


def held_posts(population: Population, signals: Array, tolerance: float) -> Array:
    """This rank's held dislocations, each with the nearer of its two events, for `Passing`."""
    dislocations = population.dislocations
    return _posts(dislocations.x, dislocations.y, population.held, signals, tolerance)


@kernel
def _posts(x: Array, y: Array, held: Array, signals: Array, tolerance: float) -> Array:
    posts, count = np.zeros((np.count_nonzero(held), GRACE + 1)), 0
    for i in range(x.size):
        if held[i]:
            row = 3 * i + (signals[3 * i + AHEAD, VALUE] > signals[3 * i + BEHIND, VALUE])
            posts[count, X], posts[count, Y] = x[i], y[i]
            posts[count, MARGIN] = -signals[row, VALUE]
            posts[count, SCALE] = signals[row, WINDOW] / tolerance
            count += 1
    return posts


@kernel
def _fill(
    x: Array,
    velocity: Array,
    velocity_ahead: Array,
    gaps: Array,
    sign: Array,
    stress: Array,
    stress_rate: Array,
    held: Array,
    immobile: np.ndarray,
    can_meet: np.ndarray,
    faces: Array,
    strengths: Array,
    distance: float,
    load: float,
    constant: float,
    tolerance: float,
    signals: Array,
) -> None:
    for row in range(len(signals)):
        signals[row, VALUE], signals[row, DELAY] = SILENT, AT_ONCE
    for i in range(x.size):
        gap, rounding = min(gaps[BEHIND, i], gaps[AHEAD, i]), _ROUNDING * max(abs(x[i]), 1.0)
        for side in range(0 if immobile[i] else 2):
            row, direction = 3 * i + side, 2.0 * side - 1
            if not held[i]:
                value = direction * (x[i] - faces[side, i])
                signals[row, RATE] = direction * velocity[i]
                signals[row, WINDOW] = tolerance * min(gap, _LONGEST) + rounding
                pressing = value == 0 and signals[row, RATE] > 0
                signals[row, VALUE] = rounding if pressing else value
                continue
            if held[i] == direction:
                needed = scale = strengths[side, i]
            else:
                scale = load + constant / gap
                needed = _LEAST_PULL * scale
            if needed < math.inf:
                signals[row, VALUE] = direction * sign[i] * stress[i] - needed
                signals[row, RATE] = direction * sign[i] * stress_rate[i]
                signals[row, PULL], signals[row, WINDOW] = direction * sign[i], tolerance * scale
        if distance and can_meet[i]:
            # As two attract, it is the square of their gap that falls evenly.
            row, gap = 3 * i + MEETING, gaps[AHEAD, i]
            signals[row, VALUE] = (distance - gap) * (distance + gap) / (2 * distance)
            signals[row, RATE] = (velocity[i] - velocity_ahead[i]) * gap / distance
            signals[row, WINDOW] = tolerance * distance + rounding
