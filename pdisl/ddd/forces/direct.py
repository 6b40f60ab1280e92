"""The sum over all pairs of two planes, each pair once, in blocks of four dislocations.

Blocks that come close go through the exact `pairs`, and all others through the quicker `tangents`.
"""

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.divided import DividedSum
from pdisl.ddd.forces.pairs import (
    FIELD,
    POSITION,
    SAME_PLANE,
    WEIGHT,
    WRAPPED,
    GapConstants,
    add_pairs,
    in_order,
)
from pdisl.ddd.forces.tangents import CLOSE, ROWS, add_across, add_along, add_within, prepare
from pdisl.ddd.layout import SIGNS, Indices
from pdisl.physics.pair_stress import plane_constants
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, aligned_table, borrowed

# Blocks are compared in whole numbers, which leaves the floating-point units to the pairs.
_PERIOD = 2**40
# Below this count, a second message takes longer than the whole sum.
_WORTH_DIVIDING = 300


class DirectSum(DividedSum):
    def __init__(self, dislocations: Dislocations) -> None:
        if (gap := dislocations.plane_gap) is None:
            raise ValueError(f"the {self.name} sum needs a plane of positives and one of negatives")
        layout = dislocations.layout
        super().__init__(layout, layout.size >= _WORTH_DIVIDING)
        self._gap, self._pairs = gap, dislocations.geometry.pairs
        positives, negatives = layout.totals
        self._positives = positives
        middle = -(-positives // WIDTH) * WIDTH
        columns = middle + -(-negatives // WIDTH) * WIDTH
        self._points = aligned_table(ROWS, columns)
        self._blocks = np.empty((columns // WIDTH, 2), np.int64)
        # The column of each entry of the global vector.
        self._columns = np.empty(positives + negatives, np.int64)
        for plane, count in enumerate(layout.totals):
            own_columns = plane * middle + np.arange(count)
            self._columns[layout.places(plane, np.arange(count))] = own_columns
            self._points[WEIGHT, own_columns] = SIGNS[plane]

    def share(self, positions: Array, load: float, part: int, parts: int, out: Array) -> bool:
        return _stresses(
            positions, self._columns, self._points, self._blocks, self._positives, self._gap,
            self._pairs, load, part, parts, out,
        )  # fmt: skip


@kernel
def _stresses(
    positions: Array,
    columns: Indices,
    points: Array,
    blocks: Indices,
    positives: int,
    gap: float,
    pairs: float,
    applied: float,
    part: int,
    parts: int,
    out: Array,
) -> bool:
    """One of `parts` shares of the stresses."""
    points, blocks = borrowed(points), borrowed(blocks)
    middle, end = -(-positives // WIDTH) * WIDTH, points.shape[1]
    for i in range(positions.size):
        points[POSITION, columns[i]] = positions[i]
    for start, stop, padded in (
        (0, positives, middle),
        (middle, middle + positions.size - positives, end),
    ):
        if not in_order(points[POSITION, start:stop]):
            return False
        for column in range(stop, padded):
            points[POSITION, column] = points[POSITION, stop - 1]
    across = plane_constants(gap)
    prepare(points, across)
    _measure_blocks(points, blocks)
    for i in range(part * WIDTH, end, parts * WIDTH):
        _add_own_plane(points, blocks, i, middle if i < middle else end)
        if i < middle:
            _add_other_plane(points, blocks, i, middle, across)
    if part != 0:
        applied = 0.0
    for i in range(out.size):
        out[i] = points[FIELD, columns[i]] / (2 * pairs) + applied
    return True


@kernel
def _measure_blocks(points: Array, blocks: Indices) -> None:
    """Note where each block starts and how far it reaches."""
    for j in range(0, points.shape[1], WIDTH):
        span = points[POSITION, j + WIDTH - 1] - points[POSITION, j]
        blocks[j // WIDTH, 0] = int(points[WRAPPED, j] * _PERIOD)
        blocks[j // WIDTH, 1] = int((span + CLOSE) * _PERIOD)


@kernel
def _next_close(blocks: Indices, own: int, start: int, stop: int) -> int:
    """The first column from `start` on whose block comes close to that of column `own`."""
    begin, reach = blocks[own // WIDTH, 0], blocks[own // WIDTH, 1]
    block, last = np.uint64(start // WIDTH), np.uint64(stop // WIDTH)
    while block < last:
        ahead = (blocks[block, 0] - begin) & (_PERIOD - 1)
        if ahead <= reach or ahead + blocks[block, 1] >= _PERIOD:
            break
        block += np.uint64(1)
    return int(block) * WIDTH


@kernel
def _add_own_plane(points: Array, blocks: Indices, i: int, stop: int) -> None:
    """The pairs of the block at column i with itself and the rest of its row."""
    closest = 1.0
    for j in range(i + 1, i + WIDTH):
        closest = min(closest, points[POSITION, j] - points[POSITION, j - 1])
    if closest > CLOSE:
        add_within(points, i)
    else:
        add_pairs(points, (i, i + WIDTH), points, (i, i + WIDTH), SAME_PLANE, 0.5)
    # The row is in order, so only its next blocks, and round the box its last, can be close.
    start, block = i + WIDTH, (i, i + WIDTH)
    while start < stop and _next_close(blocks, i, start, start + WIDTH) == start:
        add_pairs(points, block, points, (start, start + WIDTH), SAME_PLANE, 1.0)
        start += WIDTH
    while start < stop and _next_close(blocks, i, stop - WIDTH, stop) < stop:
        add_pairs(points, block, points, (stop - WIDTH, stop), SAME_PLANE, 1.0)
        stop -= WIDTH
    add_along(points, i, start, stop)


@kernel
def _add_other_plane(
    points: Array, blocks: Indices, i: int, start: int, across: GapConstants
) -> None:
    """The pairs of the block of positives at column i with all negatives."""
    stop = points.shape[1]
    if not points[WEIGHT, i + WIDTH - 1]:
        # A block with spare columns needs its own weights.
        add_pairs(points, (i, i + WIDTH), points, (start, stop), across, 1.0)
        return
    planes_keep_apart = across[0] > (np.pi * CLOSE) ** 2
    while start < stop:
        close = stop if planes_keep_apart else _next_close(blocks, i, start, stop)
        add_across(points, i, start, close)
        if close < stop:
            add_pairs(points, (i, i + WIDTH), points, (close, close + WIDTH), across, 1.0)
        start = close + WIDTH
