"""One layer's part of the Jacobian of a backward Euler step, and an approximate inverse of it.

The unknowns are those of `passed`. With the means apart, the system stays regular for any step, and
a huge slip costs the densities no digits. Two last rows keep the first part free of a mean.

The Jacobian is a band, plus the dense mean field, plus a border. The preconditioner replaces the
mean field's symbol π|k| by a rational function. Each of its poles is one more unknown at each
face, which leaves a band for LAPACK, and GMRES takes a few iterations on any grid.
"""

import functools
import math

import numpy as np
from scipy.linalg import lapack

from pdisl.continuum.slow.slopes import NET, REACH, TOTAL, Slopes
from pdisl.physics.mean_field import mean_field_symbol
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Poles this far apart in the wavenumber follow |k| to about a tenth.
_POLE_RATIO = 6.0
# The band alone does not hold the means. This part of each row, added to its diagonal, does.
_SHIFT = 1e-11


class LayerSystem:
    def __init__(self, cells: int, has_walls: bool) -> None:
        self.slopes = Slopes.empty(cells)
        self._has_walls = has_walls
        self._poles, self._weights = _rational_fit(cells)
        self._block = block = 2 + self._poles.size
        # Faces are taken from both ends in turn, which makes the periodic band a plain one.
        faces = np.arange(cells)
        self._places = block * np.minimum(2 * faces, 2 * (cells - faces) - 1)
        self._width = 2 * REACH * block + 1
        self._band = np.empty((cells * block, 3 * self._width + 1))
        self._row_scales = np.empty((cells, 2))
        self._border = np.empty((3, cells, 2))

    def factor(self, step: float, stiffness: float, slip_unit: float, even: bool) -> None:
        """For the present `slopes`. In an `even` box only the two means are solved for."""
        slopes, border = self.slopes, self._border
        self._per_step, self._even = 1 / step, even
        border[0] = 1.0, 0.0
        np.multiply(slopes.by_load, stiffness, out=border[1])
        border[1, :, NET] += self._per_step
        border[1] *= slip_unit
        np.negative(slopes.by_mean_excess, out=border[2])
        if even:
            return
        _fill_band(
            slopes,
            self._per_step,
            self._poles,
            self._weights,
            self._places,
            self._band,
            self._row_scales,
        )
        width = self._width
        self._factors, self._pivots, _ = lapack.dgbtrf(self._band.T, width, width, overwrite_ab=1)
        self._answers = self._solve_band(border)
        complement = _border_rows(self._answers, slopes.of_mean_excess)
        complement[2, 2] += 1.0
        self._complement = lapack.dgetrf(complement.T)[:2]

    def multiply(self, given: Array, fields: Array, layer: int, load: float, out: Array) -> None:
        """`fields` are what `given` does to the mean field's four parts, and `load` to τ_e.

        That leaves out the spring's answer to this layer's own slip.
        """
        _multiply(self.slopes, self._border, self._per_step, given, fields, layer, load, out)

    def solve(self, given: Array, out: Array) -> None:
        if self._has_walls:
            # They hold the means, so the band is regular.
            rest, means = given[:-2].reshape(1, -1, 2).copy(), np.zeros(2)
        else:
            rest, means = _without_means(given, self._border[1])
        if self._even:
            out[:-2], out[-2:] = 0.0, means
            return
        answer = self._solve_band(rest)
        excess = _border_rows(answer, self.slopes.of_mean_excess)[0]
        excess[:2] -= given[-2:]
        amounts = lapack.dgetrs(*self._complement, excess)[0]
        out[:-2] = answer.ravel() - amounts @ self._answers.reshape(3, -1)
        out[-2:] = means + amounts[:2]

    def _solve_band(self, sides: Array) -> Array:
        padded = _pad(sides, self._row_scales, self._places, self._block)
        width = self._width
        solved = lapack.dgbtrs(self._factors, width, width, padded.T, self._pivots, overwrite_b=1)
        return _unpad(solved[0].T, self._places)


@functools.lru_cache(maxsize=1)
def _rational_fit(cells: int) -> tuple[Array, Array]:
    """Poles α and weights w for Σ w L/(L + α) + w_last L, where −L is the second difference."""
    from scipy.optimize import nnls  # Slow to import, and fast runs never get here.

    modes = np.arange(cells // 2 + 1)
    difference = cells * (1 - np.exp(-2j * np.pi * modes / cells))
    # The stress with which the mean field resists a wave of slip.
    resistance = (mean_field_symbol(modes, cells, shift=0.5) * difference).real
    count = math.ceil(math.log(resistance.size) / math.log(_POLE_RATIO))
    angles = 2 * np.pi * np.arange(1, resistance.size) / cells
    poles = np.geomspace(angles[0], angles[-1], count, endpoint=False) ** 2 * 2
    sampled = np.unique(np.geomspace(1, angles.size, 100).astype(int))
    second = (2 * np.sin(angles[sampled - 1, None] / 2)) ** 2
    terms = np.hstack([second / (second + poles), second]) / resistance[sampled, None]
    return poles, nnls(terms, np.ones(sampled.size))[0]


@kernel
def _add(band: Array, row: int, column: int, value: float) -> None:
    """`band` is LAPACK's general band storage, transposed."""
    band[column, 2 * (band.shape[1] // 3) + row - column] += value


@kernel
def _fill_band(
    slopes: Slopes,
    per_step: float,
    poles: Array,
    weights: Array,
    places: Array,
    band: Array,
    row_scales: Array,
) -> None:
    band[:] = 0.0
    cells = places.size
    for i in range(cells):
        here, before, after = places[i], places[i - 1], places[(i + 1) % cells]
        for flux in range(2):
            row, nearby = here + flux, slopes.nearby[i, flux]
            size = per_step + abs(slopes.by_internal_stress[i, flux]) * cells
            for k in range(2 * REACH + 1):
                size += abs(nearby[k, TOTAL]) + abs(nearby[k, NET])
            row_scales[i, flux] = scale = 1 / size
            _add(band, row, row, per_step * scale + _SHIFT)
            for k in range(2 * REACH + 1):
                column = places[(i + k - REACH) % cells]
                _add(band, row, column + TOTAL, -scale * nearby[k, TOTAL])
                _add(band, row, column + NET, -scale * nearby[k, NET])
            mobility = scale * slopes.by_internal_stress[i, flux]
            for column, weight in ((before, -1.0), (here, 2.0), (after, -1.0)):
                _add(band, row, column + NET, mobility * weights[-1] * weight)
            for pole in range(poles.size):
                _add(band, row, here + NET, mobility * weights[pole])
                _add(band, row, here + 2 + pole, -mobility * weights[pole])
        for pole in range(poles.size):
            row = here + 2 + pole
            _add(band, row, here + NET, -poles[pole])
            _add(band, row, row, 2 + poles[pole])
            _add(band, row, before + 2 + pole, -1.0)
            _add(band, row, after + 2 + pole, -1.0)


@kernel
def _without_means(residual: Array, by_mean_slip: Array) -> tuple[Array, Array]:
    """Give the residual's means to the two mean unknowns, as the band would magnify them."""
    cells = len(by_mean_slip)
    slip = residual[NET:-2:2].sum() / by_mean_slip[:, NET].sum()
    rest = np.empty((1, cells, 2))
    for i in range(cells):
        for flux in range(2):
            rest[0, i, flux] = residual[2 * i + flux] - slip * by_mean_slip[i, flux]
    total = rest[0, :, TOTAL].mean()
    rest[0, :, TOTAL] -= total
    return rest, np.array([total, slip])


@kernel
def _pad(sides: Array, row_scales: Array, places: Array, block: int) -> Array:
    padded = np.zeros((len(sides), block * places.size))
    for side in range(len(sides)):
        for i in range(places.size):
            for flux in range(2):
                padded[side, places[i] + flux] = sides[side, i, flux] * row_scales[i, flux]
    return padded


@kernel
def _unpad(padded: Array, places: Array) -> Array:
    sides = np.empty((len(padded), places.size, 2))
    for side in range(len(sides)):
        for i in range(places.size):
            for flux in range(2):
                sides[side, i, flux] = padded[side, places[i] + flux]
    return sides


@kernel
def _border_rows(passed: Array, of_mean_excess: Array) -> Array:
    """For each set of what has passed: its two means, and the change of the mean of |ρ_g|."""
    rows, cells = np.zeros((len(passed), 3)), passed.shape[1]
    for side in range(len(passed)):
        for i in range(cells):
            for flux in range(2):
                rows[side, flux] += passed[side, i, flux] / cells
                rows[side, 2] += of_mean_excess[i, flux] * passed[side, i, flux]
    return rows


@kernel
def _multiply(
    slopes: Slopes,
    border: Array,
    per_step: float,
    given: Array,
    fields: Array,
    layer: int,
    load: float,
    out: Array,
) -> None:
    cells = len(slopes.nearby)
    total = net = excess = 0.0
    for i in range(cells):
        total, net = total + given[2 * i + TOTAL], net + given[2 * i + NET]
        for flux in range(2):
            excess += slopes.of_mean_excess[i, flux] * given[2 * i + flux]
    out[-2], out[-1] = total / cells, net / cells
    for i in range(cells):
        for flux in range(2):
            value = per_step * given[2 * i + flux]
            value -= slopes.by_internal_stress[i, flux] * fields[0, layer, i + 1]
            value -= slopes.by_other_stress[i, flux] * fields[1, layer, i + 1]
            value -= slopes.by_drift[i, flux] * fields[2, layer, i + 1]
            value -= slopes.by_load[i, flux] * (fields[3, layer, i + 1] + load)
            value += border[0, i, flux] * given[-2] + border[1, i, flux] * given[-1]
            value += border[2, i, flux] * excess
            for k in range(2 * REACH + 1):
                j = 2 * ((i + k - REACH) % cells)
                value -= slopes.nearby[i, flux, k, TOTAL] * given[j + TOTAL]
                value -= slopes.nearby[i, flux, k, NET] * given[j + NET]
            out[2 * i + flux] = value
