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
# The columns of the list of bands: a band's points; its entries in the list of links; and for
# each side the nearest band of sources that is not linked to it.
START, STOP, FIRST_LINK, END_LINK, BEYOND = range(5)
# A link joins a band to a near band of sources, or to an image of one. Its columns are that band,
# the angle across from low edge to low edge, exp(−RISE), and half the distance to the image.
PARTNER, RISE, FADING, HALF_SHIFT = range(4)
# Angles across, by [band, side, one of these]: to the band BEYOND, to this edge from that of the
# band before, and on to that of the last band.
FROM_BEYOND, FROM_PREVIOUS, TO_LAST = range(3)
# So many columns are worked on at once, which may reach beyond a band.
GROUP = 4 * WIDTH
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
        columns = (int(self.bands[-1, STOP]) // GROUP + 2) * GROUP + GROUP // 2
        self.points = aligned_table(_ROWS, columns)
        self.edges = np.empty((len(self.bands), 2))
        self.angles = np.empty((len(self.bands), 2, 3))
        _fill(self.points, self.bands, self.edges, self.columns, across, signs, width)

    def link(self, sources: "Bands", width: float, span: float, reach: float) -> Array:
        """The list of links, given the periods along and across. Among themselves, upwards only."""
        mutual, radians = sources is self, 2 * math.pi / width
        return _link(
            self.edges, self.bands, self.angles, sources.edges, sources.angles, mutual, radians,
            span, reach,
        )  # fmt: skip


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
    bands = np.empty((across.size, BEYOND + 2), np.int64)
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
    points: Array,
    bands: Indices,
    edges: Array,
    columns: Indices,
    across: Array,
    signs: Array,
    width: float,
) -> None:
    for i in range(across.size):
        points[ACROSS, columns[i]], points[SIGN, columns[i]] = across[i], signs[i]
    for band in range(len(bands)):
        start, stop = bands[band, START], bands[band, STOP]
        edges[band, LOW], edges[band, HIGH] = points[ACROSS, start], points[ACROSS, stop - 1]
        for j in range(start, stop):
            for side in range(2):
                depth = 2 * math.pi / width * abs(points[ACROSS, j] - edges[band, side])
                points[DEPTH + side, j], points[DECAY + side, j] = depth, math.exp(-depth)
            points[SQUARE, j] = points[DECAY + LOW, j] ** 2


@kernel
def _gap(edges: Array, index: int, side: int, place: float, span: float) -> float:
    """From one side of a band outwards to a place. Band −1 is the last of the image below."""
    image = index // len(edges)
    ahead = place - edges[index - image * len(edges), side] - (image * span if image else 0.0)
    return ahead if side == HIGH else -ahead


@kernel
def _link(
    edges: Array,
    bands: Indices,
    angles: Array,
    source_edges: Array,
    source_angles: Array,
    mutual: bool,
    radians: float,
    span: float,
    reach: float,
) -> Array:
    count = len(source_edges)
    for band in range(count):
        for side in range(2):
            before, last = (band - 1, count - 1) if side == HIGH else (band + 1, 0)
            step = _gap(source_edges, before, side, source_edges[band, side], span)
            rest = abs(source_edges[last, side] - source_edges[band, side])
            source_angles[band, side, FROM_PREVIOUS] = radians * step
            source_angles[band, side, TO_LAST] = radians * rest
    below = above = -(int(reach / span) + 2) * count
    total = 0
    for band in range(len(bands)):
        low, high = edges[band, LOW], edges[band, HIGH]
        while _gap(source_edges, below + 1, HIGH, low, span) >= reach:
            below += 1
        while _gap(source_edges, above, LOW, high, span) < reach:
            above += 1
        angles[band, LOW, FROM_BEYOND] = radians * _gap(source_edges, below, HIGH, low, span)
        angles[band, HIGH, FROM_BEYOND] = radians * _gap(source_edges, above, LOW, high, span)
        bands[band, BEYOND + LOW], bands[band, BEYOND + HIGH] = below, above
        bands[band, FIRST_LINK] = total
        total += above - (band if mutual else below + 1)
        bands[band, END_LINK] = total
    links = np.empty((total, 4))
    for band in range(len(bands)):
        for link in range(bands[band, FIRST_LINK], bands[band, END_LINK]):
            index = bands[band, BEYOND + HIGH] + link - bands[band, END_LINK]
            rise, image = (
                radians * _gap(source_edges, index, LOW, edges[band, LOW], span),
                index // count,
            )
            links[link, PARTNER], links[link, RISE] = index % count, rise
            links[link, FADING] = math.exp(-rise)
            links[link, HALF_SHIFT] = image * span / 2 if image else 0.0
        for side in range(2):
            bands[band, BEYOND + side] %= count
    return links
