"""The sum over all pairs of dislocations on any planes."""

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.divided import DividedSum
from pdisl.ddd.layout import Indices
from pdisl.ddd.planes import AHEAD
from pdisl.physics.stress_field import StressField
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Seconds of one sum, below which a second message takes longer than it saves.
_WORTH_DIVIDING = 2e-5


class AllPairs(DividedSum):
    def __init__(self, dislocations: Dislocations) -> None:
        layout, planes, x = dislocations.layout, dislocations.planes, dislocations.x
        y, signs = layout.gather(dislocations.y), layout.gather(dislocations.sign)
        self._field = StressField(dislocations.geometry, y, signs)
        # Rough seconds for one sum on one core.
        self.cost = self._field.plan.seconds
        super().__init__(layout, self.cost > _WORTH_DIVIDING)
        # With all positions at hand, the order on the planes can be checked without a message.
        self._shared = planes.shared
        if self._shared:
            places = layout.offsets[layout.comm.rank] + np.arange(x.size, dtype=float)
            periods = np.rint(x + planes.gaps(x)[AHEAD] - planes.of_neighbours(x)[AHEAD])
            self._ahead = layout.gather(planes.of_neighbours(places)[AHEAD]).astype(np.int64)
            self._periods = layout.gather(periods)

    def share(self, positions: Array, load: float, part: int, parts: int, out: Array) -> bool:
        if self._shared and not _in_order(positions, self._ahead, self._periods):
            return False
        return self._field.share(positions, positions, load, part, parts, out)


@kernel
def _in_order(x: Array, ahead: Indices, periods: Array) -> bool:
    faults = 0
    for i in range(x.size):
        faults += not x[ahead[i]] + periods[i] > x[i]
    return faults == 0
