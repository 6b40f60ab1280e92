"""Keeps a dislocation from passing a source, or one that is held, unseen within a single step.

The solver's own error control knows nothing of the stress at such a point.
"""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The columns of a table of posts, the points at which a stress is watched. MARGIN is what it lacks
# for an event, SCALE its typical size, and GRACE how long an excess may last without effect.
X, Y, MARGIN, SCALE, GRACE = range(5)

# However near its event, a stress need be followed only to this times √tolerance of its scale.
_FINEST = 3.0
# The longest move, as a share of the distance to the post, when nearing it and when leaving it.
_NEARING, _LEAVING = 0.5, 2.0
# Beyond z = (1 + √2) w, a dislocation's stress has no more extremes.
_LAST_EXTREME = 2.5
# Posts further off in y than this many moves are not looked at.
_REACH = 8.0
# Where a dislocation's stress is this many times the scale, its exact course no longer matters.
OVERWHELMING = 8.0


class Passing:
    def __init__(self, dislocations: Dislocations, posts: Array, tolerance: float) -> None:
        self._dislocations, height = dislocations, dislocations.geometry.height
        order = np.argsort(posts[:, Y], kind="stable")
        self._posts, self._heights = _arrange(posts, order, height, _FINEST * tolerance**0.5)

    def longest(self, x: Array, velocity: Array, span: float, smooth: bool) -> float:
        """How long this rank's dislocations may go on like this, up to `span`."""
        d, power = self._dislocations, 0.25 if smooth else 0.5
        strength = d.stress_constant
        return _longest(x, d.y, velocity, span, self._posts, self._heights, strength, power)


@kernel
def _arrange(posts: Array, order: np.ndarray, height: float, finest: float) -> tuple[Array, Array]:
    """In order of y, with the images below and above, and the margins that a step may use up."""
    shifts = np.array([-height, 0.0, height] if height < math.inf else [0.0])
    arranged = np.empty((shifts.size * order.size, GRACE + 1))
    for image, shift in enumerate(shifts):
        for k, i in enumerate(order):
            row = image * order.size + k
            for column in range(GRACE + 1):
                arranged[row, column] = posts[i, column]
            arranged[row, Y] += shift
            arranged[row, MARGIN] = max(posts[i, MARGIN] / 2, finest * posts[i, SCALE])
    return arranged, arranged[:, Y].copy()


@kernel
def _longest(
    x: Array,
    y: Array,
    velocity: Array,
    span: float,
    posts: Array,
    heights: Array,
    strength: float,
    power: float,
) -> float:
    """Interpolation errs by about a quarter of the stress times (move / distance)^(1/power)."""
    first = 0
    for j in range(x.size):
        speed = abs(velocity[j])
        move = speed * span
        low, high = y[j] - _REACH * move, y[j] + _REACH * move
        # The rows are in order of y, so the first post is near that of the one before.
        while first > 0 and heights[first - 1] >= low:
            first -= 1
        while first < heights.size and heights[first] < low:
            first += 1
        for i in range(first, heights.size):
            if heights[i] >= high:
                break
            across = abs(y[j] - heights[i])
            ahead = posts[i, X] - x[j] if velocity[j] > 0 else x[j] - posts[i, X]
            ahead -= math.floor(ahead)
            along = min(ahead, 1 - ahead)
            closest = min(along, max(ahead - move, 0.0))
            if (
                along > _REACH * move
                or (closest**2 + across**2) * posts[i, MARGIN] ** 2 > strength**2
            ):
                continue
            distance = math.sqrt(along**2 + across**2)
            distance = max(distance, strength / (OVERWHELMING * posts[i, SCALE]))
            if ahead > 0.5 and along > _LAST_EXTREME * across:
                allowed = min(_LEAVING * distance, _NEARING * ahead)
            else:
                allowed = distance * min(
                    _NEARING, (4 * posts[i, MARGIN] * distance / strength) ** power
                )
            span = min(span, max(allowed / speed, posts[i, GRACE]))
    return span
