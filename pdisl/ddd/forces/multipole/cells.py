"""Cutting points into a binary tree of cells, each as small as the points in it allow.

A cell is cut across the middle of its longer side, so the tree follows walls, rows and clusters of
any size (Callahan and Kosaraju's fair split, J. ACM 42 (1995) 67). Three tables describe it:

    points   a row for each: X, Y, SIGN, and its PLACE in the caller's arrays
    cells    a row for each, with the columns named below; a parent comes before its children
    blocks   the points again, leaf by leaf: a row holds a SIMD vector of each BLOCK_ quantity
"""

import numpy as np

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel, strict_kernel
from pdisl.support.simd import WIDTH, Vector, borrowed, element, larger, load, store

X, Y, SIGN, PLACE = range(WIDTH)
# LOW, HIGH and CENTRE take two columns each: add X or Y.
LOW, HIGH, CENTRE = 0, 2, 4
# LEFT and RIGHT lead from a cell's row to its children's, and are 0 if it has none. A leaf has the
# blocks from FIRST to STOP. A cell of another rank may have come with neither.
CELL_COLUMNS = 12
RADIUS, COUNT, LEFT, RIGHT, FIRST, STOP = range(6, CELL_COLUMNS)
BLOCK_COLUMNS = 5 * WIDTH
# The spare elements of a leaf's last block repeat a point, with a sign of 0.
BLOCK_X, BLOCK_Y, BLOCK_SIGN, BLOCK_PLACE, BLOCK_FIELD = range(0, BLOCK_COLUMNS, WIDTH)

LEAF = 80
# Series are scaled by the radius, so a lone point needs one too.
LEAST_RADIUS = 1e-30


@strict_kernel
def wrap(x: Array, y: Array, signs: Array, height: float, points: Array) -> None:
    """Fill the table of points, moved into the box around the origin without rounding."""
    for i in range(x.size):
        points[i, X] = x[i] - np.rint(x[i])
        points[i, Y] = y[i] if abs(y[i]) <= height / 2 else y[i] - height * np.rint(y[i] / height)
        points[i, SIGN], points[i, PLACE] = signs[i], i


@kernel
def bounds(points: Array, start: int, stop: int) -> tuple[Vector, Vector]:
    """The least and the greatest of each column."""
    high = load(points, start, 0)
    low = 0.0 - high
    for i in range(start, stop):
        point = load(points, i, 0)
        low, high = larger(low, 0.0 - point), larger(high, point)
    return 0.0 - low, high


@kernel
def partition(points: Array, start: int, stop: int, axis: int, cut: float) -> int:
    """Bring the points below `cut` to the front, without a branch. Returns where they end."""
    end = start
    for i in range(start, stop):
        point, below = load(points, i, 0), points[np.uint64(i), np.uint64(axis)] < cut
        store(points, i, 0, load(points, end, 0))
        store(points, end, 0, point)
        end += below
    return end


@kernel
def divide(
    points: Array, long_axis: int, longest: float, cells: Array, pending: np.ndarray
) -> tuple[int, int]:
    """Reorder the points and fill `cells`, where FIRST is for now a leaf's first point.

    No leaf reaches further than `longest` along `long_axis`. Returns the numbers of cells and of
    blocks, or no cells if the table is too short.
    """
    points = borrowed(points)
    cells[0, FIRST], cells[0, COUNT], pending[0] = 0, points.shape[0], 0
    made, blocks, waiting = 1, 0, 1
    while waiting:
        waiting -= 1
        cell = pending[waiting]
        start, count = int(cells[cell, FIRST]), int(cells[cell, COUNT])
        low, high = bounds(points, start, start + count)
        cells[cell, LOW + X], cells[cell, LOW + Y] = element(low, X), element(low, Y)
        cells[cell, HIGH + X], cells[cell, HIGH + Y] = element(high, X), element(high, Y)
        sides = high - low
        if count <= LEAF and element(sides, long_axis) <= longest:
            cells[cell, LEFT] = cells[cell, RIGHT] = 0
            blocks += (count + WIDTH - 1) // WIDTH
            continue
        if made + 2 > cells.shape[0]:
            return 0, 0
        axis = X if element(sides, X) >= element(sides, Y) else Y
        cut = (element(low, axis) + element(high, axis)) / 2
        below = partition(points, start, start + count, axis, cut) - start
        if below == 0:
            # They are within one rounding of each other.
            below = count // 2
        cells[cell, LEFT], cells[cell, RIGHT] = made - cell, made + 1 - cell
        cells[made, FIRST], cells[made, COUNT] = start, below
        cells[made + 1, FIRST], cells[made + 1, COUNT] = start + below, count - below
        pending[waiting], pending[waiting + 1] = made + 1, made
        made, waiting = made + 2, waiting + 2
    return made, blocks


@kernel
def fill_leaves(points: Array, cells: Array, blocks: Array) -> None:
    """Give each leaf its blocks, centre and radius."""
    block = 0
    for cell in range(cells.shape[0]):
        start, count = int(cells[cell, FIRST]), int(cells[cell, COUNT])
        cells[cell, FIRST] = block
        if not cells[cell, LEFT]:
            x = cells[cell, CENTRE + X] = (cells[cell, LOW + X] + cells[cell, HIGH + X]) / 2
            y = cells[cell, CENTRE + Y] = (cells[cell, LOW + Y] + cells[cell, HIGH + Y]) / 2
            furthest = LEAST_RADIUS * LEAST_RADIUS
            for first in range(0, count, WIDTH):
                for j in range(WIDTH):
                    i, row = np.uint64(start + min(first + j, count - 1)), np.uint64(block)
                    blocks[row, BLOCK_X + j], blocks[row, BLOCK_Y + j] = points[i, X], points[i, Y]
                    blocks[row, BLOCK_SIGN + j] = points[i, SIGN] * (first + j < count)
                    blocks[row, BLOCK_PLACE + j], blocks[row, BLOCK_FIELD + j] = points[i, PLACE], 0
                    dx, dy = points[i, X] - x, points[i, Y] - y
                    furthest = max(furthest, dx * dx + dy * dy)
                block += 1
            cells[cell, RADIUS] = np.sqrt(furthest)
        cells[cell, STOP] = block


@kernel
def enclose(cells: Array, cell: int) -> None:
    """Give a parent the box, centre, radius and count that follow from its children's."""
    left, right = cell + int(cells[cell, LEFT]), cell + int(cells[cell, RIGHT])
    corner = to_left = to_right = 0.0
    for axis in range(2):
        low = cells[cell, LOW + axis] = min(cells[left, LOW + axis], cells[right, LOW + axis])
        high = cells[cell, HIGH + axis] = max(cells[left, HIGH + axis], cells[right, HIGH + axis])
        centre = cells[cell, CENTRE + axis] = (low + high) / 2
        half = max(high - centre, centre - low)
        ahead, behind = cells[right, CENTRE + axis] - centre, cells[left, CENTRE + axis] - centre
        corner += half * half
        to_left += behind * behind
        to_right += ahead * ahead
    around = max(np.sqrt(to_left) + cells[left, RADIUS], np.sqrt(to_right) + cells[right, RADIUS])
    cells[cell, RADIUS] = min(np.sqrt(corner) + LEAST_RADIUS, around)
    cells[cell, COUNT] = cells[left, COUNT] + cells[right, COUNT]


@kernel
def read_fields(blocks: Array, out: Array) -> float:
    """Put each point's field in its place. Returns the largest magnitude."""
    largest = 0.0
    for block in range(blocks.shape[0]):
        for j in range(WIDTH):
            if blocks[block, BLOCK_SIGN + j]:
                field = blocks[block, BLOCK_FIELD + j]
                out[np.uint64(blocks[block, BLOCK_PLACE + j])] = field
                largest = max(largest, abs(field))
    return largest
