"""The fast sum: an adaptive multipole method for any planes, divided among the ranks.

Each sum sends the dislocations to the rank in whose domain they now are, and their stresses back.
"""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.interaction import Interaction
from pdisl.ddd.forces.multipole.cells import wrap
from pdisl.ddd.forces.multipole.domains import Domains
from pdisl.ddd.forces.multipole.essential import OtherRanks
from pdisl.ddd.forces.multipole.images import Periods
from pdisl.ddd.forces.multipole.tree import Tree
from pdisl.parallel.petsc import MPI
from pdisl.support.arrays import Array
from pdisl.support.simd import WIDTH

# The error allowed, as a part of the largest stress.
ACCURACY = 1e-8
# Series end once their terms have fallen by exp(−decay). The finest is at the level of rounding.
_USUAL_DECAY, _FINEST_DECAY = 21.0, 33.0


class FastSum(Interaction):
    name = "fast"

    def __init__(self, dislocations: Dislocations) -> None:
        self._dislocations, layout = dislocations, dislocations.layout
        self._comm = layout.comm
        periods = Periods.of(dislocations.geometry.height)
        self._tree, count = Tree(periods), layout.local_size
        self._points = np.empty((count + count // 16, WIDTH))
        self._domains = Domains(layout) if layout.comm.size > 1 else None
        self._others = OtherRanks(layout.comm, periods) if layout.comm.size > 1 else None
        # Along a line, more terms cost next to nothing.
        self._decay = _FINEST_DECAY if dislocations.plane_gap else _USUAL_DECAY

    def stresses(self, positions: Array, load: float, out: Array) -> bool:
        dislocations, geometry = self._dislocations, self._dislocations.geometry
        if not dislocations.planes.in_order(positions):
            return False
        wrap(positions, dislocations.y, dislocations.sign, geometry.height, self._points)
        if self._domains:
            points, fields = self._domains.scatter(self._points)
            self._sum(points, fields)
            fields = self._domains.collect(fields)
        else:
            self._sum(self._points[: out.size], fields := out)
        np.multiply(fields, dislocations.stress_constant, out=out)
        out += load
        return True

    def _sum(self, points: Array, fields: Array) -> None:
        """Where the forces nearly cancel, as in a lattice, a second pass takes more terms."""
        self._tree.grow(points)
        largest = self._pass(self._decay, fields)
        if self._decay == _FINEST_DECAY:
            return
        sizes = np.array([largest, self._tree.error_scale()])
        if self._others:
            sizes[1] = max(sizes[1], self._others.tree.error_scale())
            self._comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        needed = math.log(sizes[1] / ACCURACY / sizes[0]) if sizes[0] > 1e-200 else math.inf
        if needed > self._decay:
            self._tree.clear()
            self._pass(min(needed + 1, _FINEST_DECAY), fields)

    def _pass(self, decay: float, fields: Array) -> float:
        tree = self._tree
        if self._others:
            self._others.exchange(tree, decay)
            tree.interact(self._others.tree, decay)
        tree.interact(tree, decay)
        return tree.fields(fields)
