"""Giving each rank a compact part of the box, by orthogonal recursive bisection.

After Berger and Bokhari, IEEE Trans. Comput. 36 (1987) 570. All ranks cut the same sample of the
points, so the domains follow from the present positions alone.
"""

import functools
import math

import numpy as np

from pdisl.ddd.forces.multipole.cells import PLACE, X, Y, bounds, partition
from pdisl.ddd.layout import Indices, Layout
from pdisl.parallel.petsc import MPI
from pdisl.parallel.routing import Route
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, element, load, store

# The sample has so many points for each rank. With few ranks it is worth having more.
SAMPLES_PER_RANK, _FULL_SAMPLE = 64, 4096
# The cut between the ranks below r and the others is in row r. Points on it go by TIE.
_AXIS, _CUT, _TIE = range(3)
_GOLDEN = (math.sqrt(5) - 1) / 2


class Domains:
    def __init__(self, layout: Layout) -> None:
        self._comm = comm = layout.comm
        wanted = max(SAMPLES_PER_RANK * comm.size, min(_FULL_SAMPLE, layout.size // 8))
        counts = -(-layout.sizes * min(wanted, layout.size) // max(layout.size, 1))
        count = counts[comm.rank]
        # Even steps might pick a single column of a lattice.
        steps = np.arange(count) + np.arange(count) * _GOLDEN % 1
        self._picks = (steps * (layout.local_size / max(count, 1))).astype(int)
        self._gathered = np.empty((counts.sum(), 2))
        self._counts = (2 * counts).tolist()
        self._sample = np.zeros((counts.sum(), WIDTH))
        self._leaving = np.empty((layout.local_size, WIDTH))

    def scatter(self, table: Array) -> tuple[Array, Array]:
        """Collective. The points that are in this rank's domain, and an array for their fields.

        `table` starts with this rank's own points, and is overwritten. Spare rows save a copy.
        """
        comm, count = self._comm, len(self._leaving)
        own = np.ascontiguousarray(table.take(self._picks, axis=0)[:, :2])
        comm.Allgatherv(own, [self._gathered, (self._counts, None), MPI.DOUBLE])
        self._sample[:, :2] = self._gathered
        cuts, ranks = np.empty((comm.size, 3)), np.empty(count, np.int64)
        _bisect(self._sample, halvings(comm.size), np.empty(comm.size + 1, np.int64), cuts)
        gone = _sort_out(table[:count], cuts, comm.rank, self._leaving, ranks)
        self._route, self._gone = Route(comm, ranks[:gone]), self._leaving[:gone]
        arrivals = self._route.forward(self._gone)
        arrivals[:, PLACE] = np.arange(count, count + len(arrivals))
        kept, fields = count - gone, np.empty(count + len(arrivals))
        if kept + len(arrivals) > len(table):
            return np.concatenate([table[:kept], arrivals]), fields
        table[kept : kept + len(arrivals)] = arrivals
        return table[: kept + len(arrivals)], fields

    def collect(self, fields: Array) -> Array:
        """Collective. The fields at this rank's own points, wherever `scatter` took them."""
        own, guests = fields[: len(self._leaving)], fields[len(self._leaving) :]
        own[self._gone[:, PLACE].astype(int)] = self._route.back(guests)
        return own


@functools.cache
def halvings(ranks: int) -> Indices:
    """The first, the middle and the end of each range of ranks that is cut, parents first."""
    found, level = [], np.array([[0, ranks]])
    while len(level := level[level[:, 1] - level[:, 0] > 1]):
        middles = level.sum(axis=1) // 2
        found.append(np.column_stack([level[:, 0], middles, level[:, 1]]))
        level = np.vstack([found[-1][:, :2], found[-1][:, 1:]])
    return np.vstack(found)


@kernel
def _select(points: Array, start: int, stop: int, axis: int, place: int) -> tuple[int, int]:
    """Hoare's FIND. Returns the span of the points that equal the one that belongs at `place`."""
    while True:
        pivot = points[place, axis]
        equal = partition(points, start, stop, axis, pivot)
        if place < equal:
            stop = equal
            continue
        start = partition(points, equal, stop, axis, np.nextafter(pivot, np.inf))
        if place < start:
            return equal, start


@kernel
def _bisect(sample: Array, ranges: Indices, starts: Indices, cuts: Array) -> None:
    starts[0], starts[-1] = 0, sample.shape[0]
    for i in range(ranges.shape[0]):
        first, middle, end = ranges[i, 0], ranges[i, 1], ranges[i, 2]
        start, stop = starts[first], starts[end]
        place = starts[middle] = start + (stop - start) * (middle - first) // (end - first)
        if start == stop:
            cuts[middle, _AXIS], cuts[middle, _CUT], cuts[middle, _TIE] = Y, np.inf, np.inf
            continue
        low, high = bounds(sample, start, stop)
        sides = high - low
        # The ranks hold the points in order of y, so a cut across y moves few.
        axis = int(element(sides, Y) * 1.2 >= element(sides, X))
        equal, above = _select(sample, start, stop, axis, place)
        if 8 * (above - equal) > stop - start:
            # A cut along a crowded plane or wall would leave all of it on the border.
            axis = 1 - axis
            equal, above = _select(sample, start, stop, axis, place)
        _select(sample, equal, above, 1 - axis, place)
        cuts[middle, _AXIS], cuts[middle, _CUT] = axis, sample[place, axis]
        cuts[middle, _TIE] = sample[place, 1 - axis]


@kernel
def _sort_out(points: Array, cuts: Array, own_rank: int, leaving: Array, ranks: Indices) -> int:
    """Close up the points that stay, and list those that leave with their ranks. Counts those."""
    gone = 0
    for i in range(points.shape[0]):
        first, end = 0, cuts.shape[0]
        while end - first > 1:
            middle = (first + end) >> 1
            axis, cut = np.uint64(cuts[middle, _AXIS]), cuts[middle, _CUT]
            along, across = points[i, axis], points[i, np.uint64(1) - axis]
            below = (along < cut) | ((along == cut) & (across < cuts[middle, _TIE]))
            first, end = (first, middle) if below else (middle, end)
        point, ranks[gone] = load(points, i, 0), first
        store(points, i - gone, 0, point)
        store(leaving, gone, 0, point)
        gone += first != own_rank
    return gone
