"""What the sums that are written for the paper's two planes share."""

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.interaction import Interaction


class TwoPlaneSum(Interaction):
    def __init__(self, dislocations: Dislocations) -> None:
        if (gap := dislocations.plane_gap) is None:
            raise ValueError(f"the {self.name} sum needs a plane of positives and one of negatives")
        self._layout, self._comm = dislocations.layout, dislocations.layout.comm
        self._gap, self._pairs = gap, dislocations.geometry.pairs
