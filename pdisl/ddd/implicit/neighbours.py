"""The part of the Jacobian ∂v/∂x that comes from each dislocation's nearest neighbours."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.layout import Indices, Layout
from pdisl.parallel.petsc import PETSc
from pdisl.parallel.routing import Route
from pdisl.physics.pair_stress import pair_stress_slope
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# How many on either side, on each plane.
_REACH = 4
_WINDOW = 2 * _REACH + 1
# 0, 1, …, _REACH, −_REACH, …, −1.
_STEPS = np.roll(np.arange(-_REACH, _REACH + 1), -_REACH)
# Slopes fade like (1 − (offset/radius)^_FADE_POWER)², which leaves the nearest all but whole.
_FADE_POWER = 4
# Over the count, a rate below that of the longest wave of locked dipoles. The matrix takes no
# smaller shift, which would only magnify its errors along a translation of all dislocations.
_SLOWEST_RATE = 0.1


class NearJacobian:
    """shift − that part, as a sparse matrix from which PETSc builds its preconditioner."""

    def __init__(self, dislocations: Dislocations, state: Any) -> None:
        self._dislocations, self._layout, self._state = dislocations, dislocations.layout, state
        self._columns: np.ndarray = np.empty((0, 0), PETSc.IntType)
        self._slopes: Array = np.empty((0, 0))
        self._shift = math.nan
        self.matrix: Any = None

    def move_to(self, positions: Array) -> bool:
        """True if `matrix` is a new one, because some neighbour on another plane is."""
        columns, self._slopes = near_jacobian(self._dislocations, positions)
        self._shift = math.nan
        if not self._layout.maximum(not np.array_equal(columns, self._columns)):
            return False
        self.close()
        self._columns = columns.astype(PETSc.IntType)
        rows, width = columns.shape
        self._starts = np.arange(rows + 1, dtype=PETSc.IntType) * width
        pattern = self._starts, np.sort(self._columns).ravel()
        sizes = (self._state.getSizes(),) * 2
        self.matrix = PETSc.Mat().createAIJ(sizes, csr=pattern, comm=self._state.comm)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return True

    def set_shift(self, shift: float, scaled: bool) -> None:
        """`scaled` says that PETSc has changed the matrix since the last call."""
        shift = max(shift, _SLOWEST_RATE / self._layout.size)
        if scaled or shift != self._shift:
            self._shift = shift
            values = -self._slopes
            values[:, 0] += shift
            self.matrix.setValuesCSR(self._starts, self._columns.ravel(), values.ravel())
            self.matrix.assemble()

    def close(self) -> None:
        if self.matrix is not None:
            self.matrix.destroy()


def near_jacobian(dislocations: Dislocations, positions: Array) -> tuple[Indices, Array]:
    """Global columns and values, equally many for each row of this rank. The diagonal is first."""
    layout, geometry = dislocations.layout, dislocations.geometry
    rows, signs = layout.rows(positions), layout.rows(dislocations.sign)
    columns, values = [], []
    occupied = np.flatnonzero(layout.totals).tolist()
    for plane in occupied:
        # Each dislocation has a window of neighbours on each plane, and first on its own.
        others = [plane, *(other for other in occupied if other != plane)]
        windows = []
        for other in others:
            if other == plane:
                centres = np.arange(layout.owned[plane].start, layout.owned[plane].stop)
            else:
                centres = _next_on_plane(layout, other, rows[other], rows[plane])
            count = layout.totals[other]
            indices = (centres[:, None] + (np.arange(count) if count < _WINDOW else _STEPS)) % count
            neighbours = _look_up(layout, other, indices, rows[other], signs[other])
            windows.append((layout.places(other, indices), *neighbours))
        bounds = np.cumsum([0, *(min(layout.totals[other], _WINDOW) for other in others)])
        gaps = np.array([0.0 if other == plane else dislocations.plane_gap for other in others])
        places, there, their_signs = map(np.hstack, zip(*windows, strict=True))
        columns.append(places)
        values.append(_slopes(rows[plane], signs[plane], there, their_signs, bounds, gaps))
    return np.vstack(columns), np.vstack(values) / (2 * geometry.pairs)


@kernel
def _slopes(
    here: Array, signs: Array, there: Array, their_signs: Array, bounds: Indices, gaps: Array
) -> Array:
    """The slopes fade out towards the nearest end of a window. `bounds` parts the windows.

    A sharp cut could part a distant dipole, whose two large slopes all but cancel.
    """
    slopes = np.zeros(there.shape)
    for i in range(here.size):
        radius = np.inf
        for window in range(gaps.size):
            start = bounds[window]
            if bounds[window + 1] - start == _WINDOW:
                for end in (start + _REACH, start + _REACH + 1):
                    offset = here[i] - there[i, end]
                    radius = min(radius, abs(offset - np.rint(offset)))
        for window in range(gaps.size):
            for j in range(max(bounds[window], 1), bounds[window + 1]):
                offset = here[i] - there[i, j]
                offset -= np.rint(offset)
                if abs(offset) < radius:
                    sign = 1.0 if signs[i] == their_signs[i, j] else -1.0
                    slope = sign * pair_stress_slope(offset, gaps[window])
                    slope *= (1 - (offset / radius) ** _FADE_POWER) ** 2
                    slopes[i, j] = -slope
                    slopes[i, 0] += slope
    return slopes


def _next_on_plane(layout: Layout, plane: int, row: Array, places: Array) -> Indices:
    """The index of a plane's first dislocation at or beyond each place. We hold `row` of it."""
    firsts = np.empty(layout.comm.size)
    layout.comm.Allgather(row[:1] if row.size else np.zeros(1), firsts)
    holders = np.flatnonzero(layout.counts[plane])
    origin = firsts[holders[0]]
    inside = origin + (places - origin) % 1
    owners = holders[np.searchsorted(firsts[holders], inside, "right") - 1]
    start = layout.owned[plane].start
    return _ask(layout, owners, inside, lambda asked: start + np.searchsorted(row, asked))


def _look_up(layout: Layout, plane: int, indices: Indices, *slices: Array) -> list[Array]:
    """The entries at these indices of a plane's arrays, of which this rank holds `slices`."""
    if layout.comm.size == 1:
        return [values[indices] for values in slices]
    wanted, back = np.unique(indices.ravel(), return_inverse=True)
    owners = layout.owners(plane, wanted)
    within_slice = wanted - layout.starts[plane, owners]
    found = (_ask(layout, owners, within_slice, values.take) for values in slices)
    return [entries[back].reshape(indices.shape) for entries in found]


def _ask(
    layout: Layout,
    owners: Indices,
    questions: np.ndarray,
    answer: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Have each question answered by the rank that owns it."""
    if layout.comm.size == 1:
        return answer(questions)
    route = Route(layout.comm, owners)
    return route.back(answer(route.forward(questions)))
