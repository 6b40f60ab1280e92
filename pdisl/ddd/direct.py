"""The sum over all pairs, each pair once.

With tan πx of every dislocation at hand, a pair needs no trigonometry. Apart from a common factor
cos πx cos πy, which can be divided out of G,

    sin π(x − y) = tan πx − tan πy,    cos π(x − y) = 1 + tan πx tan πy.

This short form loses digits as x approaches y, so blocks that come close go through `add_pairs`.
"""

import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.ddd.lanes import (
    WIDTH,
    Lanes,
    lane,
    larger,
    load,
    nearest_integer,
    spread,
    store,
    totals,
    where_zero,
)
from pdisl.ddd.layout import Indices, Layout
from pdisl.ddd.pairs import (
    FIELD,
    POSITION,
    SAME_PLANE,
    WEIGHT,
    WRAPPED,
    Plane,
    add_pairs,
    aligned_table,
    in_order,
    sine_and_cosine,
)
from pdisl.parallel.petsc import MPI
from pdisl.physics.pair_stress import plane_constants, stress_fraction

_TANGENT, _SECANT_SQUARED = range(4, 6)
# Beyond this distance the short form is good to 1e-12 of the pair's force.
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
        # A divided sum works out a term for every rank's dislocations, an undivided one our own.
        self._first = 0 if self._divided else int(layout.offsets[self._comm.rank])

    def velocities(self, positions: Array, load: float, out: Array) -> bool:
        """Fill `out` under a uniform load; False, on all ranks, if a row is out of order."""
        comm = self._comm
        if not self._alone:
            comm.Allgatherv(positions, self._gathered)
            positions = self._everyone
        if not self._divided:
            return self.share(positions, load, 0, 1, out)
        ordered = self.share(positions, load, comm.rank, comm.size, self._everyone)
        comm.Reduce_scatter(self._everyone, out, self._layout.sizes.tolist())
        return ordered

    def share(self, positions: Array, load: float, part: int, parts: int, out: Array) -> bool:
        """One of `parts` terms of the velocities, from the positions of all ranks."""
        return _velocities(
            positions, self._columns, self._points, self._positives, self._gap, load, part, parts,
            self._first, out,
        )  # fmt: skip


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
        points[POSITION, columns[i]] = positions[i]
    for start, stop, padded in (
        (0, positives, middle),
        (middle, middle + positions.size - positives, end),
    ):
        if not in_order(points[POSITION, start:stop]):
            return False
        for column in range(stop, padded):
            points[POSITION, column] = points[POSITION, stop - 1]
    blocks = _prepare(points)
    across = plane_constants(gap)
    for i in range(part * WIDTH, end, parts * WIDTH):
        _add_own_plane(points, blocks, i, middle if i < middle else end)
        if i < middle:
            _add_other_plane(points, blocks, i, middle, across)
    if part != 0:
        applied = 0.0
    per_pair = 1 / positions.size
    for i in range(out.size):
        column = columns[first + i]
        out[i] = points[WEIGHT, column] * (points[FIELD, column] * per_pair + applied)
    return True


@kernel
def _prepare(points: Array) -> Indices:
    """Fill in the tangents, and return where each block starts and how far it reaches."""
    blocks = np.empty((points.shape[1] // WIDTH, 2), np.int64)
    for j in range(0, points.shape[1], WIDTH):
        x = load(points, POSITION, j)
        x -= nearest_integer(x)
        sine, cosine = sine_and_cosine(x)
        tangent = sine / larger(cosine, 1e-16)
        store(points, WRAPPED, j, x)
        store(points, _TANGENT, j, tangent)
        store(points, _SECANT_SQUARED, j, tangent * tangent + 1.0)
        store(points, FIELD, j, spread(0.0))
        last = j + WIDTH - 1
        # A block with spare columns needs its weights, so it counts as close to all.
        span = points[POSITION, last] - points[POSITION, j] if points[WEIGHT, last] else 1.0
        blocks[j // WIDTH, 0] = int(points[WRAPPED, j] * _PERIOD)
        blocks[j // WIDTH, 1] = int((span + _CLOSE) * _PERIOD)
    return blocks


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
    if closest > _CLOSE:
        _add_within(points, i)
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
    _add_along(points, i, start, stop)


@kernel
def _add_other_plane(points: Array, blocks: Indices, i: int, start: int, plane: Plane) -> None:
    """The pairs of the block of positives at column i with all negatives."""
    stop = points.shape[1]
    while start < stop:
        if plane[0] > (np.pi * _CLOSE) ** 2 and points[WEIGHT, i + WIDTH - 1]:
            # The planes themselves keep these pairs apart.
            close = stop if points[WEIGHT, stop - 1] else stop - WIDTH
        else:
            close = _next_close(blocks, i, start, stop)
        _add_across(points, i, start, close, plane)
        if close < stop:
            add_pairs(points, (i, i + WIDTH), points, (close, close + WIDTH), plane, 1.0)
        start = close + WIDTH


@kernel
def _add_within(points: Array, i: int) -> None:
    own, field = load(points, _TANGENT, i), spread(0.0)
    for k in range(WIDTH):
        sine = own - lane(own, k)
        field += where_zero(sine, 0.0, (own * lane(own, k) + 1.0) / sine)
    store(points, FIELD, i, load(points, FIELD, i) + field * points[WEIGHT, i])


@kernel
def _two_cotangents(first: float, second: float, others: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Two numerators and their common factor: division is the slowest step, so they share one."""
    sine_0, sine_1 = first - others, second - others
    shared = 1.0 / (sine_0 * sine_1)
    return (first * others + 1.0) * sine_1, (second * others + 1.0) * sine_0, shared


@kernel
def _add_along(points: Array, i: int, start: int, stop: int) -> None:
    own, sign = load(points, _TANGENT, i), points[WEIGHT, i]
    sum_0 = sum_1 = sum_2 = sum_3 = spread(0.0)
    for j in range(start, stop, WIDTH):
        others = load(points, _TANGENT, j)
        top_0, top_1, first = _two_cotangents(lane(own, 0), lane(own, 1), others)
        top_2, top_3, second = _two_cotangents(lane(own, 2), lane(own, 3), others)
        sum_0, sum_1 = sum_0 + top_0 * first, sum_1 + top_1 * first
        sum_2, sum_3 = sum_2 + top_2 * second, sum_3 + top_3 * second
        reaction = (top_0 + top_1) * first + (top_2 + top_3) * second
        store(points, FIELD, j, load(points, FIELD, j) - reaction * sign)
    store(points, FIELD, i, load(points, FIELD, i) + totals(sum_0, sum_1, sum_2, sum_3) * sign)


@kernel
def _across(own: float, sinh_squared: float, shear: float, others: Lanes, scale: Lanes) -> Lanes:
    top, bottom = stress_fraction(
        own - others, own * others + 1.0, sinh_squared * scale, shear * scale
    )
    return top / bottom


@kernel
def _add_across(points: Array, i: int, start: int, stop: int, plane: Plane) -> None:
    """Four positives with a run of negatives."""
    own, scale = load(points, _TANGENT, i), load(points, _SECANT_SQUARED, i)
    sinh_squared, shear = scale * plane[0], scale * plane[1]
    sum_0 = sum_1 = sum_2 = sum_3 = spread(0.0)
    for j in range(start, stop, WIDTH):
        others, scale = load(points, _TANGENT, j), load(points, _SECANT_SQUARED, j)
        g_0 = _across(lane(own, 0), lane(sinh_squared, 0), lane(shear, 0), others, scale)
        g_1 = _across(lane(own, 1), lane(sinh_squared, 1), lane(shear, 1), others, scale)
        g_2 = _across(lane(own, 2), lane(sinh_squared, 2), lane(shear, 2), others, scale)
        g_3 = _across(lane(own, 3), lane(sinh_squared, 3), lane(shear, 3), others, scale)
        sum_0, sum_1, sum_2, sum_3 = sum_0 + g_0, sum_1 + g_1, sum_2 + g_2, sum_3 + g_3
        store(points, FIELD, j, load(points, FIELD, j) - ((g_0 + g_1) + (g_2 + g_3)))
    store(points, FIELD, i, load(points, FIELD, i) - totals(sum_0, sum_1, sum_2, sum_3))
