"""The Jacobian of a backward Euler step, as a PETSc matrix and its preconditioner.

Layers are coupled by the mean field and by the machine's spring. The matrix has both. The
preconditioner solves each layer by itself, adds the spring (Sherman and Morrison), and leaves the
stress between layers to GMRES.
"""

import functools
from typing import Any

import numpy as np

from pdisl.continuum.grid import Grid
from pdisl.continuum.mean_field import MeanField
from pdisl.continuum.slow.layer_system import LayerSystem
from pdisl.continuum.slow.slopes import NET, TOTAL
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Sliding layers share a slip by their overstresses. Below this `drag` those are rounding.
_LEAST_DRAG = 1e-12


class LinearSystem:
    def __init__(self, grid: Grid, problem: Problem, steady_apart: bool) -> None:
        self._grid, self._problem, self._steady_apart = grid, problem, steady_apart
        self._shape = len(grid.own_layers), 2 * grid.cells + 2

    @functools.cached_property
    def layers(self) -> list[LayerSystem]:
        """Left until they are needed, as most runs take no slow step."""
        grid, problem = self._grid, self._problem
        self._mean_field = MeanField(grid, problem.scales, self._steady_apart)
        self._changes = np.empty((2, *grid.shape))
        self._fields = grid.by_layer(self._mean_field.all_parts)
        self._dragged = np.empty(self._shape)
        return [
            LayerSystem(grid.cells, bool(problem.microstructure.walls)) for _ in grid.own_layers
        ]

    def factor(self, step: float, stiffness: float, slip_unit: float, even: bool) -> None:
        """For the layers' present slopes. `stiffness` is against the mean slip of all layers."""
        self._stiffness = stiffness / self._grid.layers
        self._share_a_spring = bool(stiffness) and self._grid.layers > 1
        for layer in self.layers:
            layer.factor(step, self._stiffness, slip_unit, even)
        if self._share_a_spring:
            drag = np.zeros(self._shape[1])
            drag[NET:-2:2] = 1 / step
            for layer, dragged in zip(self.layers, self._dragged, strict=True):
                layer.solve(drag, dragged)
            drags = self._dragged[:, -1]
            self._readiness = 1 / np.copysign(np.maximum(abs(drags), _LEAST_DRAG), drags)
            self._all_readiness = self._grid.total(self._readiness.sum())[0]

    def mult(self, matrix: Any, vector: Any, product: Any) -> None:
        grid, field = self._grid, self._mean_field
        given, out = vector.array_r.reshape(self._shape), product.array_w.reshape(self._shape)
        _find_changes(given, grid.cells / self._problem.scales.scaled_spacing, self._changes)
        field.find(self._changes[NET], self._changes[TOTAL])
        loads: Any = [0.0] * len(given)
        if self._share_a_spring:
            loads = self._stiffness * (given[:, -1] - grid.total(given[:, -1].sum())[0])
        for number, layer in enumerate(self.layers):
            layer.multiply(given[number], self._fields, number, loads[number], out[number])

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        given, out = residual.array_r.reshape(self._shape), correction.array_w.reshape(self._shape)
        for number, layer in enumerate(self.layers):
            layer.solve(given[number], out[number])
        if self._share_a_spring:
            self._add_spring(out)

    def _add_spring(self, out: Array) -> None:
        """Each layer has been solved with the spring to itself.

        The slip o of the others lowers its slip by (1 − drag) o. Its `drag` is the part of a push
        that friction takes and the spring does not: 1 if it is locked, and tiny if it creeps.
        """
        grid, readiness, alone = self._grid, self._readiness, out[:, -1].copy()
        whole = grid.total(readiness @ alone)[0] / (self._all_readiness - (grid.layers - 1))
        others = (whole - alone) * readiness
        out += self._dragged * others[:, None]
        slips = whole - others
        # The spring feels the sum, which must not have the rounding of its parts.
        out[:, -1] = slips + (whole - grid.total(slips.sum())[0]) * readiness / self._all_readiness


@kernel
def _find_changes(passed: Array, scale: float, changes: Array) -> None:
    """Of ρ_tot and ρ_g, as (flux, layer, cell)."""
    _, layers, cells = changes.shape
    for layer in range(layers):
        for i in range(cells):
            before = 2 * (i - 1 if i else cells - 1)
            for flux in range(2):
                rise = passed[layer, before + flux] - passed[layer, 2 * i + flux]
                changes[flux, layer, i] = scale * rise
