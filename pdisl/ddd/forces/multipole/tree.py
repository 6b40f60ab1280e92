"""A tree's tables, and the passes over them that make one sum."""

import numpy as np

from pdisl.ddd.forces.multipole.cells import (
    BLOCK_COLUMNS,
    BLOCK_FIELD,
    CELL_COLUMNS,
    COUNT,
    LEAF,
    LEFT,
    RADIUS,
    divide,
    fill_leaves,
    read_fields,
)
from pdisl.ddd.forces.multipole.images import (
    LONGEST_LEAF,
    PAIR_COLUMNS,
    Periods,
    gaussian_images,
    pairs_within_reach,
)
from pdisl.ddd.forces.multipole.series import (
    SCRATCH_SHAPE,
    SERIES_COLUMNS,
    gather_upwards,
    hand_downwards,
)
from pdisl.ddd.forces.multipole.traversal import Tables, interact
from pdisl.support.arrays import Array
from pdisl.support.simd import aligned_table


class Tree:
    """Its memory is kept from sum to sum, but nothing in it."""

    def __init__(self, periods: Periods) -> None:
        self.periods = periods
        self._memory: dict[str, Array] = {}
        self._scratch = aligned_table(*SCRATCH_SHAPE)
        self.reserve(0, 0)

    def reserve(self, cells: int, blocks: int) -> None:
        self.cells = self._table("cells", cells, CELL_COLUMNS)
        self.blocks = self._table("blocks", blocks, BLOCK_COLUMNS)
        self.multipoles = self._table("multipoles", cells, SERIES_COLUMNS)
        self.locals = self._table("locals", cells, SERIES_COLUMNS)

    def grow(self, points: Array) -> None:
        """Take new points, which it reorders, and work out every cell's multipole series."""
        cells = blocks = 0
        room, longest = 4 * len(points) // LEAF + 16, LONGEST_LEAF * self.periods.short
        while len(points) and not cells:
            room = max(room, len(self._memory["cells"]))
            table, pending = self._table("cells", room, CELL_COLUMNS), np.empty(room, np.int64)
            cells, blocks = divide(points, self.periods.long_axis, longest, table, pending)
            room *= 2
        self.reserve(cells, blocks)
        fill_leaves(points, self.cells, self.blocks)
        self.summarise(cells)

    def summarise(self, parents: int) -> None:
        """Work out the multipole series of so many cells, from those of the ones after them."""
        self.locals.fill(0.0)
        gather_upwards(self.cells, parents, self.blocks, self.multipoles, self._scratch)

    def interact(self, other: "Tree", decay: float) -> None:
        """Collect the fields that two trees cause in each other, or one in itself."""
        if not (len(self.cells) and len(other.cells)):
            return
        same, periods = other is self, self.periods
        stack = np.empty((2 * (len(self.cells) + len(other.cells)), 2), np.int64)
        pairs = self._table("pairs", max(len(self._memory.get("pairs", ())), 64), PAIR_COLUMNS)
        arguments = self.cells, other.cells, same, periods, stack
        while (count := pairs_within_reach(*arguments, pairs)) > len(pairs):
            pairs = self._table("pairs", count, PAIR_COLUMNS)
        interact(
            self.tables(), other.tables(), same, pairs[:count], periods, gaussian_images(),
            decay, stack, self._scratch,
        )  # fmt: skip

    def fields(self, out: Array) -> float:
        """Put π Σ σ G at each point into its PLACE in `out`. Returns the largest magnitude."""
        hand_downwards(self.cells, self.locals, self.blocks, self._scratch)
        return read_fields(self.blocks, out)

    def clear(self) -> None:
        """Forget the fields that were collected."""
        self.locals.fill(0.0)
        self.blocks[:, BLOCK_FIELD:] = 0

    def error_scale(self) -> float:
        """An estimate of the fields' largest error, over exp(−decay).

        The errors from a cell's points add up at random, but for those of its net sign. The factors
        make it about twice the largest error seen in lattices, walls, rows and sparse boxes.
        """
        parents = np.flatnonzero(self.cells[:, LEFT])
        strengths = 10 * np.sqrt(self.cells[parents, COUNT]) + abs(self.multipoles[parents, 0]) / 2
        return (strengths / self.cells[parents, RADIUS]).max(initial=200 / self.periods.short)

    def tables(self) -> Tables:
        return self.cells, self.blocks, self.multipoles, self.locals

    def _table(self, name: str, rows: int, columns: int) -> Array:
        if name not in self._memory or len(self._memory[name]) < rows:
            self._memory[name] = aligned_table(rows + rows // 16, columns)
        return self._memory[name][:rows]
