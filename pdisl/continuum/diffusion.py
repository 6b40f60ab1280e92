"""The part of the flux that is taken implicitly:  −D ∂ₓ min(ρ⁺, ρ⁻) − ν ∂ₓρ± ∓ ν_g ∂ₓρ_g/2.

The coefficients are fixed during a step. The explicit part is the whole flux less this one, so
they do not change the equations: ν and ν_g only steady waves too short for the step to follow.
"""

from typing import Any

import numpy as np

from pdisl.continuum.grid import FIELDS, Cells, Grid, of_layer
from pdisl.continuum.transport import dipole_rise
from pdisl.parallel.petsc import PETSc, log_event
from pdisl.parallel.tridiagonal import PeriodicTridiagonal
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel, strict_kernel

_FLUX, _SOLVE = map(log_event, ("ContinuumFlux", "StageSolve"))


class Diffusion:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.coefficients = np.zeros((3, grid.faces))
        self.diffusivity, self.stabiliser, self.net_stabiliser = self.coefficients

    def add_flux(self, ghosted: Cells, weight: float, fluxes: Array) -> None:
        _FLUX.begin()
        _add_flux(ghosted, self.coefficients, weight * self._grid.cells, fluxes)
        _FLUX.end()

    def create_matrix(self) -> Any:
        size = len(FIELDS) * len(self._grid.stretch), None
        return PETSc.Mat().createAIJ((size, size), len(FIELDS), (9, 6), comm=self._grid.da.comm)

    def assemble(self, ghosted: Cells, shift: float, matrix: Any) -> None:
        """shift · I less the Jacobian of this part, for PETSc's own solvers."""
        grid = self._grid
        cells, inner = grid.cells, ghosted[:, 1:-1]
        minority = (1 - np.sign(inner["plus"] - inner["minus"])) / 2
        # ∂ρ_d/∂(field) by cell; then ∂(−F±)/∂(field) by face, for the cell on either side of it.
        weights = np.stack([minority, 1 - minority, np.zeros_like(minority)], axis=-1)[:, :, None]
        diffusivity, stabiliser, net_stabiliser = grid.by_layer(self.coefficients)[..., None, None]
        own_sign = stabiliser * np.eye(2, 3)
        own_sign += net_stabiliser * np.array([[1, -1, 0], [-1, 1, 0]]) / 2
        left = -cells * (own_sign + diffusivity * weights[:, :-1])
        right = cells * (own_sign + diffusivity * weights[:, 1:])
        blocks = np.zeros((*grid.shape, 3, 3, 3))  # layer, cell, equation, neighbour, field
        blocks[:, :, :2, 0] = cells * left[:, :-1]
        blocks[:, :, :2, 1] = cells * (right[:, :-1] - left[:, 1:])
        blocks[:, :, :2, 2] = -cells * right[:, 1:]
        blocks[:, :, 2, 1] = left[:, 1:, 0] - left[:, 1:, 1]
        blocks[:, :, 2, 2] = right[:, 1:, 0] - right[:, 1:, 1]
        blocks[:, :, :, 1] += shift * np.eye(3)
        first = 3 * np.arange(grid.owned.start - 1, grid.owned.stop - 1).repeat(3)
        in_layer = (first[:, None] + np.arange(9)) % (3 * cells)
        columns = np.add.outer(3 * cells * np.array(grid.own_layers), in_layer).astype(
            PETSc.IntType
        )
        starts = np.arange(0, columns.size + 1, 9, dtype=PETSc.IntType)
        matrix.setValuesCSR(starts, columns.ravel(), blocks.ravel())
        matrix.assemble()


class DirectStages:
    """A PETSc preconditioner that finishes an implicit stage in one application.

    The dipoles' diffusion leaves ρ_g alone. So the correction to ρ_g follows from one linear
    system, and then, with |ρ_g| known, that to ρ_tot from another. Both are solved for the flux q
    through the faces, which conserves the counts however ill-conditioned they are:

        shift · correction = residual + Δq,    q − w Δ²q = w Δresidual,    w = κ/(shift · dx²)

    with κ = ν + ν_g for ρ_g, and κ = ν + D for ρ_tot.
    """

    def __init__(self, grid: Grid, diffusion: Diffusion) -> None:
        self._grid, self._diffusion = grid, diffusion
        layers, count = grid.shape
        self._systems = [PeriodicTridiagonal(count, grid.row, layers) for _ in range(2)]
        self._weights = np.empty((3, layers, count))
        self._net_flux, self._total_flux = np.empty((2, layers, count + 2))
        self._shift = 0.0

    def forget(self) -> None:
        """The coefficients have changed."""
        self._shift = 0.0

    def prepare(self, guess: Cells, shift: float) -> None:
        """`guess` is the state, with ghosts, whose residual `apply` will be given."""
        self._guess = guess
        if shift == self._shift:
            return
        _SOLVE.begin()
        self._shift = shift
        _find_weights(self._diffusion.coefficients, self._grid.cells**2 / shift, self._weights)
        for system, weight in zip(self._systems, self._weights[:2], strict=True):
            neighbour = -weight
            system.factor(neighbour, 1 + 2 * weight, neighbour)
        _SOLVE.end()

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        _SOLVE.begin()
        grid, numbers, net, total = self._grid, residual.array_r, self._net_flux, self._total_flux
        given = grid.cells_in(numbers)
        beyond = grid.from_right(numbers.reshape(len(given), -1)[:, :2].copy())
        _weighted_rises(given, beyond, self._weights, net, total)
        self._systems[0].solve(net)
        _add_net_density_term(given, beyond, net, self._guess, self._weights, self._shift, total)
        self._systems[1].solve(total)
        _correct(given, net, total, self._shift, grid.cells, grid.cells_in(correction.array_w))
        _SOLVE.end()


@kernel
def _coefficients_of(coefficients: Array, layer: int, faces: int) -> tuple[Array, Array, Array]:
    return (
        of_layer(coefficients[0], layer, faces),
        of_layer(coefficients[1], layer, faces),
        of_layer(coefficients[2], layer, faces),
    )


@kernel
def _add_flux(ghosted: Cells, coefficients: Array, scale: float, fluxes: Array) -> None:
    faces = ghosted.shape[1] - 3
    for layer in range(len(ghosted)):
        row = ghosted[layer]
        diffusivity, stabiliser, net_stabiliser = _coefficients_of(coefficients, layer, faces)
        of_plus, of_minus = of_layer(fluxes[0], layer, faces), of_layer(fluxes[1], layer, faces)
        for i in range(faces):
            plus = row[i + 2].plus - row[i + 1].plus
            minus = row[i + 2].minus - row[i + 1].minus
            dipoles = diffusivity[i] * dipole_rise(row, i)
            net = 0.5 * net_stabiliser[i] * (plus - minus)
            of_plus[i] -= scale * (dipoles + stabiliser[i] * plus + net)
            of_minus[i] -= scale * (dipoles + stabiliser[i] * minus - net)


@kernel
def _find_weights(coefficients: Array, scale: float, weights: Array) -> None:
    """w for ρ_g, for ρ_tot and for D alone, at the right face of each cell."""
    _, layers, count = weights.shape
    for layer in range(layers):
        diffusivity, stabiliser, net_stabiliser = _coefficients_of(coefficients, layer, count + 1)
        for i in range(count):
            weights[0, layer, i] = scale * (stabiliser[i + 1] + net_stabiliser[i + 1])
            weights[1, layer, i] = scale * (stabiliser[i + 1] + diffusivity[i + 1])
            weights[2, layer, i] = scale * diffusivity[i + 1]


@kernel
def _weighted_rises(
    residuals: Cells, beyond: Array, weights: Array, nets: Array, totals: Array
) -> None:
    """`beyond` is the residual of ρ⁺ and ρ⁻ in the cell that follows each layer's last."""
    for layer in range(len(residuals)):
        residual, net, total = residuals[layer], nets[layer], totals[layer]
        for i in range(residual.size - 1):
            net[i + 1] = residual[i + 1].plus - residual[i].plus
            total[i + 1] = residual[i + 1].minus - residual[i].minus
        net[-2] = beyond[layer, 0] - residual[-1].plus
        total[-2] = beyond[layer, 1] - residual[-1].minus
        for i in range(residual.size):
            plus, minus = net[i + 1], total[i + 1]
            net[i + 1] = weights[0, layer, i] * (plus - minus)
            total[i + 1] = weights[1, layer, i] * (plus + minus)


@kernel
def _add_net_density_term(
    residuals: Cells,
    beyond: Array,
    nets: Array,
    guesses: Cells,
    weights: Array,
    shift: float,
    totals: Array,
) -> None:
    """2ρ_d = ρ_tot − |ρ_g|, so the change of |ρ_g| drives a flux of ρ_tot."""
    change, per_shift = np.empty(residuals.shape[1] + 1), 1 / shift
    for layer in range(len(residuals)):
        residual, guess, net, total = residuals[layer], guesses[layer], nets[layer], totals[layer]
        for i in range(residual.size):
            change[i] = residual[i].plus - residual[i].minus
        change[-1] = beyond[layer, 0] - beyond[layer, 1]
        for i in range(change.size):
            old = guess[i + 2].plus - guess[i + 2].minus
            change[i] = abs(old - (change[i] + (net[i + 1] - net[i])) * per_shift) - abs(old)
        for i in range(residual.size):
            total[i + 1] += shift * weights[2, layer, i] * (change[i + 1] - change[i])


# Summed in another order, an absent sign would not stay exactly zero.
@strict_kernel
def _correct(
    residuals: Cells, nets: Array, totals: Array, shift: float, cells: int, corrections: Cells
) -> None:
    per_shift, width = 1 / shift, 1 / cells
    for layer in range(len(residuals)):
        residual, correction = residuals[layer], corrections[layer]
        net, total = nets[layer], totals[layer]
        for i in range(residual.size):
            net_gain, total_gain = net[i + 1] - net[i], total[i + 1] - total[i]
            correction[i].plus = (residual[i].plus + 0.5 * (total_gain + net_gain)) * per_shift
            correction[i].minus = (residual[i].minus + 0.5 * (total_gain - net_gain)) * per_shift
            correction[i].slip = (residual[i].slip - net[i + 1] * width) * per_shift
