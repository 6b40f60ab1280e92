"""Walls on the grid. Each side lies on the nearest face, and those two and all between are closed.

    cells      |  ρ  |  ρ  |  0  |  0  |  ρ  |  ρ  |
    open       1     1     0     0     0     1     1

A wall that is thinner than a cell may close a single face. The cells between two walls are a grain.
"""

from typing import Any

import numpy as np

from pdisl.continuum.grid import Grid
from pdisl.physics.microstructure import Walls
from pdisl.physics.profiles import Profile
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

_FEWEST_CELLS_IN_A_GRAIN = 4


class WallFaces:
    def __init__(self, grid: Grid, walls: Walls) -> None:
        self._grid, self.thickness = grid, walls.thickness
        self._middles = middles = (np.array(walls.x) + 0.5) * grid.cells
        reach = walls.thickness * grid.cells / 2
        self._sides = np.floor([middles - reach + 0.5, middles + reach + 0.5]).astype(int)
        first, last = self._sides
        # The first cell of each, and their number.
        self.grains = np.array([last, np.append(first[1:], first[0] + grid.cells) - last]).T.copy()
        self._check(walls)
        faces = np.arange(grid.owned.start - 1, grid.owned.stop + 2)
        # For this rank's faces of one layer, and one more on each side.
        self.open_around = around = ~self._locate(faces)[1]
        self.open = np.tile(around[1:-1], len(grid.own_layers)).astype(float)
        self.closed = np.flatnonzero(~around[1:-1])
        # The open faces beside a wall, and their four cells, none of them in or beyond it.
        self.beside = beside = np.flatnonzero(around[1:-1] & ~(around[:-2] & around[2:]))
        self.stencils = beside[:, None] + np.arange(4)
        self.stencils[:, 0] += ~around[beside]
        self.stencils[:, 3] -= ~around[beside + 2]

    def cell_averages(self, profile: Profile) -> Array:
        """Whatever starts in a wall is put into the cell beside it, on its side of the middle."""
        grid = self._grid
        faces = np.arange(grid.owned.start, grid.owned.stop + 1)
        wall, closed, depth = self._locate(faces)
        places = np.where(closed, faces - depth + (self._middles - self._sides[0])[wall], faces)
        averages = np.diff(places) + np.diff(profile.excess(places / grid.cells - 0.5)) * grid.cells
        return np.where(closed[1:] & closed[:-1], 0.0, np.maximum(averages, 0.0))

    def forces(self, densities: Array, at_faces: Array) -> Array:
        """Along x on each wall, over N: the flux F⁺ + F⁻ that it holds back, times a cell's width.

        Given are ρ± as (sign, layer, cell), and τ_m, δ and D at the right face of each cell. Taken
        from the mean of two cells, the forces between dislocations cancel in the sum over a box.
        """
        grid, forces = self._grid, np.zeros(len(self.grains))
        if parts := grid.row.gather(np.concatenate([densities, at_faces])):
            plus, minus, stress, drift, diffusivity = np.concatenate(parts, axis=-1)
            wall, closed, _ = self._locate(np.arange(1, grid.cells + 1))
            net, total = (
                values + np.roll(values, -1, 1) for values in (plus - minus, plus + minus)
            )
            held = (net * stress + total * drift).sum(axis=0) / (2 * grid.cells)
            forces += np.bincount(wall[closed], held[closed], forces.size)
            for number, (first, size) in enumerate(self.grains):
                inside = np.arange(first, first + size) % grid.cells
                dipoles = np.minimum(plus[:, inside], minus[:, inside])
                pressure = _pressure(dipoles, diffusivity[:, inside[:-1]]).sum(axis=0)
                forces[number] -= pressure[0]
                forces[(number + 1) % forces.size] += pressure[-1]
        return grid.total(*forces)

    def _locate(self, faces: Any) -> tuple[Any, Any, Any]:
        """The last wall that begins at or before each face; whether in it; and how far on."""
        (first, last), cells = self._sides, self._grid.cells
        turned = (faces - first[0]) % cells + first[0]
        wall = np.searchsorted(first, turned, "right") - 1
        return wall, turned <= last[wall], turned - first[wall]

    def _check(self, walls: Walls) -> None:
        cells = self._grid.cells
        if self.grains[:, 1].min() < _FEWEST_CELLS_IN_A_GRAIN:
            x = np.array(walls.x)
            width = np.diff(x, append=x[0] + 1).min() - walls.thickness
            raise InputError(
                f"continuum.cells = {cells}: fewer than {_FEWEST_CELLS_IN_A_GRAIN} cells lie "
                f"between two walls that are {width:.3g} L apart. Use at least "
                f"{(_FEWEST_CELLS_IN_A_GRAIN + 1) / width:.0f} cells, or run DDD alone."
            )


def _pressure(dipoles: Array, diffusivity: Array) -> Array:
    """∫2D dρ_d in each layer of a grain. Below the least ρ_d there, D is taken to be constant."""
    rises = np.pad(2 * diffusivity * np.diff(dipoles), ((0, 0), (1, 0))).cumsum(axis=1)
    layer, least = np.arange(len(dipoles)), dipoles[:, :-1].argmin(axis=1)
    return rises + (2 * diffusivity * dipoles[:, :-1] - rises[:, :-1])[layer, least, None]
