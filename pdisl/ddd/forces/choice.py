"""Which method sums the stresses."""

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.all_pairs import AllPairs
from pdisl.ddd.forces.direct import DirectSum
from pdisl.ddd.forces.fast import FastSum
from pdisl.ddd.forces.interaction import Interaction

# Rough seconds on one core. They are fixed, so that a run always chooses alike.
# The direct sum on two planes, for an ordered pair:
_PER_PAIR = 2e-10
# The fast sum: for a dislocation on two planes and on any, for a sum, and for its messages.
_ON_A_LINE, _ANYWHERE, _PER_SUM, _PER_EXCHANGE = 1.5e-7, 2.2e-7, 6e-5, 4e-4
# In a direct sum each rank holds all dislocations. Beyond this count only a tall box gains by it.
_MOST_DIRECT = 30_000


def choose_interaction(dislocations: Dislocations, summation: str) -> Interaction:
    """Collective. Two planes have a direct sum of their own."""
    count, ranks = dislocations.layout.size, dislocations.layout.comm.size
    if summation == "fast" or (summation == "auto" and count > _MOST_DIRECT):
        return FastSum(dislocations)
    direct: Interaction
    if dislocations.plane_gap is None:
        direct = any_planes = AllPairs(dislocations)
        saved = any_planes.cost - _ANYWHERE * count
    else:
        direct, saved = DirectSum(dislocations), _PER_PAIR * count**2 - _ON_A_LINE * count
    if summation == "auto" and saved / ranks > _PER_SUM + _PER_EXCHANGE * (ranks > 1):
        return FastSum(dislocations)
    return direct
