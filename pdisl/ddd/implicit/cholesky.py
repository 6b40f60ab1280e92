"""Cholesky's method, in blocks that stay in SIMD registers.

LAPACK's would start threads that fight the other ranks, and round by their number. The lower
triangle is kept in panels of four rows: entry (i, j) is `matrix[i // 4, 4 * j + i % 4]`. The factor
replaces it, with reciprocals on the diagonal.
"""

import math

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, Vector, broadcast, element, load, store, totals

# The size of a matrix is a multiple of this.
ROWS_AT_ONCE = 2 * WIDTH
_BLOCK = WIDTH * WIDTH
# The columns of a block of four by four.
Block = tuple[Vector, Vector, Vector, Vector]


@kernel
def factorise(matrix: Array) -> bool:
    """False unless it is positive definite."""
    for upper in range(0, len(matrix), 2):
        for known in range(upper + 2):
            at = _BLOCK * known
            first, second = _block(matrix, upper, at), _block(matrix, upper + 1, at)
            for k in range(0, at, WIDTH):
                column = load(matrix, known, k)
                first = _less(first, load(matrix, upper, k), column)
                second = _less(second, load(matrix, upper + 1, k), column)
            for panel, block in ((upper, first), (upper + 1, second)):
                if panel > known:
                    _divide(matrix, panel, known, block)
                elif panel == known and not _factorise_block(matrix, panel, block):
                    return False
    return True


@kernel
def solve(factor: Array, values: Array) -> None:
    """In place, for the one row of `values`."""
    for panel in range(len(factor)):
        i, at = WIDTH * panel, _BLOCK * panel
        a, b, c, d = load(values, 0, i), broadcast(0.0), broadcast(0.0), broadcast(0.0)
        for k in range(0, i, WIDTH):
            block, found = _block(factor, panel, WIDTH * k), load(values, 0, k)
            a, b = a - block[0] * element(found, 0), b - block[1] * element(found, 1)
            c, d = c - block[2] * element(found, 2), d - block[3] * element(found, 3)
        store(values, 0, i, (a + b) + (c + d))
        for j in range(WIDTH):
            values[0, i + j] *= factor[panel, at + WIDTH * j + j]
            for k in range(j + 1, WIDTH):
                values[0, i + k] -= factor[panel, at + WIDTH * j + k] * values[0, i + j]
    for panel in range(len(factor) - 1, -1, -1):
        i, at = WIDTH * panel, _BLOCK * panel
        for j in range(WIDTH - 1, -1, -1):
            for k in range(j + 1, WIDTH):
                values[0, i + j] -= factor[panel, at + WIDTH * j + k] * values[0, i + k]
            values[0, i + j] *= factor[panel, at + WIDTH * j + j]
        found = load(values, 0, i)
        for k in range(0, i, WIDTH):
            a, b, c, d = _block(factor, panel, WIDTH * k)
            known = totals(a * found, b * found, c * found, d * found)
            store(values, 0, k, load(values, 0, k) - known)


@kernel
def _block(matrix: Array, panel: int, at: int) -> Block:
    return (
        load(matrix, panel, at),
        load(matrix, panel, at + WIDTH),
        load(matrix, panel, at + 2 * WIDTH),
        load(matrix, panel, at + 3 * WIDTH),
    )


@kernel
def _less(block: Block, left: Vector, right: Vector) -> Block:
    """The block less an outer product."""
    return (
        block[0] - left * element(right, 0),
        block[1] - left * element(right, 1),
        block[2] - left * element(right, 2),
        block[3] - left * element(right, 3),
    )


@kernel
def _divide(matrix: Array, panel: int, known: int, block: Block) -> None:
    """Store the block over the transpose of a finished one on the diagonal."""
    at = _BLOCK * known
    p, q, r, s = _block(matrix, known, at)
    a = block[0] * element(p, 0)
    b = (block[1] - a * element(p, 1)) * element(q, 1)
    c = (block[2] - a * element(p, 2) - b * element(q, 2)) * element(r, 2)
    d = (block[3] - a * element(p, 3) - b * element(q, 3) - c * element(r, 3)) * element(s, 3)
    for j, column in enumerate((a, b, c, d)):
        store(matrix, panel, at + WIDTH * j, column)


@kernel
def _factorise_block(matrix: Array, panel: int, block: Block) -> bool:
    at, definite = _BLOCK * panel, True
    for j in range(WIDTH):
        column = block[j]
        for k in range(j):
            column -= load(matrix, panel, at + WIDTH * k) * matrix[panel, at + WIDTH * k + j]
        pivot = element(column, j)
        definite &= 0 < pivot < math.inf
        store(matrix, panel, at + WIDTH * j, column * (1 / math.sqrt(pivot)))
        matrix[panel, at + WIDTH * j + j] = 1 / math.sqrt(pivot)
    return definite
