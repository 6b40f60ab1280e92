"""The whole of shift − ∂v/∂x, factorised, for counts at which that is cheaper than iterating.

The motion runs down an energy, so the matrix is symmetric. Cholesky's method then fails exactly if
some disturbance grows faster than `shift`, which is to say too fast for the step.
"""

import math
from typing import Any

import numpy as np

from pdisl.ddd.implicit.cholesky import ROWS_AT_ONCE, factorise, solve
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc
from pdisl.physics.periodic_slope import image_weights, periodic_slope, plane_terms
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, aligned_table, broadcast, element, load, store, total

# Moving all dislocations together costs nothing. Rounding must not make that look unstable.
_DIAGONAL_MARGIN = 1 + 1e-13
_LARGEST = PETSc.NormType.INFINITY
# The rows of a table of all dislocations. Its spare columns are zero, so they count as held.
_X, _Y, _SIGN, _MOBILITY, _RIPPLE, _ROWS = range(6)
# At this count a factorisation takes as long as two pair sums.
_EVEN_COUNT = 50


def factorisation_work(count: int) -> int:
    """In pair sums."""
    return 1 + int((count / _EVEN_COUNT) ** 1.5)


class DenseJacobian:
    """A PETSc preconditioner. Every rank factorises the same matrix, in the order of one rank."""

    def __init__(self, velocity: Velocity, preconditioner: Any) -> None:
        self._velocity = velocity
        dislocations = velocity.dislocations
        layout = self._layout = dislocations.layout
        self._places = np.concatenate(
            [layout.places(row, np.arange(count)) for row, count in enumerate(layout.totals)]
        )
        first = layout.offsets[layout.comm.rank]
        self._own = np.argsort(self._places)[first : first + layout.local_size]
        size = -(-layout.size // ROWS_AT_ONCE) * ROWS_AT_ONCE
        self._table, self._values = np.zeros((_ROWS, size)), np.zeros((1, size))
        self._gather(dislocations.y, self._table[_Y])
        self._gather(dislocations.sign, self._table[_SIGN])
        self._height, self._pairs = dislocations.geometry.height, dislocations.geometry.pairs
        self._images = image_weights(self._height)
        self._factor = aligned_table(size // WIDTH, WIDTH * size)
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
        velocity, table, self._shift = self._velocity, self._table, shift
        self._gather(positions, table[_X])
        self._gather(velocity.dislocations.mobility, table[_MOBILITY])
        table[_RIPPLE] = velocity.ripple_slopes(table[_X])
        _fill(table, self._height, self._images, self._pairs, velocity.spring, shift, self._factor)
        self._factorised = factorise(self._factor)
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
        self._gather(residual.array_r, self._values[0])
        solve(self._factor, self._values)
        self._values.take(self._own, out=out.array_w, mode="clip")
        self.at_rest = (
            self.at_rest
            and residual.norm(_LARGEST) < self._force_rounding * abs(self.scale)
            and out.norm(_LARGEST) * self._shift < self._sum_rounding * abs(self.scale)
        )
        if self.at_rest:
            out.zeroEntries()
        elif self.scale != 1:
            out.scale(1 / self.scale)

    def _gather(self, part: Array, out: Array) -> None:
        layout = self._layout
        out[: layout.size] = part if layout.comm.size == 1 else layout.gather(part)[self._places]


@kernel
def _fill(
    table: Array,
    height: float,
    images: Array,
    pairs: float,
    spring: float,
    shift: float,
    matrix: Array,
) -> None:
    """Laid out as `factorise` wants it. A held dislocation keeps only its diagonal, the shift."""
    size = table.shape[1]
    # By the lanes of a vector, what later rows add to each one's diagonal.
    later = np.zeros((size, WIDTH))
    for i in range(size - WIDTH, -1, -WIDTH):
        x, y, sign = load(table, _X, i), load(table, _Y, i), load(table, _SIGN, i)
        mobility, own = load(table, _MOBILITY, i), broadcast(0.0)
        plane = plane_terms(y - table[_Y, 0], height)
        for j in range(i + WIDTH):
            if j and table[_Y, j] != table[_Y, j - 1]:
                plane = plane_terms(y - table[_Y, j], height)
            slope = periodic_slope(x - table[_X, j], plane, height, images)
            signs = sign * table[_SIGN, j]
            slope *= signs * (0.5 / pairs)
            own += slope
            if j < i:
                store(later, j, 0, load(later, j, 0) + slope)
            coupling = (slope + signs * spring) * (mobility * table[_MOBILITY, j])
            store(matrix, i // WIDTH, WIDTH * j, coupling)
        for lane in range(WIDTH):
            j = i + lane
            stiffness = spring - element(own, lane) - total(load(later, j, 0))
            stiffness -= table[_SIGN, j] * table[_RIPPLE, j]
            diagonal = stiffness * table[_MOBILITY, j] * _DIAGONAL_MARGIN + shift
            matrix[i // WIDTH, WIDTH * j + lane] = diagonal if table[_SIGN, j] else 1.0
