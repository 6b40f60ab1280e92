"""Whether to add up rows or walls, and how far the near pairs reach.

It depends on the planes alone and on fixed costs, so a resumed run sums exactly alike.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdisl.physics.bands.table import EXPONENT, GROUP
from pdisl.support.arrays import Array

# Rough seconds on one core: for a near pair, and for one mode of one source or target.
_PER_PAIR, _PER_MODE = 5e-10, 6e-10
# For a point in any sum; and for a point and for a call where the points must be sorted anew.
_PER_POINT, _PER_SORTED_POINT, _PER_SORT = 5e-9, 8e-8, 2e-5
# The counts of modes that are tried, and the reach, in periods, beyond which they are enough.
_MODES = np.unique(np.floor(1.15 ** np.arange(80))) - 1
_REACHES = EXPONENT / (2 * math.pi * (_MODES + 0.999))
# Larger bands make more pairs near, and smaller ones have more moments to carry.
_SIZES = GROUP * np.clip(np.rint(np.sqrt(_MODES) / 4), 1, 8)
# So many targets stand for all.
_SAMPLE = 32


@dataclass(frozen=True)
class Plan:
    walls: bool
    # In L.
    reach: float
    # The most points in a band.
    size: int
    seconds: float


def cheapest_plan(y: Array, at_y: Array, height: float, mutual: bool) -> Plan:
    """The heights of the sources and of the targets must be wrapped into the box."""
    sample = at_y[:: -(-at_y.size // _SAMPLE), None]
    heights, points = np.sort(y), y.size + at_y.size
    above, below = (_count_below(heights, sample + side * _REACHES, height) for side in (1, -1))
    near = (above - below).mean(axis=0)
    # Where y is open and all are near, there are no modes.
    modes = np.where((near == y.size) & (height == math.inf), 0, _MODES)

    def plan(walls: bool, reaches: Array, near: Array, modes: Array, fixed: float) -> Plan:
        pairs = at_y.size * (near + _SIZES) / (2 if mutual else 1)
        seconds = _PER_PAIR * pairs + points * (_PER_MODE * modes + _PER_POINT) + fixed
        best = seconds.argmin()
        return Plan(walls, float(reaches[best]), int(_SIZES[best]), float(seconds[best]))

    rows = plan(False, _REACHES, near, modes, 0.0)
    if height >= 1:
        return rows
    sorting = _PER_SORT + _PER_SORTED_POINT * (y.size if mutual else points)
    walls = plan(True, height * _REACHES, 2 * height * _REACHES * y.size, _MODES, sorting)
    return walls if walls.seconds < rows.seconds else rows


def _count_below(heights: Array, places: Array, period: float) -> Array:
    """Counted on through the images."""
    if period == math.inf:
        return np.searchsorted(heights, places).astype(float)
    images = np.rint(places / period)
    return np.searchsorted(heights, places - images * period) + images * heights.size
