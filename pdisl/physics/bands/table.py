"""Points sorted into bands. *Along* is the direction of a row or wall, and *across* the other.

Points are the columns of a table with the rows named below. A band starts at a multiple of the SIMD
width. Its spare columns are zero, which makes them act on nothing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, aligned_table, broadcast, load, store
from pdisl.support.trigonometry import sine_and_cosine

Indices = NDArray[np.int64]

# ALONG and ACROSS are wrapped into the box. FIELD collects half the stress, in units in which the
# period along is 1. The rest come twice, for a band's LOW and its HIGH edge: the distance from it
# as an angle, exp(−DEPTH), and that times exp(i · the angle along).
ALONG, ACROSS, SIGN, FIELD, SQUARE = range(5)
DEPTH, DECAY, REAL, IMAGINARY, _ROWS = range(5, 15, 2)
# Numba would compile a function anew for each plain number that it is given.
LOW, HIGH = np.arange(2).astype(np.int64)
# The columns of the list of bands: a band's points, and the bands of sources that are near it.
# Those are counted on through the images, so that −1 is the last band of the image below.
START, STOP, FIRST_NEAR, END_NEAR = range(4)
# A mode that has decayed by this exponent is left out, which costs 1e-12 of a pair's stress.
EXPONENT = 31.0


def wrapped(values: Array, period: float) -> Array:
    """Within half a period of 0, which rounds none that were within two periods."""
    return values - period * np.rint(values / period) if period < math.inf else values


class Bands:
    """Of at most `size` points and `reach` across. `columns` tells where each point went."""

    def __init__(self, across: Array, signs: Array, width: float, reach: float, size: int) -> None:
        order = np.argsort(across, kind="stable")
        self.columns = np.empty(across.size, np.int64)
        self.bands = _divide(across, order, reach, size, self.columns)
        # Rows that were a power of two apart would push each other out of the cache.
        self.points = aligned_table(_ROWS, (int(self.bands[-1, STOP]) // 16 + 1) * 16 + 8)
        _fill(self.points, self.bands, self.columns, across, signs, width)

    def face(self, sources: "Bands", span: float, reach: float) -> float:
        """Find the near bands, given the period across. Return the least gap to any other."""
        return _find_near(self.points, self.bands, sources.points, sources.bands, span, reach)


@kernel
def edge(points: Array, bands: Indices, band: int, side: int) -> float:
    return points[ACROSS, bands[band, START] if side == LOW else bands[band, STOP] - 1]


@kernel
def gap(points: Array, bands: Indices, index: int, side: int, place: float, span: float) -> float:
    """From this side of a band, or of an image of one, outwards to a place."""
    image, band = divmod(index, len(bands))
    ahead = place - edge(points, bands, band, side)
    if image:
        if span == math.inf:
            return math.inf if (image < 0) == (side == HIGH) else -math.inf
        ahead -= image * span
    return ahead if side == HIGH else -ahead


@kernel
def move(points: Array, columns: Indices, along: Array, width: float) -> bool:
    """Put the points at these places, and clear the field. False unless all are finite."""
    faults = 0
    for i in range(along.size):
        points[ALONG, columns[i]] = along[i] - width * np.rint(along[i] / width)
        faults += not abs(along[i]) < math.inf
    for j in range(0, points.shape[1], WIDTH):
        sine, cosine = sine_and_cosine(load(points, ALONG, j) * (1 / width))
        real, imaginary = (cosine - sine) * (cosine + sine), 2.0 * sine * cosine
        store(points, FIELD, j, broadcast(0.0))
        for side in range(2):
            store(points, REAL + side, j, real * load(points, DECAY + side, j))
            store(points, IMAGINARY + side, j, imaginary * load(points, DECAY + side, j))
    return faults == 0


@kernel
def _divide(across: Array, order: Indices, reach: float, size: int, columns: Indices) -> Indices:
    bands = np.empty((across.size, 4), np.int64)
    band, column, start, lowest = -1, 0, 0, -math.inf
    for i in order:
        if column - start == size or across[i] - lowest > reach:
            start = column = -(-column // WIDTH) * WIDTH
            band, lowest = band + 1, across[i]
        columns[i] = column
        column += 1
        bands[band, START], bands[band, STOP] = start, column
    return bands[: band + 1]


@kernel
def _fill(
    points: Array, bands: Indices, columns: Indices, across: Array, signs: Array, width: float
) -> None:
    for i in range(across.size):
        points[ACROSS, columns[i]], points[SIGN, columns[i]] = across[i], signs[i]
    for band in range(len(bands)):
        for side in range(2):
            outermost = edge(points, bands, band, side)
            for j in range(bands[band, START], bands[band, STOP]):
                depth = 2 * math.pi / width * abs(points[ACROSS, j] - outermost)
                points[DEPTH + side, j], points[DECAY + side, j] = depth, math.exp(-depth)
                points[SQUARE, j] = points[DECAY + LOW, j] ** 2


@kernel
def _find_near(
    points: Array, bands: Indices, sources: Array, source_bands: Indices, span: float, reach: float
) -> float:
    first = end = -(int(reach / span) + 2) * len(source_bands)
    least = math.inf
    for band in range(len(bands)):
        low, high = edge(points, bands, band, LOW), edge(points, bands, band, HIGH)
        while gap(sources, source_bands, first, HIGH, low, span) >= reach:
            first += 1
        while gap(sources, source_bands, end, LOW, high, span) < reach:
            end += 1
        bands[band, FIRST_NEAR], bands[band, END_NEAR] = first, end
        least = min(least, gap(sources, source_bands, first - 1, HIGH, low, span))
        least = min(least, gap(sources, source_bands, end, LOW, high, span))
    return least
