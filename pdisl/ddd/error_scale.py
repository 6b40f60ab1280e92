"""The lengths against which errors and small displacements are measured."""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.planes import AHEAD, BEHIND
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# A handful of dislocations is cheap, and need not be placed less well than a hundred.
_LONGEST = 1e-2


class ErrorScale:
    """The distance on which the force on each dislocation changes.

    That is its shorter gap along the plane, or the narrowest gap between planes if that is less.
    """

    def __init__(self, dislocations: Dislocations) -> None:
        layout = self._layout = dislocations.layout
        self._planes = dislocations.planes
        self._longest = min(self._planes.narrowest_gap, _LONGEST)
        self.values = np.empty(layout.local_size)
        self.shortest = math.nan

    def update(self, positions: Array) -> bool:
        """Measure them; False, on all ranks, if a row is out of order or not finite."""
        here = _measure(self._planes.gaps(positions), self._longest, self.values)
        self.shortest = self._layout.minimum(here)
        return self.shortest > 0

    def size(self, displacements: Array) -> float:
        """The largest displacement, each measured against its own error scale."""
        return self._layout.maximum(largest_ratio(displacements, self.values))


@kernel
def largest_ratio(values: Array, scales: Array) -> float:
    """Infinite if any is not a number."""
    largest = 0.0
    for i in range(values.size):
        ratio = abs(values[i]) / scales[i]
        largest = max(largest, ratio if ratio == ratio else math.inf)
    return largest


@kernel
def _measure(gaps: Array, longest: float, lengths: Array) -> float:
    shortest = longest
    for i in range(lengths.size):
        behind, ahead = gaps[BEHIND, i], gaps[AHEAD, i]
        lengths[i] = min(behind, ahead, longest) if behind > 0 and ahead > 0 else 0.0
        shortest = min(shortest, lengths[i])
    return shortest
