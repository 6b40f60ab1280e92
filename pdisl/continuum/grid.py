"""The grid of layers, each periodic in x, and this rank's part of it.

    face             0     1          m−1    m
         | ghost | ghost |  0  |  ...   | m−1 | ghost | ghost |

A rank has whole layers, or, if there are more ranks than layers, a stretch of one. It computes the
fluxes through all m + 1 faces of its m cells in each. Face i lies between the cells i + 1 and i + 2
of a layer with ghosts. What is known at the faces is kept flat, layer after layer.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdisl.parallel.partition import share
from pdisl.parallel.petsc import MPI, PETSc
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.schema import cell_centres

# ρ⁺, ρ⁻ and the slip that has passed the cell's right face; and their names in a file.
CELL = np.dtype((np.record, [("plus", float), ("minus", float), ("slip", float)]))
FIELDS = {"rho_plus": "plus", "rho_minus": "minus", "local_slip": "slip"}
Cells = NDArray[Any]
# The numbers in the two ghost cells of one side.
_GHOSTS = 2 * len(FIELDS)


def as_cells(numbers: Array) -> Cells:
    """A view of the flat array of a Vec. Every callback needs one, and `view` is slower."""
    return np.frombuffer(numbers, CELL)


def densities_of(cells: Cells) -> Array:
    """A view with a row of ρ⁺ and ρ⁻ for each cell."""
    return cells.view(float).reshape(-1, len(FIELDS))[:, :2]


class Grid:
    """`row` are the ranks that share a layer, and `column` those at one place of each row."""

    def __init__(self, comm: Any, cells: int, layers: int = 1) -> None:
        self.comm = comm.Dup()
        self.cells, self.layers = cells, layers
        rows = [
            share(comm.size, min(comm.size, layers), row) for row in range(min(comm.size, layers))
        ]
        number = next(number for number, ranks in enumerate(rows) if comm.rank in ranks)
        self.row = row = comm.Split(number)
        self.column = comm.Split(row.rank)
        # Rows of unequal length must hold the same modes, so only this many of each share the FFT.
        self.row_workers = len(rows[-1]) if comm.size > layers else None
        self.own_layers = share(layers, len(rows), number)
        self.owned = share(cells, row.size, row.rank)
        self.shape = len(self.own_layers), len(self.owned)
        self._split = self.shape[0], -1
        self.faces = self.shape[0] * (self.shape[1] + 1)
        first = self.own_layers.start * cells + self.owned.start
        self.stretch = range(first, first + self.shape[0] * self.shape[1])

        if len(rows[0]) == len(rows[-1]):
            sizes, ranks, shares = (cells, layers), (row.size, len(rows)), None
        else:
            # A DMDA cannot have rows of unequal length, so it gets the layers end to end.
            sizes, ranks = (cells * layers, 1), (comm.size, 1)
            shares = comm.allgather(len(self.stretch)), [1]
        # Its own ghosts would reach into other layers, which no flux needs.
        self.da = PETSc.DMDA().create(
            dim=2,
            dof=len(FIELDS),
            sizes=sizes,
            proc_sizes=ranks,
            ownership_ranges=shares,
            stencil_width=0,
            comm=comm,
        )
        for number, name in enumerate(FIELDS):
            self.da.setFieldName(number, name)
        self._numbers = np.empty((self.shape[0], (self.shape[1] + 4) * len(FIELDS)))
        self._ghosted = self._numbers.view(CELL)
        self._alone, self._whole_layers = comm.size == 1, row.size == 1
        self._left, self._right = (row.rank - 1) % row.size, (row.rank + 1) % row.size

    def cells_in(self, numbers: Array) -> Cells:
        """A view of the flat array of a Vec as (layer, cell)."""
        return np.ndarray(self.shape, CELL, numbers)

    def by_layer(self, values: NDArray[Any]) -> NDArray[Any]:
        """A view in which the last axis, of cells or of faces, is split into (layer, place)."""
        return values.reshape(values.shape[:-1] + self._split)

    def centres(self) -> Array:
        return cell_centres(self.cells, self.owned)

    def face_positions(self) -> Array:
        return np.arange(self.owned.start, self.owned.stop + 1) % self.cells / self.cells - 0.5

    def with_ghosts(self, numbers: Array) -> Cells:
        """The flat array of a Vec, and two more cells on each side, valid until the next call."""
        ghosted, width = self._numbers, _GHOSTS
        _copy_with_ghosts(numbers, ghosted)
        if not self._whole_layers:
            left = self.from_left(ghosted[:, :width])
            ghosted[:, -width:], ghosted[:, :width] = self.from_right(ghosted[:, -width:]), left
        return self._ghosted

    @contextlib.contextmanager
    def whole_layers(self, numbers: Array) -> Iterator[Array]:
        """Lends the flat array of a Vec to the first rank of each row. The others get nothing."""
        if self._whole_layers:
            yield numbers
            return
        row = self.row
        counts = [len(FIELDS) * len(share(self.cells, row.size, rank)) for rank in range(row.size)]
        whole = np.empty(0 if row.rank else sum(counts))
        row.Gatherv(numbers, (whole, counts))
        yield whole
        row.Scatterv((whole, counts), numbers)

    def from_left(self, mine: Array) -> Array:
        """What the rank on the left passes as `mine`."""
        return self._shift(mine, self._right, self._left)

    def from_right(self, mine: Array) -> Array:
        return self._shift(mine, self._left, self._right)

    def total(self, *numbers: float) -> Array:
        return self._reduce(np.array(numbers), MPI.SUM)

    def means_of_layers(self, *sums: float) -> list[float]:
        """From sums over this rank's layers."""
        return [value / self.layers for value in (sums if self._alone else self.total(*sums))]

    def row_total(self, values: Array) -> Array:
        """The sums over the ranks that share a layer, in place."""
        if not self._whole_layers:
            self.row.Allreduce(MPI.IN_PLACE, values)
        return values

    def largest(self, *numbers: float) -> Array:
        """The maxima over all ranks. NaN counts as infinite, since MPI may drop it."""
        values = np.array(numbers)
        values[np.isnan(values)] = np.inf
        return self._reduce(values, MPI.MAX)

    def close(self) -> None:
        self.da.destroy()
        for comm in (self.comm, self.row, self.column):
            if comm:
                comm.Free()

    def _shift(self, mine: Array, destination: int, source: int) -> Array:
        if self._whole_layers:
            return mine
        theirs = mine.copy()
        self.row.Sendrecv_replace(theirs, destination, 0, source, 0)
        return theirs

    def _reduce(self, values: Array, operation: Any) -> Array:
        if not self._alone:
            self.comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


@kernel
def _copy_with_ghosts(numbers: Array, ghosted: Array) -> None:
    """As if each row of `ghosted` were periodic."""
    size = ghosted.shape[1] - 2 * _GHOSTS
    for layer in range(len(ghosted)):
        own, inner = of_layer(numbers, layer, size), ghosted[layer, _GHOSTS:]
        for i in range(size):
            inner[i] = own[i]
        for i in range(_GHOSTS):
            ghosted[layer, i], inner[size + i] = own[size - _GHOSTS + i], own[i]


@kernel
def of_layer(values: Array, layer: int, faces: int) -> Array:
    """One layer's part of a flat array."""
    return values[layer * faces : (layer + 1) * faces]


@kernel
def rates_from_fluxes(fluxes: Array, cells: int, rates: Cells) -> None:
    """∂ρ±/∂t = −∂F±/∂x, and F⁺ − F⁻ for the slip."""
    for layer in range(len(rates)):
        own = rates[layer]
        plus, minus = (
            of_layer(fluxes[0], layer, own.size + 1),
            of_layer(fluxes[1], layer, own.size + 1),
        )
        for i in range(own.size):
            own[i].plus = (plus[i] - plus[i + 1]) * cells
            own[i].minus = (minus[i] - minus[i + 1]) * cells
            own[i].slip = plus[i + 1] - minus[i + 1]


@kernel
def residual_from_fluxes(fluxes: Array, cells: int, rates: Cells, residual: Cells) -> None:
    """By how much `rates` exceed those that the fluxes give."""
    rates_from_fluxes(fluxes, cells, residual)
    for layer in range(len(rates)):
        given, own = rates[layer], residual[layer]
        for i in range(own.size):
            own[i].plus = given[i].plus - own[i].plus
            own[i].minus = given[i].minus - own[i].minus
            own[i].slip = given[i].slip - own[i].slip
