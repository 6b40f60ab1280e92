"""Multipole and local series, after Greengard and Rokhlin, J. Comput. Phys. 73 (1987) 325.

With t = x + iy, a lone dislocation at s has the field Re 1/(t − s) + Im(t − s) Im 1/(t − s)². So
that of many is, about any centre c,

    Re A(t) + Im(t − c) Im C(t),    with A and C analytic.

A cell of radius r has a multipole series in (r/(t − c))ᵏ/(t − c) for the field of its own points,
and a local series in ((t − c)/r)ᵏ for the field of distant ones. A term of either is one SIMD
vector, (Re A, Im A, Re C, Im C), and a series is a row of a table.
"""

from pdisl.ddd.forces.multipole.cells import (
    BLOCK_FIELD,
    BLOCK_SIGN,
    BLOCK_X,
    BLOCK_Y,
    CENTRE,
    FIRST,
    LEAF,
    LEFT,
    RADIUS,
    RIGHT,
    STOP,
    X,
    Y,
    enclose,
)
from pdisl.ddd.forces.multipole.images import Image
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import (
    WIDTH,
    Vector,
    borrowed,
    broadcast,
    element,
    load,
    reverse,
    store,
    swap_pairs,
    totals,
    vector,
)

# The most terms of a series.
ORDER = 32
SERIES_COLUMNS = WIDTH * ORDER
# So many sums for each of two cells fit into the SIMD registers.
_AT_ONCE = 7
# Of a table for intermediate results.
SCRATCH_SHAPE = 5, max(SERIES_COLUMNS + _AT_ONCE * WIDTH, LEAF)


@kernel
def _times(term: Vector, real: float, imaginary: float) -> Vector:
    return term * real + swap_pairs(term) * (vector(-1.0, 1.0, -1.0, 1.0) * imaginary)


@kernel
def _raised(term: Vector, rise: float) -> Vector:
    """The same field, for a centre that lies higher by `rise`: A gains −i · rise · C."""
    return term + reverse(term) * vector(rise, -rise, 0.0, 0.0)


@kernel
def _expand(cells: Array, cell: int, blocks: Array, multipoles: Array, scratch: Array) -> None:
    """The multipole series of a leaf, from the sums of σuᵏ and σuᵏ Im u, with u = (s − c)/r."""
    first, count = int(cells[cell, FIRST]), int(cells[cell, STOP] - cells[cell, FIRST])
    per_radius, zero = 1 / cells[cell, RADIUS], broadcast(0.0)
    for block in range(count):
        x, y = load(blocks, first + block, BLOCK_X), load(blocks, first + block, BLOCK_Y)
        store(scratch, 0, WIDTH * block, (x - cells[cell, CENTRE + X]) * per_radius)
        store(scratch, 1, WIDTH * block, (y - cells[cell, CENTRE + Y]) * per_radius)
        store(scratch, 2, WIDTH * block, load(blocks, first + block, BLOCK_SIGN))
        store(scratch, 3, WIDTH * block, zero)
    before = zero
    for k in range(ORDER):
        real_sum = imaginary_sum = real_lever = imaginary_lever = zero
        for block in range(count):
            j = WIDTH * block
            x, y, real, imaginary = (
                load(scratch, 0, j), load(scratch, 1, j), load(scratch, 2, j), load(scratch, 3, j)
            )  # fmt: skip
            real_y, imaginary_y = real * y, imaginary * y
            store(scratch, 2, j, real * x - imaginary_y)
            store(scratch, 3, j, imaginary * x + real_y)
            real_sum, imaginary_sum = real_sum + real, imaginary_sum + imaginary
            real_lever, imaginary_lever = real_lever + real_y, imaginary_lever + imaginary_y
        sums = totals(real_sum, imaginary_sum, real_lever, imaginary_lever)
        own = vector(element(sums, 0), element(sums, 1), 0.0, 0.0)
        store(multipoles, cell, WIDTH * k, own + before * k)
        before = vector(
            -element(sums, 3),
            element(sums, 2),
            element(sums, 0) * per_radius,
            element(sums, 1) * per_radius,
        )


@kernel
def _offset(cells: Array, cell: int, child: int) -> tuple[float, float, float, float]:
    """The child's place in x and y and its radius, in its parent's radii, and its rise."""
    per_radius = 1 / cells[cell, RADIUS]
    x = cells[child, CENTRE + X] - cells[cell, CENTRE + X]
    y = cells[child, CENTRE + Y] - cells[cell, CENTRE + Y]
    return x * per_radius, y * per_radius, cells[child, RADIUS] * per_radius, y


@kernel
def gather_upwards(
    cells: Array, parents: int, blocks: Array, multipoles: Array, scratch: Array
) -> None:
    """Work out the multipole series of the first `parents` cells, from the last to the root."""
    cells, multipoles, scratch = borrowed(cells), borrowed(multipoles), borrowed(scratch)
    for cell in range(parents - 1, -1, -1):
        if not cells[cell, LEFT]:
            _expand(cells, cell, blocks, multipoles, scratch)
            continue
        enclose(cells, cell)
        for side in range(2):
            child = cell + int(cells[cell, LEFT + side])
            x, y, ratio, rise = _offset(cells, cell, child)
            scale = 1.0
            for k in range(ORDER):
                term = _raised(load(multipoles, child, WIDTH * k), -rise)
                store(scratch, side, WIDTH * k, term * scale)
                scale *= ratio
            # Horner's scheme moves the centre.
            for lowest in range(ORDER - 1):
                below = load(scratch, side, WIDTH * lowest)
                for k in range(lowest + 1, ORDER):
                    term = load(scratch, side, WIDTH * k)
                    store(scratch, side, WIDTH * k, term + _times(below, x, y))
                    below = term
        for k in range(ORDER):
            both = load(scratch, 0, WIDTH * k) + load(scratch, 1, WIDTH * k)
            store(multipoles, cell, WIDTH * k, both)


@kernel
def hand_downwards(cells: Array, locals_: Array, blocks: Array, scratch: Array) -> None:
    """Pass the local series on to the leaves, and add their values to the points' fields."""
    cells, locals_, blocks = borrowed(cells), borrowed(locals_), borrowed(blocks)
    for cell in range(cells.shape[0]):
        if not cells[cell, LEFT]:
            evaluate(locals_, cells, cell, (0.0, 0.0, 0.0), cells, cell, blocks)
            continue
        for side in range(LEFT, RIGHT + 1):
            child = cell + int(cells[cell, side])
            x, y, ratio, rise = _offset(cells, cell, child)
            for k in range(ORDER):
                store(scratch, 0, WIDTH * k, load(locals_, cell, WIDTH * k))
            for done in range(ORDER - 1):
                for k in range(ORDER - 2 - done, ORDER - 1):
                    above = _times(load(scratch, 0, WIDTH * (k + 1)), x, y)
                    store(scratch, 0, WIDTH * k, load(scratch, 0, WIDTH * k) + above)
            scale = 1.0
            for k in range(ORDER):
                term = _raised(load(scratch, 0, WIDTH * k), rise)
                store(locals_, child, WIDTH * k, load(locals_, child, WIDTH * k) + term * scale)
                scale *= ratio


@kernel
def evaluate(
    series: Array, sources: Array, row: int, image: Image, cells: Array, leaf: int, blocks: Array
) -> None:
    """Add to a leaf's fields a multipole series from `image`, or a local one if that is all 0."""
    half_x, half_y, weight = image
    centre_x, centre_y = sources[row, CENTRE + X] + half_x, sources[row, CENTRE + Y] + half_y
    radius = sources[row, RADIUS]
    for block in range(int(cells[leaf, FIRST]), int(cells[leaf, STOP])):
        dx = (load(blocks, block, BLOCK_X) - half_x) - centre_x
        dy = (load(blocks, block, BLOCK_Y) - half_y) - centre_y
        if weight:
            inverse = 1.0 / (dx * dx + dy * dy)
            real, imaginary = dx * inverse, (0.0 - dy) * inverse
            x, y = real * radius, imaginary * radius
            real, imaginary = real * weight, imaginary * weight
        else:
            x, y = dx * (1 / radius), dy * (1 / radius)
            real, imaginary = broadcast(1.0), broadcast(0.0)
        # Powers obey pₖ₊₁ = 2 Re u · pₖ − |u|² pₖ₋₁, which is quicker than complex products.
        twice, square = x + x, x * x + y * y
        next_real, next_imaginary = real * x - imaginary * y, real * y + imaginary * x
        a_even = a_odd = c_even = c_odd = broadcast(0.0)
        for k in range(0, SERIES_COLUMNS, WIDTH):
            a_even += real * series[row, k]
            a_odd += imaginary * series[row, k + 1]
            c_even += imaginary * series[row, k + 2]
            c_odd += real * series[row, k + 3]
            real, next_real = next_real, twice * next_real - square * real
            imaginary, next_imaginary = next_imaginary, twice * next_imaginary - square * imaginary
        field = (a_even - a_odd) + dy * (c_even + c_odd)
        store(blocks, block, BLOCK_FIELD, load(blocks, block, BLOCK_FIELD) + field)


@kernel
def translate(
    own: tuple[Array, Array, int, float],
    other: tuple[Array, Array, int, float],
    dx: float,
    dy: float,
    weight: float,
    order: int,
    scratch: Array,
) -> None:
    """Add each of two cells' multipole series to the other's local series, to `order` terms.

    A cell is given by its tables of both series, its row and its radius. The first lies at
    D = dx + i dy from the second. With α = −r/D and β = r'/D, its term n gains
    −(αⁿ⁺¹/r) Σₖ (n + k choose k) βᵏ M'ₖ.
    """
    multipoles, locals_, cell, radius = own
    other_multipoles, other_locals, other_cell, other_radius = other
    inverse = 1 / (dx * dx + dy * dy)
    # Row 4 takes the powers of α and β side by side.
    step = vector(-radius * dx, radius * dy, other_radius * dx, -other_radius * dy) * inverse
    alpha, beta = element(step, 0), element(step, 2)
    twice, square = vector(alpha, alpha, beta, beta) * 2.0, step * step
    square += swap_pairs(square)
    power = vector(1.0, 0.0, 1.0, 0.0)
    for k in range(order + 1):
        store(scratch, 4, WIDTH * k, power)
        power, step = step, twice * step - square * power
    for k in range(order):
        j = WIDTH * k
        term = _raised(load(other_multipoles, other_cell, j), dy)
        store(scratch, 0, j, _times(term, scratch[4, j + 2], scratch[4, j + 3]))
        term = _raised(load(multipoles, cell, j), -dy)
        store(scratch, 1, j, _times(term, scratch[4, j], scratch[4, j + 1]))
    # Summed n + 1 times over from the last term down, the terms get those binomial factors.
    one, zero = scratch[4, 0], broadcast(0.0)
    for n in range(0, order, _AT_ONCE):
        a: tuple[Vector, ...] = zero, zero, zero, zero, zero, zero, zero
        b = a
        for k in range(order - 1, -1, -1):
            a = _cascade(a, load(scratch, 0, WIDTH * k), one)
            b = _cascade(b, load(scratch, 1, WIDTH * k), one)
            store(scratch, 0, WIDTH * k, a[-1])
            store(scratch, 1, WIDTH * k, b[-1])
        for i in range(_AT_ONCE):
            store(scratch, 2, WIDTH * (n + i), a[i])
            store(scratch, 3, WIDTH * (n + i), b[i])
    scale, other_scale = weight / radius, weight / other_radius
    for k in range(order):
        j = WIDTH * k
        term = _times(load(scratch, 2, j), scratch[4, j + 4], scratch[4, j + 5])
        store(locals_, cell, j, load(locals_, cell, j) - term * scale)
        term = _times(load(scratch, 3, j), scratch[4, j + 6], scratch[4, j + 7])
        store(other_locals, other_cell, j, load(other_locals, other_cell, j) - term * other_scale)


@kernel
def _cascade(sums: tuple[Vector, ...], term: Vector, one: float) -> tuple[Vector, ...]:
    """Add the term to the first sum, and each sum to the next.

    The compiler cannot see that `one` is 1, so the multiplying units take half of the additions.
    """
    first = sums[0] + term
    second = sums[1] + first * one
    third = sums[2] + second
    fourth = sums[3] + third * one
    fifth = sums[4] + fourth
    sixth = sums[5] + fifth * one
    return first, second, third, fourth, fifth, sixth, sums[6] + sixth
