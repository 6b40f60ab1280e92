"""The pairs of neighbouring bands, one by one and without trigonometry.

Let ζ = exp(i · along − across), with both as angles, a the angle across from j to i,
r = 1/|ζ_i − ζ_j|² and Δ = |ζ_j|² − |ζ_i|². Then a row and a wall exert

    G = 2 r Im(ζ_i ζ_j*) (1 − aΔr),    hW = a r (Δ² r − |ζ_i|² − |ζ_j|²).

These lose digits as two points meet, so close pairs take the differences of their coordinates.
"""

import math

import numpy as np

from pdisl.physics.bands.table import (
    ACROSS,
    ALONG,
    DEPTH,
    END_NEAR,
    FIELD,
    FIRST_NEAR,
    IMAGINARY,
    LOW,
    REAL,
    SIGN,
    SQUARE,
    START,
    STOP,
    Indices,
    gap,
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
    sources: Array,
    source_bands: Indices,
    frame: Frame,
    mutual: bool,
    sums: Array,
) -> None:
    """Add the field on one band. If `mutual`, take only the bands above, and add to theirs too."""
    width, span, walls = frame
    start, stop = bands[band, START], bands[band, STOP]
    for i in range(stop - start + WIDTH):
        store(sums, i, 0, broadcast(0.0))
    for index in range(band if mutual else bands[band, FIRST_NEAR], bands[band, END_NEAR]):
        image, other = divmod(index, len(source_bands))
        rise = (
            2
            * math.pi
            / width
            * gap(sources, source_bands, index, LOW, points[ACROSS, start], span)
        )
        decay, shift = math.exp(-rise), image * span / 2 if image else 0.0
        itself = mutual and index == band
        for j in range(source_bands[other, START], source_bands[other, STOP], WIDTH):
            real, imaginary = load(sources, REAL, j) * decay, load(sources, IMAGINARY, j) * decay
            square, depth = load(sources, SQUARE, j) * decay**2, load(sources, DEPTH, j) + rise
            sign, limit, reaction = load(sources, SIGN, j), square * _CLOSE, broadcast(0.0)
            signed_real, signed_imaginary = real * sign, imaginary * sign
            first = np.uint64(start)
            for i in range(first, np.uint64(min(j + WIDTH, stop) if itself else stop)):
                u, v = points[REAL, i] - real, points[IMAGINARY, i] - imaginary
                distance = u * u + v * v
                r = 1.0 / distance
                angle, change = points[DEPTH, i] - depth, square - points[SQUARE, i]
                if walls:
                    both = square + points[SQUARE, i]
                    value = (0.5 * sign * angle * r) * (change * change * r - both)
                else:
                    cross = v * signed_real - u * signed_imaginary
                    value = (cross * r) * (1.0 - angle * change * r)
                if any_below(distance, limit):
                    exact = _close(
                        points[ALONG, i], load(sources, ALONG, j),
                        (load(sources, ACROSS, j) + shift) - (points[ACROSS, i] - shift), frame,
                    )  # fmt: skip
                    value = where_below(distance, limit, exact * sign, value)
                store(sums, i - first, 0, load(sums, i - first, 0) + value)
                reaction -= value * points[SIGN, i]
            if mutual:
                store(sources, FIELD, j, load(sources, FIELD, j) + reaction * sign)
            if itself:
                # The reaction holds the pairs within these columns both ways round.
                for lane in range(WIDTH):
                    store(sums, j - start + lane, 0, broadcast(0.0))
    for k in range(0, stop - start, WIDTH):
        four = totals(
            load(sums, k, 0), load(sums, k + 1, 0), load(sums, k + 2, 0), load(sums, k + 3, 0)
        )
        store(points, FIELD, start + k, load(points, FIELD, start + k) + four)


@kernel
def _close(here: float, there: Vector, rise: Vector, frame: Frame) -> Vector:
    """Half of G or hW, or nothing where the two coincide."""
    width, _, walls = frame
    # Across the edge of the box, moving both by half a period rounds neither.
    half = 0.5 * width * nearest_integer((here - there) * (1 / width))
    along, across = ((here - half) - (there + half)) * (math.pi / width), rise * (-math.pi / width)
    sine, sinh = along * (1.0 - along * along * (1 / 6)), across * (1.0 + across * across * (1 / 6))
    if walls:
        top, bottom = wall_fraction(across, sinh * sinh, sine * sine)
    else:
        shear = across * sinh * (2.0 + across * across)
        top, bottom = stress_fraction(sine, 1.0 - 0.5 * along * along, sinh * sinh, shear)
    return where_zero(bottom, 0.0, 0.5 * top / bottom)
