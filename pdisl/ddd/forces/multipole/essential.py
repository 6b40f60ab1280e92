"""What a rank needs of the others' trees: their locally essential trees, joined into one.

After Warren and Salmon, Proc. Supercomputing '92, 570. All ranks learn every root and its series.
Where that is too coarse for a neighbour, a rank sends it the cells that it needs: the points near
their border, and the series of ever larger cells further off.
"""

import functools
import math
from typing import Any

import numpy as np

from pdisl.ddd.forces.multipole.cells import (
    CELL_COLUMNS,
    CENTRE,
    COUNT,
    FIRST,
    HIGH,
    LEFT,
    LOW,
    RADIUS,
    RIGHT,
    STOP,
    X,
    Y,
)
from pdisl.ddd.forces.multipole.domains import halvings
from pdisl.ddd.forces.multipole.images import LONGEST_LEAF, REACH, Periods
from pdisl.ddd.forces.multipole.series import SERIES_COLUMNS
from pdisl.ddd.forces.multipole.traversal import widest_ratio
from pdisl.ddd.forces.multipole.tree import Tree
from pdisl.ddd.layout import Indices
from pdisl.parallel.routing import Route
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# A cell travels together with its multipole series.
ROOT_BYTES = (CELL_COLUMNS + SERIES_COLUMNS) * np.dtype(float).itemsize
# Of a cell that is to be sent: its row, where it goes, and how many rows further on its children
# follow. For a leaf that goes with its points, that is _WITH_POINTS.
_ROW, _RANK, _CHILDREN = range(3)
_WITH_POINTS = -1


def exchange(comm: Any, own: Tree, decay: float, others: Tree) -> None:
    """Collective. Make `others` the tree that stands for all other ranks, as seen from `own`."""
    roots = np.empty((comm.size, CELL_COLUMNS + SERIES_COLUMNS))
    empty = not len(own.cells)
    comm.Allgather(np.zeros(roots.shape[1]) if empty else _with_series(own, np.array([0])), roots)
    present = roots[:, COUNT] > 0
    present[comm.rank] = False
    present &= not empty
    chosen = _essential(own, roots, np.flatnonzero(present), decay)
    cells, children = _with_series(own, chosen[:, _ROW]), chosen[:, _CHILDREN]
    lengths = np.where(children == _WITH_POINTS, cells[:, STOP] - cells[:, FIRST], 0).astype(int)
    rows = np.repeat(cells[:, FIRST].astype(int) - _starts(lengths), lengths)
    blocks = own.blocks.take(rows + np.arange(rows.size), axis=0)
    cells[:, LEFT], cells[:, RIGHT] = children * (children > 0), (children + 1) * (children > 0)
    cells[:, STOP] = lengths
    route = Route(comm, chosen[:, _RANK])
    block_route = Route(comm, np.repeat(chosen[:, _RANK], lengths))
    cells, blocks = route.forward(cells), block_route.forward(blocks)
    cells[:, FIRST] = _starts(cells[:, STOP])
    cells[:, STOP] += cells[:, FIRST]
    roots[:, LEFT : STOP + 1] = 0
    tops = np.arange(comm.size)
    for rank, part in route.received.items():
        tops[rank] = comm.size + part.start
    _join(others, np.vstack([roots, cells]), blocks, tops, present)


def _with_series(tree: Tree, rows: Indices) -> Array:
    return np.hstack([tree.cells.take(rows, axis=0), tree.multipoles.take(rows, axis=0)])


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths


def _essential(own: Tree, roots: Array, ranks: Indices, decay: float) -> Indices:
    room, ratio = 2 * len(own.cells) + 2, widest_ratio(decay)
    while True:
        chosen = np.empty((room, 3), np.int64)
        if (count := _choose(own.cells, roots, ranks, own.periods, ratio, chosen)) >= 0:
            return chosen[:count]
        room *= 2


@kernel
def _choose(
    cells: Array, roots: Array, ranks: Indices, periods: Periods, ratio: float, chosen: Indices
) -> int:
    """List the cells for each rank, breadth first. Returns their number, or −1 for want of room."""
    count = 0
    for rank in ranks:
        first = done = count
        chosen[count, _ROW], count = 0, count + 1
        while done < count:
            if count + 3 > chosen.shape[0]:
                return -1
            cell = chosen[done, _ROW]
            chosen[done, _RANK], chosen[done, _CHILDREN] = rank, 0
            if _series_serves(cells, cell, roots, rank, periods, ratio):
                if done == first:
                    count = first
            elif cells[cell, LEFT]:
                chosen[done, _CHILDREN] = count - done
                chosen[count, _ROW] = cell + int(cells[cell, LEFT])
                chosen[count + 1, _ROW] = cell + int(cells[cell, RIGHT])
                count += 2
            else:
                chosen[done, _CHILDREN] = _WITH_POINTS
            done += 1
    return count


@kernel
def _series_serves(
    cells: Array, cell: int, roots: Array, rank: int, periods: Periods, ratio: float
) -> bool:
    """Whether a cell's series holds all over a rank's box, from every image that is in reach."""
    square = 0.0
    for axis in (X, Y):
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


def _join(tree: Tree, cells: Array, blocks: Array, tops: Indices, present: np.ndarray) -> None:
    """Put parents above the ranks' trees, which start at the rows `tops`."""
    if not present.any():
        tree.reserve(0, 0)
        return
    children, root = _parents(present.tobytes())
    count = len(children)
    rows = np.concatenate([count + tops, np.arange(count)[::-1]])
    tree.reserve(count + len(cells), len(blocks))
    tree.cells[:count] = 0
    tree.cells[:count, LEFT : RIGHT + 1] = rows[children[::-1]] - np.arange(count)[:, None]
    tree.cells[count:], tree.multipoles[count:] = cells[:, :CELL_COLUMNS], cells[:, CELL_COLUMNS:]
    tree.blocks[:], tree.root = blocks, int(rows[root])
    tree.summarise(count)


@functools.lru_cache(maxsize=4)
def _parents(present: bytes) -> tuple[Indices, int]:
    """Pairs of children, and the root. The parents are numbered on from the ranks."""
    ranks, children = len(present), []
    nodes = [rank if there else None for rank, there in enumerate(present)]
    # The node for a range of ranks takes the place of its first.
    for first, middle, _ in halvings(ranks)[::-1].tolist():
        if nodes[first] is None:
            nodes[first] = nodes[middle]
        elif nodes[middle] is not None:
            children.append((nodes[first], nodes[middle]))
            nodes[first] = ranks + len(children) - 1
    return np.array(children, int).reshape(-1, 2), nodes[0] or 0
