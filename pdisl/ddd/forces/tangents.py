"""The forces between a block of four dislocations and a span of others, none of them close.

With tan πx of every dislocation at hand, a pair needs no trigonometry. Apart from a common factor
cos πx cos πy, which can be divided out of G,

    sin π(x − y) = tan πx − tan πy,    cos π(x − y) = 1 + tan πx tan πy.

This short form loses digits as x approaches y. The table is that of `pairs`, with more rows. The
tangents of the negatives are stored negated, which gives their cotangents the sign of their weight.
"""

from typing import Any

import numpy as np

from pdisl.ddd.forces.pairs import (
    FIELD,
    POINT_ROWS,
    POSITION,
    WEIGHT,
    WRAPPED,
    GapConstants,
)
from pdisl.physics.pair_stress import stress_fraction
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import (
    WIDE,
    WIDTH,
    Vector,
    broadcast,
    broadcast_wide,
    element,
    fold,
    larger,
    load,
    load_wide,
    nearest_integer,
    store,
    totals,
    where_zero,
)
from pdisl.support.trigonometry import sine_and_cosine

ROWS = POINT_ROWS + 5
_TANGENT, _SINE, _COSINE, _SINH_SQUARED, _SHEAR = range(POINT_ROWS, ROWS)
# Keeps the tangent finite on the edge of the box, and moves a dislocation by less than a rounding.
_LEAST_COSINE = 1e-16
# Beyond this distance the short form is good to 1e-12 of the pair's force.
CLOSE = 1e-4

Two = tuple[Vector, Vector]
# One item for each dislocation of a block.
Four = tuple[Any, Any, Any, Any]


@kernel
def prepare(points: Array, across: GapConstants) -> None:
    """Fill in the other rows from the positions, and clear the field."""
    # G is unchanged by this factor, which keeps products of its denominators from overflowing.
    shrink = 1 / np.sqrt(1 + across[0])
    for j in range(0, points.shape[1], WIDTH):
        x = load(points, POSITION, j)
        x -= nearest_integer(x)
        sine, cosine = sine_and_cosine(x)
        tangent = sine / larger(cosine, _LEAST_COSINE)
        scale = (tangent * tangent + 1.0) * shrink**2
        store(points, WRAPPED, j, x)
        store(points, FIELD, j, broadcast(0.0))
        store(points, _TANGENT, j, tangent * points[WEIGHT, j])
        store(points, _SINE, j, sine * shrink)
        store(points, _COSINE, j, cosine * shrink)
        store(points, _SINH_SQUARED, j, scale * across[0])
        store(points, _SHEAR, j, scale * across[1])


@kernel
def add_within(points: Array, i: int) -> None:
    """The block at column i with itself."""
    own, field = load(points, _TANGENT, i), load(points, FIELD, i)
    a, b, c, d = _cotangents(own, own)
    fractions = _unless_itself(a), _unless_itself(b), _unless_itself(c), _unless_itself(d)
    store(points, FIELD, i, _add_fractions(_four(broadcast(0.0)), fractions, field)[1])


@kernel
def _unless_itself(fraction: Two) -> Two:
    top, bottom = fraction
    return where_zero(bottom, 0.0, top), where_zero(bottom, 1.0, bottom)


@kernel
def _add_fractions(sums: Four, fractions: Four, field: Vector) -> tuple[Four, Vector]:
    """Add each of four fractions to its sum, and take them all from `field`.

    Division is the slowest step, so they share one.
    """
    (top_0, bottom_0), (top_1, bottom_1), (top_2, bottom_2), (top_3, bottom_3) = fractions
    first, second = bottom_0 * bottom_1, bottom_2 * bottom_3
    shared = 1.0 / (first * second)
    first, second = shared * second, shared * first
    top_0, top_1 = top_0 * bottom_1, top_1 * bottom_0
    top_2, top_3 = top_2 * bottom_3, top_3 * bottom_2
    sums = (
        sums[0] + top_0 * first,
        sums[1] + top_1 * first,
        sums[2] + top_2 * second,
        sums[3] + top_3 * second,
    )
    return sums, field - (top_0 + top_1) * first - (top_2 + top_3) * second


@kernel
def _four(value: Vector) -> Four:
    return value, value, value, value


@kernel
def _totals(sums: Four) -> Vector:
    return totals(fold(sums[0]), fold(sums[1]), fold(sums[2]), fold(sums[3]))


@kernel
def _end_of_wide_steps(points: Array, start: int, stop: int) -> int:
    """Wide steps leave out the weights, so they must end before any spare column."""
    if not points[WEIGHT, stop - 1]:
        stop = max(stop - WIDTH, start)
    return stop - (stop - start) % WIDE


@kernel
def _add_narrow_step(points: Array, j: int, fractions: Four) -> Vector:
    """Add the field at column j, and return that on the block."""
    sums, field = _add_fractions(_four(broadcast(0.0)), fractions, load(points, FIELD, j))
    store(points, FIELD, j, field)
    weight = load(points, WEIGHT, j)
    present = weight * weight
    return totals(sums[0] * present, sums[1] * present, sums[2] * present, sums[3] * present)


@kernel
def _cotangents(own: Vector, others: Vector) -> Four:
    return (
        (element(own, 0) * others + 1.0, element(own, 0) - others),
        (element(own, 1) * others + 1.0, element(own, 1) - others),
        (element(own, 2) * others + 1.0, element(own, 2) - others),
        (element(own, 3) * others + 1.0, element(own, 3) - others),
    )


@kernel
def add_along(points: Array, i: int, start: int, stop: int) -> None:
    """The block at column i with a span of its own row."""
    own = load(points, _TANGENT, i)
    rest = _end_of_wide_steps(points, start, stop)
    wide_sums = _four(broadcast_wide(0.0))
    for j in range(start, rest, WIDE):
        fractions = _cotangents(own, load_wide(points, _TANGENT, j))
        wide_sums, field = _add_fractions(wide_sums, fractions, load_wide(points, FIELD, j))
        store(points, FIELD, j, field)
    own_field = _totals(wide_sums)
    for j in range(rest, stop, WIDTH):
        last = _cotangents(own, load(points, _TANGENT, j))
        own_field += _add_narrow_step(points, j, last)
    store(points, FIELD, i, load(points, FIELD, i) + own_field)


@kernel
def _stress(own: Two, k: int, others: Vector, constants: Two) -> Two:
    sine, cosine = element(own[0], k), element(own[1], k)
    return stress_fraction(
        sine + cosine * others, cosine - sine * others, constants[0], constants[1]
    )


@kernel
def _stresses(own: Two, others: Vector, constants: Two) -> Four:
    return (
        _stress(own, 0, others, constants),
        _stress(own, 1, others, constants),
        _stress(own, 2, others, constants),
        _stress(own, 3, others, constants),
    )


@kernel
def add_across(points: Array, i: int, start: int, stop: int) -> None:
    """The block of positives at column i with a span of negatives."""
    own = load(points, _SINE, i), load(points, _COSINE, i)
    rest = _end_of_wide_steps(points, start, stop)
    wide_sums = _four(broadcast_wide(0.0))
    for j in range(start, rest, WIDE):
        constants = load_wide(points, _SINH_SQUARED, j), load_wide(points, _SHEAR, j)
        fractions = _stresses(own, load_wide(points, _TANGENT, j), constants)
        wide_sums, field = _add_fractions(wide_sums, fractions, load_wide(points, FIELD, j))
        store(points, FIELD, j, field)
    own_field = _totals(wide_sums)
    for j in range(rest, stop, WIDTH):
        narrow_constants = load(points, _SINH_SQUARED, j), load(points, _SHEAR, j)
        last = _stresses(own, load(points, _TANGENT, j), narrow_constants)
        own_field += _add_narrow_step(points, j, last)
    store(points, FIELD, i, load(points, FIELD, i) - own_field)
