"""The part of the Jacobian ∂v/∂x that comes from each dislocation's nearest neighbours."""

import math
from typing import Any

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.halo import mean_spacing
from pdisl.ddd.layout import Indices
from pdisl.ddd.nearest import nearest
from pdisl.parallel.petsc import PETSc
from pdisl.parallel.routing import Route
from pdisl.physics.periodic_slope import image_weights, periodic_slope, plane_terms
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, load, store

# A row has at most so many entries, a multiple of the SIMD width, and they lie within so many
# mean spacings.
_ENTRIES, _REACH = 16, 16
# The columns that describe a dislocation during the search.
_X, _Y, _SIGN, _MOBILITY, _PLACE = range(5)
# Slopes fade like (1 − (distance/radius)^_FADE_POWER)², which leaves the nearest all but whole.
_FADE_POWER = 4
# Over the count, a rate below that of the longest wave of locked dipoles. The matrix takes no
# smaller shift, which would only magnify its errors along a translation of all dislocations.
_SLOWEST_RATE = 0.1


class NearJacobian:
    """shift − that part, as a sparse matrix from which PETSc builds its preconditioner."""

    def __init__(self, dislocations: Dislocations, state: Any) -> None:
        self._dislocations, self._layout, self._state = dislocations, dislocations.layout, state
        self._pattern: Indices = np.empty((0, 0), np.int64)
        self._shift = math.nan
        self.matrix: Any = None

    def move_to(self, positions: Array) -> bool:
        """True if `matrix` is a new one, because some neighbour is."""
        columns, slopes = near_jacobian(self._dislocations, positions)
        used, self._shift = columns >= 0, math.nan
        self._starts = np.append(0, used.sum(axis=1).cumsum()).astype(PETSc.IntType)
        self._columns, self._slopes = columns[used].astype(PETSc.IntType), slopes[used]
        pattern = np.sort(columns)
        if not self._layout.maximum(not np.array_equal(pattern, self._pattern)):
            return False
        self.close()
        self._pattern, sizes = pattern, (self._state.getSizes(),) * 2
        layout = self._starts, pattern[pattern >= 0].astype(PETSc.IntType)
        self.matrix = PETSc.Mat().createAIJ(sizes, csr=layout, comm=self._state.comm)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return True

    def set_shift(self, shift: float, scaled: bool) -> None:
        """`scaled` says that PETSc has changed the matrix since the last call."""
        shift = max(shift, _SLOWEST_RATE / self._layout.size)
        if scaled or shift != self._shift:
            self._shift = shift
            values = -self._slopes
            values[self._starts[:-1]] += shift
            self.matrix.setValuesCSR(self._starts, self._columns, values)
            self.matrix.assemble()

    def close(self) -> None:
        if self.matrix is not None:
            self.matrix.destroy()


def near_jacobian(dislocations: Dislocations, positions: Array) -> tuple[Indices, Array]:
    """Global columns, or −1 for none, and values for this rank's rows. The diagonal is first.

    Each rank searches one strip of the box in x, with copies of all that are within reach of it.
    """
    layout, geometry, comm = dislocations.layout, dislocations.geometry, dislocations.layout.comm
    reach = _REACH * mean_spacing(dislocations) if layout.size > _ENTRIES else math.inf
    places = layout.offsets[comm.rank] + np.arange(positions.size)
    points = np.column_stack(
        [positions % 1, dislocations.y, dislocations.sign, dislocations.mobility, places]
    )
    if comm.size == 1:
        columns, slopes = _search(points, len(points), geometry.height, reach)
    else:
        below, strips, above = (
            np.floor((points[:, _X] + side * min(reach, 1.0)) * comm.size).astype(int)
            for side in (-1, 0, 1)
        )
        counts = np.minimum(above - below + 1, comm.size)
        copies = np.repeat(np.arange(len(points)), counts)
        takers = below[copies] + np.arange(copies.size) - (counts.cumsum() - counts)[copies]
        strips, takers = strips % comm.size, takers % comm.size
        route, elsewhere = Route(comm, strips), takers != strips[copies]
        around = Route(comm, takers[elsewhere]).forward(points[copies[elsewhere]])
        points = np.vstack([route.forward(points), around])
        columns, slopes = map(route.back, _search(points, route.arrivals, geometry.height, reach))
    return columns, slopes / (2 * geometry.pairs)


def _search(points: Array, count: int, height: float, reach: float) -> tuple[Indices, Array]:
    """The rows of the first `count` points."""
    distances, found = nearest(points[:, _X], points[:, _Y], height, count, _ENTRIES + 1, reach)
    columns, slopes = np.empty((count, _ENTRIES), np.int64), np.empty((count, _ENTRIES))
    _fill(points, distances, found, reach, height, image_weights(height), columns, slopes)
    return columns, slopes


@kernel
def _fill(
    points: Array,
    distances: Array,
    found: Indices,
    reach: float,
    height: float,
    images: Array,
    columns: Indices,
    slopes: Array,
) -> None:
    """The slopes fade out towards the nearest dislocation that is left out.

    A sharp cut could part a distant dipole, whose two large slopes all but cancel.
    """
    offsets = np.empty((2, _ENTRIES))
    for i in range(len(columns)):
        radius = min(distances[i, _ENTRIES], reach)
        for k in range(_ENTRIES):
            j = found[i, k] if distances[i, k] < radius else i
            offsets[0, k], offsets[1, k] = (
                points[i, _X] - points[j, _X],
                points[i, _Y] - points[j, _Y],
            )
        for k in range(0, _ENTRIES, WIDTH):
            plane = plane_terms(load(offsets, 1, k), height)
            store(slopes, i, k, periodic_slope(load(offsets, 0, k), plane, height, images))
        columns[i, 0] = int(points[i, _PLACE])
        for k in range(1, _ENTRIES):
            j, columns[i, k] = found[i, k], -1
            if distances[i, k] < radius and points[i, _MOBILITY]:
                fading = (1 - (distances[i, k] / radius) ** _FADE_POWER) ** 2
                slopes[i, k] *= -points[i, _SIGN] * points[j, _SIGN] * fading
                slopes[i, 0] -= slopes[i, k]
                if points[j, _MOBILITY]:
                    columns[i, k] = int(points[j, _PLACE])
