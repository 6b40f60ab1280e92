"""The sum over all pairs of dislocations on any planes."""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.interaction import Interaction
from pdisl.physics.pair_stress import pair_stress
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel


class AllPairs(Interaction):
    name = "direct"

    def __init__(self, dislocations: Dislocations) -> None:
        self._dislocations, layout = dislocations, dislocations.layout
        self._y, self._signs = layout.gather(dislocations.y), layout.gather(dislocations.sign)
        self._first = int(layout.offsets[layout.comm.rank])

    def stresses(self, positions: Array, load: float, out: Array) -> bool:
        dislocations = self._dislocations
        if not dislocations.planes.in_order(positions):
            return False
        x, geometry = dislocations.layout.gather(positions), dislocations.geometry
        _sum(x, self._y, self._signs, geometry.height, self._first, out)
        np.add(out / (2 * geometry.pairs), load, out=out)
        return True


@kernel
def _sum(x: Array, y: Array, signs: Array, height: float, first: int, out: Array) -> None:
    images, period = (int(5 / height) + 1, height) if height < math.inf else (0, 0.0)
    for i in range(first, first + out.size):
        total = 0.0
        for j in range(x.size):
            if j != i:
                for image in range(-images, images + 1):
                    total += signs[j] * pair_stress(x[i] - x[j], abs(y[i] - y[j] + image * period))
        out[i - first] = total
