"""The sum over all pairs of dislocations on any planes."""

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.interaction import Interaction
from pdisl.physics.stress_field import StressField
from pdisl.support.arrays import Array

# In seconds. For a quicker sum, a second message takes longer than it saves.
_WORTH_DIVIDING = 2e-5


class AllPairs(Interaction):
    """Every rank gathers all positions and takes an equal share of the work."""

    name = "direct"

    def __init__(self, dislocations: Dislocations) -> None:
        layout = self._layout = dislocations.layout
        self._planes, self._alone = dislocations.planes, layout.comm.size == 1
        y, signs = layout.gather(dislocations.y), layout.gather(dislocations.sign)
        self._field = StressField(dislocations.geometry, y, signs)
        # Rough seconds for one sum on one core.
        self.cost = self._field.plan.seconds
        self._everyone, self._sizes = np.empty(layout.size), layout.sizes.tolist()
        first = int(layout.offsets[layout.comm.rank])
        self._own = self._everyone[first : first + layout.local_size]

    def stresses(self, positions: Array, load: float, out: Array) -> bool:
        if self._planes.shared and not self._planes.in_order(positions):
            return False
        if self._alone:
            return self._field.share(positions, positions, load, 0, 1, out)
        comm, x = self._layout.comm, self._layout.gather(positions)
        if self.cost < _WORTH_DIVIDING:
            finite = self._field.share(x, x, load, 0, 1, self._everyone)
            out[:] = self._own
        else:
            finite = self._field.share(x, x, load, comm.rank, comm.size, self._everyone)
            comm.Reduce_scatter(self._everyone, out, self._sizes)
        return finite
