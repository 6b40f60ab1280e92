"""The pairs of neighbouring bands, one by one and without trigonometry.

Let ζ = exp(i · along − across), with both as angles, a the angle across from j to i,
D = |ζ_i − ζ_j|² and Δ = |ζ_j|² − |ζ_i|². Then a row and a wall exert

    G = 2 Im(ζ_i ζ_j*) (D − aΔ) / D²,    hW = a (Δ² − D |ζ_i|² − D |ζ_j|²) / D².

These lose digits as two points meet, so close pairs take the differences of their coordinates.
"""

import math

import numpy as np

from pdisl.physics.bands.table import (
    ACROSS,
    ALONG,
    DEPTH,
    END_LINK,
    FADING,
    FIELD,
    FIRST_LINK,
    HALF_SHIFT,
    IMAGINARY,
    PARTNER,
    REAL,
    RISE,
    SIGN,
    SQUARE,
    START,
    STOP,
    Indices,
)
from pdisl.physics.pair_stress import stress_fraction
from pdisl.physics.periodic_pair import wall_fraction
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import (
    WIDTH,
    Vector,
    any_below,
    broadcast,
    load,
    nearest_integer,
    store,
    totals,
    where_below,
    where_zero,
)

# Beyond an angle of this square the short forms are good to 1e-12, and within it the series below.
_CLOSE = (2 * math.pi * 1e-4) ** 2
# The periods along and across, and whether the images are added up as walls.
Frame = tuple[float, float, bool]


@kernel
def add_near(
    points: Array,
    bands: Indices,
    band: int,
    links: Array,
    sources: Array,
    source_bands: Indices,
    frame: Frame,
    mutual: bool,
    sums: Array,
) -> None:
    """Add the field on one band, and if `mutual` also the reaction on those linked to it."""
    width, _, walls = frame
    start, stop = bands[band, START], bands[band, STOP]
    for i in range(stop - start + WIDTH):
        store(sums, 0, WIDTH * i, broadcast(0.0))
    for link in range(bands[band, FIRST_LINK], bands[band, END_LINK]):
        other, rise, decay = int(links[link, PARTNER]), links[link, RISE], links[link, FADING]
        itself = mutual and link == bands[band, FIRST_LINK]
        for j in range(source_bands[other, START], source_bands[other, STOP], WIDTH):
            real, imaginary = load(sources, REAL, j) * decay, load(sources, IMAGINARY, j) * decay
            square, depth = load(sources, SQUARE, j) * decay**2, load(sources, DEPTH, j) + rise
            sign, limit, reaction = load(sources, SIGN, j), square * _CLOSE, broadcast(0.0)
            signed_real, signed_imaginary = real * sign, imaginary * sign
            first = np.uint64(start)
            for i in range(first, np.uint64(min(j + WIDTH, stop) if itself else stop)):
                u, v = points[REAL, i] - real, points[IMAGINARY, i] - imaginary
                angle, change = points[DEPTH, i] - depth, square - points[SQUARE, i]
                distance = u * u + v * v
                if walls:
                    both = square + points[SQUARE, i]
                    top = (0.5 * sign * angle) * (change * change - both * distance)
                else:
                    top = (v * signed_real - u * signed_imaginary) * (distance - angle * change)
                value = top / (distance * distance)
                if any_below(distance, limit):
                    shift = links[link, HALF_SHIFT]
                    across = (points[ACROSS, i] - shift) - (load(sources, ACROSS, j) + shift)
                    exact = _close(points[ALONG, i], load(sources, ALONG, j), across, width, walls)
                    value = where_below(distance, limit, exact * sign, value)
                slot = np.uint64(WIDTH) * (i - first)
                store(sums, 0, slot, load(sums, 0, slot) + value)
                reaction -= value * points[SIGN, i]
            if mutual:
                store(sources, FIELD, j, load(sources, FIELD, j) + reaction * sign)
            if itself:
                # The reaction holds the pairs within these columns both ways round.
                for lane in range(WIDTH):
                    store(sums, 0, WIDTH * (j - start + lane), broadcast(0.0))
    for j in range(start, stop, WIDTH):
        k = WIDTH * (j - start)
        a, b = load(sums, 0, k), load(sums, 0, k + WIDTH)
        c, d = load(sums, 0, k + 2 * WIDTH), load(sums, 0, k + 3 * WIDTH)
        store(points, FIELD, j, load(points, FIELD, j) + totals(a, b, c, d))


@kernel
def _close(here: float, there: Vector, across: Vector, width: float, walls: bool) -> Vector:
    """Half of G or hW, or nothing where the two coincide."""
    # Across the edge of the box, moving both by half a period rounds neither.
    half = 0.5 * width * nearest_integer((here - there) * (1 / width))
    along, across = ((here - half) - (there + half)) * (math.pi / width), across * (math.pi / width)
    sine, sinh = along * (1.0 - along * along * (1 / 6)), across * (1.0 + across * across * (1 / 6))
    if walls:
        top, bottom = wall_fraction(across, sinh * sinh, sine * sine)
    else:
        shear = across * sinh * (2.0 + across * across)
        top, bottom = stress_fraction(sine, 1.0 - 0.5 * along * along, sinh * sinh, shear)
    return where_zero(bottom, 0.0, 0.5 * top / bottom)
