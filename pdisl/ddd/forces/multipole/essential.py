"""What a rank needs of the others' trees: their locally essential trees, joined into one.

After Warren and Salmon, Proc. Supercomputing '92, 570. All ranks learn every root and its series.
Where that is too coarse for a neighbour, a rank sends it the cells that it needs: the points near
their border, and the series of ever larger cells further off.
"""

import math
from typing import Any

import numpy as np

from pdisl.ddd.forces.multipole.cells import (
    BLOCK_COLUMNS,
    CELL_COLUMNS,
    CENTRE,
    COUNT,
    FIRST,
    HIGH,
    LEAF,
    LEFT,
    LOW,
    RADIUS,
    RIGHT,
    STOP,
)
from pdisl.ddd.forces.multipole.domains import halvings
from pdisl.ddd.forces.multipole.images import LONGEST_LEAF, REACH, Periods
from pdisl.ddd.forces.multipole.series import SERIES_COLUMNS
from pdisl.ddd.forces.multipole.traversal import Tables, widest_ratio
from pdisl.ddd.forces.multipole.tree import Tree
from pdisl.ddd.layout import Indices
from pdisl.parallel.petsc import MPI
from pdisl.parallel.routing import Delivery
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH

# A cell travels as its row, its multipole series, and its blocks if it has any.
_BARE = CELL_COLUMNS + SERIES_COLUMNS
_FULLEST = _BARE + BLOCK_COLUMNS * LEAF // WIDTH
ROOT_BYTES = _BARE * np.dtype(float).itemsize


class OtherRanks:
    def __init__(self, comm: Any, periods: Periods) -> None:
        self._comm, self.tree = comm, Tree(periods)
        self._roots, self._message = np.empty((comm.size, _BARE)), np.empty(_FULLEST)

    def exchange(self, own: Tree, decay: float) -> None:
        """Collective. Make `tree` stand for all other ranks, as seen from `own`."""
        comm, roots, tree = self._comm, self._roots, self.tree
        root = roots[comm.rank]
        root[COUNT] = 0
        if len(own.cells):
            root[:CELL_COLUMNS], root[CELL_COLUMNS:] = own.cells[0], own.multipoles[0]
            root[LEFT : STOP + 1] = 0
        comm.Allgather(MPI.IN_PLACE, roots)
        # From here on, a count marks the ranks that have to do with this one.
        roots[slice(None) if root[COUNT] == 0 else comm.rank, COUNT] = 0
        sizes, queue = np.zeros(comm.size, np.int64), np.empty(len(own.cells), np.int64)
        ratio = widest_ratio(decay)
        while not _pack(own.tables(), roots, own.periods, ratio, queue, self._message, sizes):
            self._message = np.empty(2 * self._message.size)
        delivery = Delivery(comm, sizes)
        arrived = delivery.forward(self._message)
        tree.reserve(2 * comm.size + arrived.size // _BARE, arrived.size // BLOCK_COLUMNS)
        tops = np.empty(comm.size, np.int64)
        parents, cells, blocks = _unpack(arrived, delivery.received, roots, tree.tables(), tops)
        _join(tree.cells, parents, halvings(comm.size), tops)
        tree.reserve(cells, blocks)
        tree.summarise(parents)


@kernel
def _copy(source: Array, start: int, target: Array, place: int, count: int) -> None:
    for i in range(count):
        target[np.uint64(place + i)] = source[np.uint64(start + i)]


@kernel
def _pack(
    own: Tables,
    roots: Array,
    periods: Periods,
    ratio: float,
    queue: Indices,
    message: Array,
    sizes: Indices,
) -> bool:
    """Write the cells for each rank, breadth first, and their `sizes`. False for want of room."""
    cells, blocks, multipoles, _ = own
    end = 0
    for rank in range(roots.shape[0]):
        start, done, queued = end, 0, 0
        if roots[rank, COUNT] and not _series_serves(cells, done, roots, rank, periods, ratio):
            queue[0], queued = 0, 1
        while done < queued:
            if end + _FULLEST > message.size:
                return False
            cell, row = queue[done], end
            _copy(cells[cell], 0, message, row, CELL_COLUMNS)
            _copy(multipoles[cell], 0, message, row + CELL_COLUMNS, SERIES_COLUMNS)
            end += _BARE
            if _series_serves(cells, cell, roots, rank, periods, ratio):
                message[row + LEFT] = message[row + FIRST] = message[row + STOP] = 0
            elif cells[cell, LEFT]:
                for side in range(LEFT, RIGHT + 1):
                    queue[queued] = cell + int(cells[cell, side])
                    message[row + side] = queued - done
                    queued += 1
            else:
                for block in range(int(cells[cell, FIRST]), int(cells[cell, STOP])):
                    _copy(blocks[block], 0, message, end, BLOCK_COLUMNS)
                    end += BLOCK_COLUMNS
            done += 1
        sizes[rank] = end - start
    return True


@kernel
def _series_serves(
    cells: Array, cell: int, roots: Array, rank: int, periods: Periods, ratio: float
) -> bool:
    """Whether a cell's series holds all over a rank's box, from every image that is in reach."""
    square = 0.0
    for axis in range(2):
        period = periods.long if axis == periods.long_axis else periods.short
        offset = abs(cells[cell, CENTRE + axis] - roots[rank, CENTRE + axis])
        if period < math.inf:
            offset = min(offset, abs(period - offset))
        distance = max(offset - (roots[rank, HIGH + axis] - roots[rank, LOW + axis]) / 2, 0.0)
        square += distance * distance
        length = cells[cell, HIGH + axis] - cells[cell, LOW + axis]
        too_long = length > LONGEST_LEAF * periods.short
        if too_long and distance - length / 2 < (REACH + 1) * periods.short:
            return False
    return cells[cell, RADIUS] < ratio * np.sqrt(square)


@kernel
def _unpack(
    message: Array, sizes: Indices, roots: Array, tables: Tables, tops: Indices
) -> tuple[int, int, int]:
    """Lay out the ranks' trees, behind room for their parents. `tops` gets their rows, or −1.

    Returns the numbers of parents, of all cells and of blocks.
    """
    cells, blocks, multipoles, _ = tables
    parents = -1
    for rank in range(roots.shape[0]):
        parents += roots[rank, COUNT] > 0
    parents = cell = max(parents, 0)
    block = start = 0
    for rank in range(roots.shape[0]):
        tops[rank] = cell if roots[rank, COUNT] else -1
        source, at, end = message, start, start + sizes[rank]
        start = end
        if roots[rank, COUNT] and not sizes[rank]:
            source, at, end = roots[rank], 0, _BARE
        while at < end:
            _copy(source, at, cells[cell], 0, CELL_COLUMNS)
            _copy(source, at + CELL_COLUMNS, multipoles[cell], 0, SERIES_COLUMNS)
            at += _BARE
            count = int(cells[cell, STOP] - cells[cell, FIRST])
            cells[cell, FIRST], cells[cell, STOP] = block, block + count
            for _block in range(count):
                _copy(source, at, blocks[block], 0, BLOCK_COLUMNS)
                at, block = at + BLOCK_COLUMNS, block + 1
            cell += 1
    return parents, cell, block


@kernel
def _join(cells: Array, parents: int, ranges: Indices, tops: Indices) -> None:
    """Give the trees parents, as the domains were cut. That of a range replaces its first top."""
    for i in range(ranges.shape[0] - 1, -1, -1):
        first, middle = ranges[i, 0], ranges[i, 1]
        if tops[first] < 0:
            tops[first] = tops[middle]
        elif tops[middle] >= 0:
            parents -= 1
            cells[parents, LEFT] = tops[first] - parents
            cells[parents, RIGHT] = tops[middle] - parents
            cells[parents, FIRST] = cells[parents, STOP] = 0
            tops[first] = parents
