"""Walking down two trees together (Dehnen, J. Comput. Phys. 179 (2002) 27).

Two cells that are far enough apart exchange series, of as many terms as their distance asks for.
Otherwise the larger is opened, and two leaves are summed pair by pair. Each pair is met once.
"""

import math

import numpy as np

from pdisl.ddd.forces.multipole.cells import (
    BLOCK_FIELD,
    BLOCK_SIGN,
    BLOCK_X,
    BLOCK_Y,
    CENTRE,
    FIRST,
    HIGH,
    LEFT,
    LOW,
    RADIUS,
    STOP,
    X,
    Y,
)
from pdisl.ddd.forces.multipole.images import (
    IMAGES,
    OTHER,
    OWN,
    PLACES,
    SHIFT,
    WEIGHTS,
    Image,
    Periods,
    split,
)
from pdisl.ddd.forces.multipole.series import ORDER, evaluate, translate
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel, strict_kernel
from pdisl.support.simd import Vector, borrowed, broadcast, element, load, store, totals

# Cells, blocks, multipole series and local series.
Tables = tuple[Array, Array, Array, Array]
# The series for C starts later than that for A, and converges like a derivative.
_SPARE_TERMS = 3


def widest_ratio(decay: float) -> float:
    """The greatest radius over distance at which a whole series falls by exp(−decay)."""
    return math.exp(-decay / (ORDER - _SPARE_TERMS))


@kernel
def interact(
    own: Tables,
    other: Tables,
    same: bool,
    pairs: Array,
    periods: Periods,
    rules: Array,
    decay: float,
    stack: np.ndarray,
    scratch: Array,
) -> None:
    """Add what the cells of `pairs` do to each other. Series end once they fall by exp(−decay)."""
    cells, blocks, multipoles, locals_ = own
    others, other_blocks, other_multipoles, other_locals = other
    cells, blocks, others = borrowed(cells), borrowed(blocks), borrowed(others)
    multipoles, locals_, stack = borrowed(multipoles), borrowed(locals_), borrowed(stack)
    other_multipoles, other_locals = borrowed(other_multipoles), borrowed(other_locals)
    other_blocks, scratch = borrowed(other_blocks), borrowed(scratch)
    for pair in range(pairs.shape[0]):
        top, other_top = int(pairs[pair, OWN]), int(pairs[pair, OTHER])
        count, along = int(pairs[pair, IMAGES]), pairs[pair, SHIFT] / 2
        twins = same and top == other_top and not along
        for image in range(0 if twins else -count, count + 1):
            across = rules[count, PLACES, abs(image)] * periods.short * (0.5 if image > 0 else -0.5)
            x, y = (across, along) if periods.long_axis == Y else (along, across)
            weight = rules[count, WEIGHTS, abs(image)]
            stack[0, 0], stack[0, 1], waiting = top, other_top, 1
            while waiting:
                waiting -= 1
                a, b = stack[waiting, 0], stack[waiting, 1]
                itself = twins and not image and a == b
                radius, other_radius = cells[a, RADIUS], others[b, RADIUS]
                dx = _between(cells[a, CENTRE + X], others[b, CENTRE + X], x)
                dy = _between(cells[a, CENTRE + Y], others[b, CENTRE + Y], y)
                order = _order(cells, a, others, b, dx, dy, decay)
                opens, other_opens = cells[a, LEFT] != 0, others[b, LEFT] != 0
                span = int(cells[a, FIRST]), int(cells[a, STOP])
                other_span = int(others[b, FIRST]), int(others[b, STOP])
                work = (span[1] - span[0]) * (other_span[1] - other_span[0])
                if order <= ORDER and not 0 < work < _break_even(order):
                    translate(
                        (multipoles, locals_, a, radius),
                        (other_multipoles, other_locals, b, other_radius),
                        dx, dy, weight, order, scratch,
                    )  # fmt: skip
                elif opens or other_opens:
                    first = opens and (radius >= other_radius or not other_opens)
                    waiting = split(cells, a, others, b, itself, first, stack, waiting)
                elif work:
                    _add_pairs(blocks, span, other_blocks, other_span, (x, y, weight), itself)
                else:
                    # Another rank sent only its series, which holds at each of our points.
                    evaluate(other_multipoles, others, b, (x, y, weight), cells, a, blocks)


@kernel
def _break_even(order: int) -> int:
    """So many pairs of blocks take as long as an exchange of series."""
    return order * (order + 12) // 20 + 5


@strict_kernel
def _between(here: float, there: float, half_shift: float) -> float:
    return (here - half_shift) - (there + half_shift)


@kernel
def _order(cells: Array, a: int, others: Array, b: int, dx: float, dy: float, decay: float) -> int:
    """The terms that two cells need. Each term gains a radius over the distance to the other."""
    radius, other_radius = cells[a, RADIUS], others[b, RADIUS]
    both = (radius + other_radius) * (radius + other_radius) / (dx * dx + dy * dy)
    own = radius * radius / _squared_distance(others, b, dx, dy)
    other = other_radius * other_radius / _squared_distance(cells, a, dx, dy)
    square = max(own, other, both * both)
    return int(-2 * decay / np.log(square)) + _SPARE_TERMS if square < 0.5 else ORDER + 1


@kernel
def _squared_distance(cells: Array, cell: int, dx: float, dy: float) -> float:
    """To the box of a cell, from a place at this offset from its centre."""
    x = max(abs(dx) - (cells[cell, HIGH + X] - cells[cell, LOW + X]) / 2, 0.0)
    y = max(abs(dy) - (cells[cell, HIGH + Y] - cells[cell, LOW + Y]) / 2, 0.0)
    return x * x + y * y


@kernel
def _field(dx: Vector, dy: Vector) -> Vector:
    """That of a lone dislocation, and 0 on itself."""
    x2, y2 = dx * dx, dy * dy
    r2 = x2 + y2
    return dx * (x2 - y2) / (r2 * r2 + 1e-300)


@kernel
def _add_pairs(
    blocks: Array,
    span: tuple[int, int],
    others: Array,
    other_span: tuple[int, int],
    image: Image,
    itself: bool,
) -> None:
    half_x, half_y, weight = image
    for i in range(span[0], span[1]):
        x, y = load(blocks, i, BLOCK_X) - half_x, load(blocks, i, BLOCK_Y) - half_y
        signs = load(blocks, i, BLOCK_SIGN) * weight
        sum0 = sum1 = sum2 = sum3 = broadcast(0.0)
        for j in range(i if itself else other_span[0], other_span[1]):
            other_x, other_y = load(others, j, BLOCK_X) + half_x, load(others, j, BLOCK_Y) + half_y
            other_signs = load(others, j, BLOCK_SIGN)
            g0 = _field(element(x, 0) - other_x, element(y, 0) - other_y)
            g1 = _field(element(x, 1) - other_x, element(y, 1) - other_y)
            g2 = _field(element(x, 2) - other_x, element(y, 2) - other_y)
            g3 = _field(element(x, 3) - other_x, element(y, 3) - other_y)
            sum0, sum1 = sum0 + g0 * other_signs, sum1 + g1 * other_signs
            sum2, sum3 = sum2 + g2 * other_signs, sum3 + g3 * other_signs
            if not (itself and j == i):
                field = load(others, j, BLOCK_FIELD) - g0 * element(signs, 0)
                field = field - g1 * element(signs, 1) - g2 * element(signs, 2)
                store(others, j, BLOCK_FIELD, field - g3 * element(signs, 3))
        field = totals(sum0, sum1, sum2, sum3) * weight
        store(blocks, i, BLOCK_FIELD, load(blocks, i, BLOCK_FIELD) + field)
