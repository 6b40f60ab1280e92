"""Which method sums the stresses."""

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.all_pairs import AllPairs
from pdisl.ddd.forces.direct import DirectSum
from pdisl.ddd.forces.fast import FastSum
from pdisl.ddd.forces.interaction import Interaction

# Rough seconds on one core: for an ordered pair in the direct sum, for a dislocation in the fast
# sum, and for the fast sum's messages. They are fixed, so that a run always chooses alike.
_PER_PAIR, _PER_DISLOCATION, _PER_EXCHANGE = 2e-10, 3e-7, 4e-4


def choose_interaction(dislocations: Dislocations, summation: str) -> Interaction:
    """Collective. Two planes have a direct sum of their own."""
    if summation == "auto":
        count, ranks = dislocations.layout.size, dislocations.layout.comm.size
        fast = _PER_DISLOCATION * count / ranks + _PER_EXCHANGE * (ranks > 1)
        summation = "fast" if fast < _PER_PAIR * count**2 / ranks else "direct"
    if summation == "fast":
        return FastSum(dislocations)
    return AllPairs(dislocations) if dislocations.plane_gap is None else DirectSum(dislocations)
