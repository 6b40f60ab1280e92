"""The lengths against which errors and small displacements are measured."""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.halo import Halo, mean_spacing
from pdisl.ddd.nearest import nearest
from pdisl.ddd.planes import AHEAD, BEHIND
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# No step can place a dislocation better than its coordinate is rounded.
ROUNDING = 8 * math.ulp(1.0)
# A handful of dislocations is cheap, and need not be placed less well than a hundred.
_LONGEST = 1e-2
# A dipole's errors are measured against this share of the distance to the next dislocation.
_SECOND_SHARE = 0.25


class ErrorScale:
    """`values` are the distances on which the force on each dislocation changes.

    On two planes that is its shorter gap along the plane, or the gap between the planes if that
    is less. Otherwise it is the distance to its nearest neighbour on any plane.

    Errors are measured against `allowances`. They are the same, except that a narrow dipole need
    not be placed much better than the dislocations around it.
    """

    def __init__(self, dislocations: Dislocations) -> None:
        layout = self._layout = dislocations.layout
        self._planes, self._height = dislocations.planes, dislocations.geometry.height
        self.values = self.allowances = np.empty(layout.local_size)
        self.flat = self._height < 1
        self._halo = None
        if dislocations.plane_gap:
            self.longest = min(self._planes.narrowest_gap, _LONGEST)
        else:
            self.longest = min(mean_spacing(dislocations), self._height / 2, _LONGEST)
            self._halo = Halo(dislocations, self.longest / _SECOND_SHARE)
            self.allowances = np.empty(layout.local_size)
        self.shortest = self.longest

    def update(self, positions: Array) -> bool:
        """Measure them; False, on all ranks, if a row is out of order or not finite."""
        here = _measure(self._planes.gaps(positions), self.longest, self.allowances)
        self.shortest = self._layout.minimum(here)
        if self._halo and self.shortest > 0:
            x, reach = self._halo.extend(positions), self.longest / _SECOND_SHARE
            _, first, second = nearest(x, self._halo.y, self._height, positions.size, 3, reach)[0].T
            np.minimum(self.allowances, first, out=self.values)
            widened = np.maximum(first, _SECOND_SHARE * second)
            np.minimum(self.allowances, widened, out=self.allowances)
            self.shortest = self._layout.minimum(self.values.min(initial=self.longest))
        return self.shortest > 0

    def size(self, displacements: Array) -> float:
        """The largest displacement, each measured against its own error scale."""
        return self._layout.maximum(largest_ratio(displacements, self.values))

    def leap(self, displacements: Array) -> float:
        """How far any two have moved relative to each other, over the most that a step may allow.

        In a flat box they feel each other only within a few heights. Between two encounters no
        error would keep the steps from growing until they leap over the next.
        """
        if not self.flat:
            return 0.0
        layout = self._layout
        ahead = layout.maximum(displacements.max(initial=-math.inf))
        return (ahead - layout.minimum(displacements.min(initial=math.inf))) / self._height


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
