"""The sum over all pairs, each pair once.

With sin πx and cos πx of every dislocation at hand, a pair needs no trigonometry:

    sin π(x − y) = sin πx cos πy − cos πx sin πy

That form loses digits as x approaches y, so blocks that come close go through `add_pairs`.
"""

import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.ddd.lanes import WIDTH, Lanes, load, nearest_integer, spread, store, total
from pdisl.ddd.layout import Indices, Layout
from pdisl.ddd.pairs import (
    FIELD,
    SAME_PLANE,
    WEIGHT,
    WRAPPED,
    Plane,
    add_pairs,
    in_order,
    sine_and_cosine,
    stress,
)
from pdisl.parallel.petsc import MPI
from pdisl.physics.pair_stress import plane_constants

_SINE, _COSINE, _POSITION = range(3, 6)
# Beyond this distance the short form is good to 3e-13 of the pair's force.
_CLOSE = 1e-4
# Blocks are compared in whole numbers, which leaves the floating-point units to the pairs.
_PERIOD = 2**40
# Below this count, a second message takes longer than the whole sum.
_WORTH_DIVIDING = 300


class DirectSum:
    """Every rank gathers all positions and takes an equal share of the pairs."""

    name = "direct"

    def __init__(self, layout: Layout, plane_gap: float) -> None:
        self._layout = layout
        self._comm = layout.comm
        self._alone = self._comm.size == 1
        self._gap = plane_gap
        positives, negatives = layout.totals
        self._positives = positives
        self._divided = not self._alone and positives + negatives >= _WORTH_DIVIDING
        middle = -(-positives // WIDTH) * WIDTH
        columns = middle + -(-negatives // WIDTH) * WIDTH
        self._points = aligned_table(6, columns)
        self._points[WEIGHT, :positives] = 1
        self._points[WEIGHT, middle : middle + negatives] = -1
        # The column of each entry of the global vector.
        self._columns = np.empty(positives + negatives, np.int64)
        for row, count in enumerate(layout.totals):
            self._columns[layout.places(row, np.arange(count))] = row * middle + np.arange(count)
        self._everyone = np.empty(positives + negatives)
        self._gathered = [self._everyone, (layout.sizes.tolist(), None), MPI.DOUBLE]
        self._first = int(layout.offsets[self._comm.rank])

    def velocities(self, positions: Array, load: float, out: Array) -> bool:
        """Fill `out` under a uniform load; False, on all ranks, if a row is out of order."""
        comm = self._comm
        if not self._alone:
            comm.Allgatherv(positions, self._gathered)
            positions = self._everyone
        if not self._divided:
            return _velocities(
                positions, self._columns, self._points, self._positives, self._gap, load, 0, 1,
                self._first, out,
            )  # fmt: skip
        ordered = _velocities(
            positions, self._columns, self._points, self._positives, self._gap, load, comm.rank,
            comm.size, 0, self._everyone,
        )  # fmt: skip
        comm.Reduce_scatter(self._everyone, out, self._layout.sizes.tolist())
        return ordered


def aligned_table(rows: int, columns: int) -> Array:
    """Zeros, placed so that no load of lanes straddles two cache lines."""
    memory = np.zeros(rows * columns + WIDTH)
    start = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[start : start + rows * columns].reshape(rows, columns)


@kernel
def _velocities(
    positions: Array,
    columns: Indices,
    points: Array,
    positives: int,
    gap: float,
    applied: float,
    part: int,
    parts: int,
    first: int,
    out: Array,
) -> bool:
    """One of `parts` shares of the velocities of the entries from `first` on."""
    middle, end = -(-positives // WIDTH) * WIDTH, points.shape[1]
    for i in range(positions.size):
        points[_POSITION, columns[i]] = positions[i]
    for start, stop, padded in (
        (0, positives, middle),
        (middle, middle + positions.size - positives, end),
    ):
        if not in_order(points[_POSITION, start:stop]):
            return False
        for column in range(stop, padded):
            points[_POSITION, column] = points[_POSITION, stop - 1]
    blocks = _prepare(points)
    across = plane_constants(gap)
    for i in range(part * WIDTH, end, parts * WIDTH):
        _add_block(points, blocks, i, i, middle if i < middle else end, SAME_PLANE)
        if i < middle:
            _add_block(points, blocks, i, middle, end, across)
    if part != 0:
        applied = 0.0
    per_pair = 1 / positions.size
    for i in range(out.size):
        column = columns[first + i]
        out[i] = points[WEIGHT, column] * (points[FIELD, column] * per_pair + applied)
    return True


@kernel
def _prepare(points: Array) -> Indices:
    """Fill in the sines, and return where each block starts and how far it reaches."""
    blocks = np.empty((points.shape[1] // WIDTH, 2), np.int64)
    for j in range(0, points.shape[1], WIDTH):
        x = load(points, _POSITION, j)
        x -= nearest_integer(x)
        sine, cosine = sine_and_cosine(x)
        store(points, WRAPPED, j, x)
        store(points, _SINE, j, sine)
        store(points, _COSINE, j, cosine)
        store(points, FIELD, j, spread(0.0))
        last = j + WIDTH - 1
        # A block with spare columns needs its weights, so it counts as close to all.
        span = points[_POSITION, last] - points[_POSITION, j] if points[WEIGHT, last] else 1.0
        blocks[j // WIDTH, 0] = int(points[WRAPPED, j] * _PERIOD)
        blocks[j // WIDTH, 1] = int((span + _CLOSE) * _PERIOD)
    return blocks


@kernel
def _pair(points: Array, i: int, j: int, plane: Plane) -> Lanes:
    sine, cosine = load(points, _SINE, j), load(points, _COSINE, j)
    own_sine, own_cosine = points[_SINE, i], points[_COSINE, i]
    return stress(
        own_sine * cosine - own_cosine * sine, own_cosine * cosine + own_sine * sine, plane
    )


@kernel
def _add_block(points: Array, blocks: Indices, i: int, start: int, stop: int, plane: Plane) -> None:
    """The pairs of the four dislocations from column i with those from `start` to `stop`."""
    if start == stop:
        return
    begin, reach = blocks[i // WIDTH, 0], blocks[i // WIDTH, 1]
    own_sign, other_sign = points[WEIGHT, i], points[WEIGHT, start]
    sum_0 = sum_1 = sum_2 = sum_3 = spread(0.0)
    j = start
    while j < stop:
        while j < stop:
            block = np.uint64(j) // np.uint64(WIDTH)
            ahead = (blocks[block, 0] - begin) & (_PERIOD - 1)
            if ahead <= reach or ahead + blocks[block, 1] >= _PERIOD:
                break
            g_0, g_1 = _pair(points, i, j, plane), _pair(points, i + 1, j, plane)
            g_2, g_3 = _pair(points, i + 2, j, plane), _pair(points, i + 3, j, plane)
            sum_0, sum_1, sum_2, sum_3 = sum_0 + g_0, sum_1 + g_1, sum_2 + g_2, sum_3 + g_3
            store(points, FIELD, j, load(points, FIELD, j) - ((g_0 + g_1) + (g_2 + g_3)) * own_sign)
            j += WIDTH
        if j < stop:
            add_pairs(points, (i, i + WIDTH), (j, j + WIDTH), plane)
            j += WIDTH
    for k, field in enumerate((sum_0, sum_1, sum_2, sum_3)):
        points[FIELD, i + k] += other_sign * total(field)
