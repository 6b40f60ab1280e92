"""Opposite signs that run into each other on one plane, where nothing annihilates them."""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.planes import AHEAD
from pdisl.support.errors import RunError

# In the longest error scale. From here on their own attraction dwarfs every other stress.
_TOUCHING = 1e-3


class Contact:
    """Both methods are collective."""

    def __init__(self, dislocations: Dislocations, longest_scale: float) -> None:
        self._dislocations, self._touching = dislocations, _TOUCHING * longest_scale
        self._opposed = (
            dislocations.planes.of_neighbours(dislocations.sign)[AHEAD] != dislocations.sign
        )
        self._possible = bool(dislocations.layout.maximum(self._opposed.any()))

    def check(self, time: float) -> None:
        """Raise the error that names the closest pair, if any is about to meet."""
        if not self._possible:
            return
        dislocations = self._dislocations
        planes, layout = dislocations.planes, dislocations.layout
        gaps = np.where(self._opposed, planes.gaps(dislocations.x)[AHEAD], math.inf)
        if layout.minimum(gaps.min(initial=math.inf)) > self._touching:
            return
        theirs = planes.of_neighbours(dislocations.mobility)[AHEAD]
        partners = planes.of_neighbours(dislocations.identity.astype(float))[AHEAD]
        gliding = dislocations.mobility + theirs
        touching = np.flatnonzero((gaps <= self._touching) & (gliding > 0))
        rows = np.array([gaps, dislocations.identity, partners, dislocations.x, dislocations.y])
        own = np.vstack([rows, dislocations.mobility, gliding]).T[touching].tolist()
        if not (pairs := [pair for part in layout.comm.allgather(own) for pair in part]):
            return
        gap, first, second, x, y, mobility, both = min(pairs)
        # Each that glides closes the gap at the speed 1/(2πN · gap).
        time += math.pi * dislocations.geometry.pairs * gap**2 / both
        x = (x + gap * mobility / both + 0.5) % 1 - 0.5
        raise RunError(
            f"dislocations {first:.0f} and {second:.0f}, of opposite signs, meet on the plane "
            f"y = {y:.6g} L at x = {x:.6g} L and t = {time:.6g}. To let them annihilate, set "
            "[annihilation] distance, for example to 6 (Burgers vectors)."
        )
