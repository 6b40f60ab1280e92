"""The periodic images, as a short list of weighted copies.

Summed along the box's shorter period, into rows or walls, the stress dies out exponentially along
the other axis. So only cells within `REACH` along that axis interact. The sum along the shorter
period is a Gaussian one (Monien, Math. Comp. 79 (2010) 857): the nearest images as they are, and
a few heavy ones for all the rest. Together they are a convergent of the continued fraction of cot.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from pdisl.ddd.forces.multipole.cells import HIGH, LEFT, LOW, X, Y
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Lengths along the long axis, in short periods. At REACH a row's stress has fallen to 3e-15.
REACH = 6.0
LONGEST_LEAF = 14.0
# Cells up to this length are paired as they are.
_SHORT_CELL = 4.0
# q images a side are good to 1e-14 up to a distance of (q² − 24)/28. The most serve two of the
# longest leaves, REACH apart.
_MOST_IMAGES = 32
PAIR_COLUMNS = 4
OWN, OTHER, SHIFT, IMAGES = range(PAIR_COLUMNS)
PLACES, WEIGHTS = range(2)
# Half the shift of an image in x and y, and its weight. Each of two points takes one half, which
# rounds neither of a close pair across the edge of the box.
Image = tuple[float, float, float]


class Periods(NamedTuple):
    long_axis: int
    short: float
    # Infinite where y is open.
    long: float

    @classmethod
    def of(cls, height: float) -> "Periods":
        return cls(Y, 1.0, float(height)) if height >= 1 else cls(X, float(height), 1.0)


@functools.cache
def gaussian_images() -> Array:
    """By [q, PLACES or WEIGHTS, image]: the original, and q images on one side of it."""
    rules = np.zeros((_MOST_IMAGES + 1, 2, _MOST_IMAGES + 1))
    for count in range(8, _MOST_IMAGES + 1, 2):
        odd = 2.0 * np.arange(1, 2 * count) + 1
        roots, vectors = np.linalg.eigh(np.diag(1 / np.sqrt(odd * (odd + 2)), -1))
        roots, firsts = roots[: count - 1 : -1], vectors[0, : count - 1 : -1]
        places, weights = 1 / (np.pi * roots), (firsts / roots) ** 2 / 3
        # A close pair across the edge of the box needs its image in the exact place.
        whole = abs(places - np.rint(places)) < 1e-13
        rules[count, PLACES, 1 : count + 1] = np.where(whole, np.rint(places), places)
        rules[count, WEIGHTS, : count + 1] = [1.0, *np.where(whole, 1.0, weights)]
    return rules


@kernel
def pairs_within_reach(
    cells: Array, others: Array, same: bool, periods: Periods, stack: np.ndarray, pairs: Array
) -> int:
    """List short cells of two trees that are within reach, the other one moved by SHIFT.

    Returns their number, even if `pairs` is too short for them.
    """
    low, high, short = LOW + periods.long_axis, HIGH + periods.long_axis, periods.short
    laps = int(REACH * short / periods.long) + 1 if periods.long < math.inf else 0
    found = 0
    # A tree and its image act on each other, which also covers the opposite image.
    for lap in range(0 if same else -laps, laps + 1):
        shift = lap * periods.long if lap else 0.0
        stack[0, 0], stack[0, 1], waiting = 0, 0, 1
        while waiting:
            waiting -= 1
            a, b = stack[waiting, 0], stack[waiting, 1]
            ahead = (cells[a, low] - others[b, high] - shift) / short
            behind = (others[b, low] + shift - cells[a, high]) / short
            if max(ahead, behind) > REACH:
                continue
            length = cells[a, high] - cells[a, low] if cells[a, LEFT] else 0.0
            other_length = others[b, high] - others[b, low] if others[b, LEFT] else 0.0
            if max(length, other_length) > _SHORT_CELL * short:
                itself = same and a == b and not lap
                waiting = split(cells, a, others, b, itself, length >= other_length, stack, waiting)
                continue
            if found < pairs.shape[0]:
                images = 2 * math.ceil(np.sqrt(24 - 28 * min(ahead, behind, -1.0)) / 2)
                pairs[found, OWN], pairs[found, OTHER] = a, b
                pairs[found, SHIFT], pairs[found, IMAGES] = shift, min(images, _MOST_IMAGES)
            found += 1
    return found


@kernel
def split(
    cells: Array,
    a: int,
    others: Array,
    b: int,
    itself: bool,
    first: bool,
    stack: np.ndarray,
    waiting: int,
) -> int:
    """Stack the pairs that come of opening the `first` cell, the second, or a cell with itself."""
    for side in range(2):
        own = a + int(cells[a, LEFT + 1 - side]) if first or itself else a
        other = b + int(others[b, LEFT + 1 - side]) if itself or not first else b
        stack[waiting + side, 0], stack[waiting + side, 1] = own, other
    if not itself:
        return waiting + 2
    stack[waiting + 2, 0], stack[waiting + 2, 1] = stack[waiting + 1, 0], stack[waiting, 0]
    return waiting + 3
