"""The yardstick for errors and small displacements."""

import math

import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.ddd.layout import Layout


class Lengths:
    """The distance on which the force on each dislocation changes: the gap ahead, or s if less."""

    def __init__(self, layout: Layout, plane_gap: float) -> None:
        self._layout = layout
        self._longest = min(plane_gap, 1.0) if all(layout.totals) else 1.0
        self.values = np.empty(layout.local_size)
        self.shortest = math.nan

    def update(self, positions: Array) -> bool:
        """Measure them; False, on all ranks, if a row is out of order or not finite."""
        layout = self._layout
        following = layout.successors(positions)
        here = _measure(positions, layout.split, *following, self._longest, self.values)
        self.shortest = layout.minimum(here)
        return self.shortest > 0


@kernel
def _measure(
    x: Array, split: int, after_plus: float, after_minus: float, longest: float, lengths: Array
) -> float:
    shortest = longest
    for start, stop, following in ((0, split, after_plus), (split, x.size, after_minus)):
        for i in range(start, stop):
            gap = (x[i + 1] if i + 1 < stop else following) - x[i]
            lengths[i] = min(gap, longest) if gap > 0 else 0.0
            shortest = min(shortest, lengths[i])
    return shortest
