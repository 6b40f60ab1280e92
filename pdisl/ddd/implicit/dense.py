"""The whole of shift − ∂v/∂x, factorised, for counts at which that is cheaper than iterating.

The motion runs down an energy, so the matrix is symmetric. Cholesky's method then fails exactly if
some disturbance grows faster than `shift`, which is to say too fast for the step.
"""

import math
from typing import Any

import numpy as np

from pdisl.ddd.layout import Indices
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import MPI, PETSc
from pdisl.physics.pair_stress import plane_constants, slope_from_sines
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Moving all dislocations together costs nothing. Rounding must not make that look unstable.
_DIAGONAL_MARGIN = 1 + 1e-13
_LARGEST = PETSc.NormType.INFINITY


class DenseJacobian:
    """A PETSc preconditioner. Every rank factorises the same matrix, in the order of one rank."""

    def __init__(self, velocity: Velocity, preconditioner: Any) -> None:
        self._velocity = velocity
        dislocations = velocity.dislocations
        layout = self._layout = dislocations.layout
        self._places = np.concatenate(
            [layout.places(plane, np.arange(count)) for plane, count in enumerate(layout.totals)]
        )
        first = layout.offsets[layout.comm.rank]
        self._own = np.argsort(self._places)[first : first + layout.local_size]
        self._everyone = np.empty(self._places.size)
        self._gathered = [self._everyone, (layout.sizes.tolist(), None), MPI.DOUBLE]
        self._signs = self._gather(dislocations.sign)
        planes = self._gather(dislocations.y)
        # A group is a stretch of dislocations with one plane and one sign.
        changes = (np.diff(planes) != 0) | (np.diff(self._signs) != 0)
        self._groups = np.flatnonzero([True, *changes, True])
        heads, geometry = planes[self._groups[:-1]], dislocations.geometry
        self._gaps = abs(heads[:, None] - heads)
        self._pairs = geometry.pairs
        self._factor = np.zeros((self._places.size,) * 2)
        self._factorised = False
        # The factor by which PETSc has multiplied the matrix.
        self.scale = 1.0
        # Whether all solves since `watch_for_rest` have found nothing but rounding.
        self.at_rest = False
        self._shift = self._force_rounding = self._sum_rounding = 0.0
        preconditioner.setType("python")
        preconditioner.setPythonContext(self)

    def update(self, positions: Array, shift: float) -> bool:
        """False if the state is too unstable for this shift."""
        velocity, everyone, self._shift = self._velocity, self._gather(positions), shift
        self._factorised = _factorise_at(
            everyone, self._signs, self._groups, self._gaps, self._pairs, velocity.spring,
            shift, velocity.ripple_slopes(everyone), self._factor,
        )  # fmt: skip
        return self._factorised

    def watch_for_rest(self, positions: Array, least_error_scale: float) -> None:
        """Drop corrections that are mere rounding, until one is not.

        In a long step they would drive any motion that nothing resists, such as a domain wall's.
        """
        strongest = 1 / (2 * self._pairs * least_error_scale)
        steepest = strongest / least_error_scale + self._layout.size * abs(self._velocity.spring)
        # Rounded positions leave forces that are soon balanced. Those of a rounded sum never are.
        farthest = self._layout.maximum(abs(positions).max(initial=1.0))
        self._force_rounding = steepest * math.ulp(farthest)
        self._sum_rounding = strongest * math.ulp(1.0)
        self.at_rest = True

    def apply(self, _: Any, residual: Any, out: Any) -> None:
        """PETSc calls this."""
        if not self._factorised:
            self.at_rest = False
            out.zeroEntries()
            return
        _solve(self._factor, self._gather(residual.array_r), self._own, out.array_w)
        self.at_rest = (
            self.at_rest
            and residual.norm(_LARGEST) < self._force_rounding * abs(self.scale)
            and out.norm(_LARGEST) * self._shift < self._sum_rounding * abs(self.scale)
        )
        if self.at_rest:
            out.zeroEntries()
        elif self.scale != 1:
            out.scale(1 / self.scale)

    def _gather(self, part: Array) -> Array:
        if self._layout.comm.size == 1:
            return part.copy()
        self._layout.comm.Allgatherv(part, self._gathered)
        return self._everyone[self._places]


@kernel
def _factorise_at(
    x: Array,
    signs: Array,
    groups: Indices,
    gaps: Array,
    pairs: float,
    spring: float,
    shift: float,
    ripple: Array,
    matrix: Array,
) -> bool:
    """Only the lower triangle of `matrix` is used. `groups` holds their bounds."""
    count = x.size
    angles = np.pi * (x - np.rint(x))
    sines, cosines, diagonal = np.sin(angles), np.cos(angles), np.zeros(count)
    for group in range(groups.size - 1):
        for other in range(group + 1):
            constants, start = plane_constants(gaps[group, other]), groups[other]
            sign = signs[groups[group]] * signs[start]
            for i in range(groups[group], groups[group + 1]):
                stop = min(groups[other + 1], i)
                diagonal[i] += _add_couplings(
                    sines[i], cosines[i], sines[start:stop], cosines[start:stop], constants,
                    sign / (2 * pairs), sign * spring, matrix[i, start:stop], diagonal[start:stop],
                )  # fmt: skip
    for i in range(count):
        pinning = -ripple[i] if signs[i] > 0 else ripple[i]
        matrix[i, i] = (diagonal[i] + spring + pinning) * _DIAGONAL_MARGIN + shift
    return _cholesky(matrix)


@kernel
def _add_couplings(
    sine: float,
    cosine: float,
    sines: Array,
    cosines: Array,
    constants: tuple[float, float],
    weight: float,
    spring: float,
    row: Array,
    diagonal: Array,
) -> float:
    """Fill one dislocation's row for a group of others, and return its own part of the diagonal."""
    own = 0.0
    for j in range(row.size):
        between = sine * cosines[j] - cosine * sines[j], cosine * cosines[j] + sine * sines[j]
        slope = weight * slope_from_sines(between[0], between[1], constants[0], constants[1])
        row[j] = slope + spring
        diagonal[j] -= slope
        own -= slope
    return own


@kernel
def _cholesky(matrix: Array) -> bool:
    """In place, with reciprocals on the diagonal.

    LAPACK's would start threads that fight the other ranks, and round by their number.
    """
    count = matrix.shape[0]
    for j in range(count):
        pivot = matrix[j, j] - _dot(matrix, j, matrix[j], j)
        if not 0 < pivot < math.inf:
            return False
        scale = matrix[j, j] = 1 / math.sqrt(pivot)
        # Four rows at a time share the loads of row j.
        rest = count - (count - j - 1) % 4
        for i in range(j + 1, rest, 4):
            a = b = c = d = 0.0
            for k in range(j):
                known = matrix[j, k]
                a += matrix[i, k] * known
                b += matrix[i + 1, k] * known
                c += matrix[i + 2, k] * known
                d += matrix[i + 3, k] * known
            for row, product in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
                matrix[row, j] = (matrix[row, j] - product) * scale
        for i in range(rest, count):
            matrix[i, j] = (matrix[i, j] - _dot(matrix, i, matrix[j], j)) * scale
    return True


@kernel
def _dot(matrix: Array, row: int, values: Array, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += matrix[row, k] * values[k]
    return total


@kernel
def _solve(factor: Array, values: Array, own: Indices, out: Array) -> None:
    """Overwrites `values`."""
    for i in range(values.size):
        values[i] = (values[i] - _dot(factor, i, values, i)) * factor[i, i]
    for i in range(values.size - 1, -1, -1):
        found = values[i] = values[i] * factor[i, i]
        for k in range(i):
            values[k] -= factor[i, k] * found
    for i in range(out.size):
        out[i] = values[own[i]]
