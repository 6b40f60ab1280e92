"""A fast multipole method on a line, with Chebyshev interpolation in place of expansions.

After Fong and Darve, "The black-box fast multipole method", J. Comput. Phys. 228 (2009) 8712.

Seen from afar, the points in a cell act like `ORDER` weights at its Chebyshev nodes, and feel the
field that is interpolated between those nodes. G is only ever evaluated, so one method serves both
planes, any s and the periodic images.

A tree halves its points by count, so it is balanced however they cluster. Cells are numbered as in
a heap, and share one table of points, in groups of `ORDER` columns:

    group     1       2   3      4   5   6   7
    holds   root's  | cell 2's | the points themselves,      (two leaves: cells 2 and 3)
            nodes   | and 3's  | in leaves of two groups

Group h holds the Chebyshev nodes of cell h. They stand for its members, groups 2h and 2h + 1.
"""

import math

import numpy as np

from pdisl.ddd.forces.pairs import (
    FIELD,
    POINT_ROWS,
    POSITION,
    WEIGHT,
    WRAPPED,
    Columns,
    GapConstants,
    add_pairs,
)
from pdisl.ddd.layout import Indices
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel, strict_kernel
from pdisl.support.simd import (
    WIDTH,
    aligned_table,
    borrowed,
    broadcast,
    load,
    nearest_integer,
    store,
    total,
    where_zero,
)

ORDER = 20
_LEAF = 2 * ORDER
# Chebyshev nodes may stand for a cell from this many of its radii beyond its end. The error then
# falls by 2.5 + √(2.5² − 1) = 4.8 with each node, to 2e-14.
CLEARANCE = 1.5
_CHEBYSHEV = -np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)
# A thousand roundings of a coordinate: no two nodes may fall on the same number.
_SMALLEST_RADIUS = 2.3e-13

CENTRE, RADIUS = range(2)
ROOT = 1
# The rows of the scratch table that follow the basis itself.
_BASIS_ROWS = ORDER + 2
_SCALES, _NODES = range(ORDER, _BASIS_ROWS)


class Tree:
    def __init__(self, count: int) -> None:
        leaves = math.ceil(count / _LEAF)
        self.count = count
        self.points = aligned_table(POINT_ROWS, 2 * leaves * _LEAF)
        self.intervals = np.empty((2 * leaves, 2))
        # A heap's deepest leaves come first from left to right, but last in its numbering.
        self._first = _LEAF << (2 * leaves - 1).bit_length() - 1
        self._second = leaves * _LEAF
        self._turn = min(2 * leaves * _LEAF - self._first, count)

    def fill(self, positions: Array, weights: Array) -> None:
        """Take new points, best in order, and work out every cell's nodes and weights."""
        _fill(self.points, self.intervals, positions, weights, self._first, self._turn)

    def interact(self, other: "Tree", constants: GapConstants) -> None:
        """Collect the fields that two trees cause in each other, or one in itself."""
        _interact(
            self.points, self.intervals, other.points, other.intervals, constants, other is self
        )

    def locally_essential(self, centre: float, radius: float) -> Indices:
        """The locally essential tree of an interval: the fewest columns that can stand for all."""
        return _essential_columns(self.intervals, centre, radius)

    def fields(self, out: Array) -> None:
        """Hand the collected fields down from the Chebyshev nodes to the points."""
        _descend(self.points, self.intervals)
        field, turn = self.points[FIELD], self._turn
        out[:turn] = field[self._first : self._first + turn]
        out[turn:] = field[self._second : self._second + self.count - turn]


@strict_kernel
def separation(centre: float, radius: float, other_centre: float, other_radius: float) -> float:
    """The space between two intervals on the circle: the same, to the bit, from either side."""
    offset = centre - other_centre
    return abs(offset - np.rint(offset)) - (radius + other_radius)


@strict_kernel
def place_nodes(points: Array, group: int, centre: float, radius: float) -> None:
    for k in range(ORDER):
        points[POSITION, group * ORDER + k] = centre + radius * _CHEBYSHEV[k]
    _reset(points, group * ORDER, (group + 1) * ORDER)


@kernel
def _reset(points: Array, start: int, stop: int) -> None:
    for j in range(start, stop, WIDTH):
        x = load(points, POSITION, j)
        store(points, WRAPPED, j, x - nearest_integer(x))
        store(points, FIELD, j, broadcast(0.0))


@kernel
def _fill(
    points: Array, intervals: Array, positions: Array, weights: Array, first: int, turn: int
) -> None:
    leaves = intervals.shape[0] // 2
    basis = np.empty((_BASIS_ROWS, _LEAF))
    for cell in range(2 * leaves - 1, 0, -1):
        members = cell * _LEAF
        if cell >= leaves:
            index = members - first if members >= first else members - leaves * _LEAF + turn
            low = high = positions[index]
            for j in range(_LEAF):
                x = positions[min(index + j, positions.size - 1)]
                points[POSITION, members + j] = x
                points[WEIGHT, members + j] = weights[index + j] if index + j < weights.size else 0
                low, high = min(low, x), max(high, x)
            _reset(points, members, members + _LEAF)
        else:
            left, right = intervals[2 * cell], intervals[2 * cell + 1]
            low = min(left[CENTRE] - left[RADIUS], right[CENTRE] - right[RADIUS])
            high = max(left[CENTRE] + left[RADIUS], right[CENTRE] + right[RADIUS])
        centre = (low + high) / 2
        radius = max((high - low) / 2, _SMALLEST_RADIUS * max(abs(centre), 1.0))
        intervals[cell, CENTRE], intervals[cell, RADIUS] = centre, radius
        place_nodes(points, cell, centre, radius)
        _lagrange_basis(points, cell, centre, radius, basis)
        for k in range(ORDER):
            weight = broadcast(0.0)
            for j in range(0, _LEAF, WIDTH):
                weight += load(basis, k, j) * load(points, WEIGHT, members + j)
            points[WEIGHT, cell * ORDER + k] = total(weight) * basis[_SCALES, k]


@kernel
def _lagrange_basis(points: Array, cell: int, centre: float, radius: float, basis: Array) -> None:
    """basis[k, j] · basis[_SCALES, k] is the share of node k in member j.

    It is built on the nodes' rounded positions, which in a tight cluster are far from exact.
    """
    per_radius = 1 / radius
    for k in range(0, ORDER, WIDTH):
        store(basis, _NODES, k, (load(points, POSITION, cell * ORDER + k) - centre) * per_radius)
    for k in range(0, ORDER, WIDTH):
        product, nodes = broadcast(1.0), load(basis, _NODES, k)
        for m in range(ORDER):
            offset = nodes - basis[_NODES, m]
            product *= where_zero(offset, 1.0, offset)
        store(basis, _SCALES, k, 1.0 / product)
    for j in range(0, _LEAF, WIDTH):
        x = (load(points, POSITION, cell * _LEAF + j) - centre) * per_radius
        before = after = broadcast(1.0)
        for k in range(ORDER):
            store(basis, k, j, before)
            before *= x - basis[_NODES, k]
        for k in range(ORDER - 1, -1, -1):
            store(basis, k, j, load(basis, k, j) * after)
            after *= x - basis[_NODES, k]


@kernel
def _descend(points: Array, intervals: Array) -> None:
    basis = np.empty((_BASIS_ROWS, _LEAF))
    for cell in range(1, intervals.shape[0]):
        _lagrange_basis(points, cell, intervals[cell, CENTRE], intervals[cell, RADIUS], basis)
        for k in range(ORDER):
            field = points[FIELD, cell * ORDER + k] * basis[_SCALES, k]
            for j in range(0, _LEAF, WIDTH):
                member = cell * _LEAF + j
                store(
                    points, FIELD, member, load(points, FIELD, member) + load(basis, k, j) * field
                )


@kernel
def _columns(cell: int, far: bool) -> Columns:
    size = ORDER if far else _LEAF
    return cell * size, (cell + 1) * size


@kernel
def _interact(
    points: Array,
    intervals: Array,
    others: Array,
    other_intervals: Array,
    constants: GapConstants,
    same: bool,
) -> None:
    points, others = borrowed(points), borrowed(others)
    leaves, other_leaves = intervals.shape[0] // 2, other_intervals.shape[0] // 2
    pending = [(ROOT, ROOT)]
    while pending:
        a, b = pending.pop()
        radius, other_radius = intervals[a, RADIUS], other_intervals[b, RADIUS]
        space = separation(intervals[a, CENTRE], radius, other_intervals[b, CENTRE], other_radius)
        a_far, b_far = space >= CLEARANCE * radius, space >= CLEARANCE * other_radius
        open_a, open_b = not a_far and a < leaves, not b_far and b < other_leaves
        itself = same and a == b
        if itself and open_a:
            pending.append((2 * a + 1, 2 * a + 1))
            pending.append((2 * a, 2 * a + 1))
            pending.append((2 * a, 2 * a))
        elif open_a and (radius >= other_radius or not open_b):
            pending.append((2 * a + 1, b))
            pending.append((2 * a, b))
        elif open_b:
            pending.append((a, 2 * b + 1))
            pending.append((a, 2 * b))
        else:
            share = 0.5 if itself else 1.0
            add_pairs(points, _columns(a, a_far), others, _columns(b, b_far), constants, share)


@kernel
def _essential_columns(intervals: Array, centre: float, radius: float) -> Indices:
    cells = intervals.shape[0]
    groups, pending = [0][:0], [ROOT]
    while pending:
        group = pending.pop()
        if group < cells:
            own_centre, own_radius = intervals[group, CENTRE], intervals[group, RADIUS]
            if separation(own_centre, own_radius, centre, radius) < CLEARANCE * own_radius:
                pending.append(2 * group + 1)
                pending.append(2 * group)
                continue
        groups.append(group)
    columns = np.empty(len(groups) * ORDER, np.int64)
    for i in range(columns.size):
        columns[i] = groups[i // ORDER] * ORDER + i % ORDER
    return columns
