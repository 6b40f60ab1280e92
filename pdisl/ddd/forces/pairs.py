"""The forces between two spans of weighted points, to full precision however close they are.

Points are the columns of a table with the rows named below. Spans start and stop at multiples of
the SIMD width; spare columns repeat the last position with a weight of 0.
"""

from pdisl.physics.pair_stress import stress_fraction
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import (
    WIDTH,
    Vector,
    broadcast,
    larger,
    largest,
    load,
    nearest_integer,
    store,
    total,
    where_zero,
)
from pdisl.support.trigonometry import NARROW, narrow_sine_and_cosine, sine_and_cosine

# WRAPPED is the position less its nearest integer. WEIGHT is ±1 for a dislocation, and FIELD
# collects Σ weight · G over the other points.
POINT_ROWS = 4
POSITION, WEIGHT, WRAPPED, FIELD = range(POINT_ROWS)

# What `plane_constants` makes of the gap between two planes.
GapConstants = tuple[float, float]
SAME_PLANE = (0.0, 0.0)
# A span of the table, from a start to a stop.
Columns = tuple[int, int]


@kernel
def _stress(sine: Vector, cosine: Vector, constants: GapConstants) -> Vector:
    """G from sin πz and cos πz. On one plane most of the fraction cancels."""
    if constants[0] == 0:
        return cosine / sine
    top, bottom = stress_fraction(sine, cosine, constants[0], constants[1])
    return top / bottom


@kernel
def _extent(points: Array, span: Columns) -> tuple[float, float]:
    high = low = broadcast(-1.0)
    for j in range(span[0], span[1], WIDTH):
        x = load(points, WRAPPED, j)
        high, low = larger(high, x), larger(low, 0.0 - x)
    return -largest(low), largest(high)


@kernel
def add_pairs(
    points: Array,
    span: Columns,
    others: Array,
    other_span: Columns,
    constants: GapConstants,
    share: float,
) -> None:
    """Add to FIELD what two spans do to each other. A span with itself needs a `share` of 1/2."""
    (low, high), (other_low, other_high) = _extent(points, span), _extent(others, other_span)
    narrow = max(high - other_low, other_high - low) <= NARROW
    for i in range(span[0], span[1]):
        here, weight = points[WRAPPED, i], share * points[WEIGHT, i]
        field = broadcast(0.0)
        for j in range(other_span[0], other_span[1], WIDTH):
            there = load(others, WRAPPED, j)
            if narrow:
                z = here - there
                sine, cosine = narrow_sine_and_cosine(z)
            else:
                # Across the edge of the box, moving both by half a period rounds neither.
                half = 0.5 * nearest_integer(here - there)
                z = (here - half) - (there + half)
                sine, cosine = sine_and_cosine(z)
            value = where_zero(z, 0.0, _stress(sine, cosine, constants))
            field += value * load(others, WEIGHT, j)
            store(others, FIELD, j, load(others, FIELD, j) - value * weight)
        points[FIELD, i] += share * total(field)


@kernel
def in_order(row: Array) -> bool:
    """Whether a whole periodic row is finite and strictly increasing, within one period."""
    faults = 0
    for i in range(1, row.size):
        faults += not row[i] > row[i - 1]
    return row.size == 0 or (faults == 0 and row[-1] - row[0] < 1)
