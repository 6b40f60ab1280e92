"""Fills the dips below zero that a long step leaves at the tail of a pile-up.

The count from a grain's left wall must rise from face to face. The rising count that is nearest in
least squares moves the fewest dislocations the shortest way, and leaves all other faces alone. It
is found by pooling adjacent violators (Ayer, Brunk, Ewing, Reid and Silverman 1955).
"""

from typing import Any

import numpy as np

from pdisl.continuum.grid import FIELDS, Grid
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel


class Refill:
    """Also takes from the counts the rounding that a pile-up's huge stabiliser leaves in them."""

    def __init__(self, grid: Grid, grains: Any, state: Any) -> None:
        """Each row of `grains` is a first cell and a size. `state` holds the counts to be kept."""
        self._grid, self._grains, self._state = grid, grains, state
        with grid.whole_layers(state.array_w) as whole:
            layers = whole.reshape(-1, grid.cells, len(FIELDS))
        places = (np.arange(first, first + size) % grid.cells for first, size in grains)
        self._contents = np.array([layers[:, inside, :2].sum(axis=1) for inside in places])

    def apply(self) -> None:
        with self._grid.whole_layers(self._state.array_w) as whole:
            _refill(whole.reshape(-1, self._grid.cells, len(FIELDS)), self._grains, self._contents)


@kernel
def _refill(state: Array, grains: Any, contents: Array) -> None:
    """`state` is (layer, cell, field). What is moved counts as slip."""
    cells = state.shape[1]
    for layer in range(len(state)):
        for grain in range(len(grains)):
            first, size = grains[grain, 0] % cells, grains[grain, 1]
            counts = np.zeros(size + 1)
            for sign in range(2):
                for i in range(size):
                    place = first + i - (cells if first + i >= cells else 0)
                    counts[i + 1] = counts[i] + state[layer, place, sign]
                rising, entered = _rising(counts), 0.0
                scale = contents[grain, layer, sign] / counts[-1] if counts[-1] > 0 else 0.0
                for i in range(size):
                    cell = state[layer, first + i - (cells if first + i >= cells else 0)]
                    left, pooled = counts[i + 1] - rising[i + 1], rising[i] == rising[i + 1]
                    cell[sign] = 0.0 if pooled else scale * max(cell[sign] + (entered - left), 0.0)
                    cell[2] += (1 - 2 * sign) * left / cells
                    entered = left


@kernel
def _rising(counts: Array) -> Array:
    """The two ends are kept."""
    levels, sizes, pools = np.empty(counts.size), np.empty(counts.size, np.int64), 0
    for i in range(1, counts.size - 1):
        level, size = counts[i], 1
        while pools and levels[pools - 1] > level:
            pools -= 1
            size += sizes[pools]
            level += (levels[pools] - level) * sizes[pools] / size
        levels[pools], sizes[pools] = level, size
        pools += 1
    rising, face = counts.copy(), 1
    for pool in range(pools):
        for _ in range(sizes[pool]):
            rising[face] = max(min(levels[pool], counts[-1]), 0.0)
            face += 1
    return rising
