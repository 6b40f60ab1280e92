"""Encounters from which a run cannot go on, and which would otherwise only slow it to a crawl."""

import itertools
import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.planes import AHEAD
from pdisl.physics.profiles import wrap
from pdisl.support.arrays import Array
from pdisl.support.errors import DeadEndError

# In the longest error scale. From here on their own attraction dwarfs every other stress.
_TOUCHING = 1e-3
# Times the root of the longest error scale. In a narrower dipole, the rounding of x makes a stress
# that drowns those of the others.
_NARROWEST_DIPOLE = 1e-10


class Contact:
    """Every method is collective."""

    def __init__(self, dislocations: Dislocations, scale: ErrorScale, annihilates: bool) -> None:
        self._dislocations, self._scale = dislocations, scale
        planes, sign = dislocations.planes, dislocations.sign
        self._opposed = planes.of_neighbours(sign)[AHEAD] != sign
        self._may_meet = not annihilates and dislocations.layout.maximum(self._opposed.any())
        self._touching = _TOUCHING * scale.longest
        self._narrowest = _NARROWEST_DIPOLE * math.sqrt(scale.longest)
        self._may_bind = planes.narrowest_gap < self._narrowest and not dislocations.plane_gap

    def check(self, time: float) -> None:
        """Raise the error that names the closest such pair, if there is one."""
        if self._may_meet:
            self._check_meeting(time)
        if self._may_bind:
            self._check_binding(time)

    def _check_meeting(self, time: float) -> None:
        """Of opposite signs on one plane."""
        dislocations, touching = self._dislocations, self._touching
        planes, mobility = dislocations.planes, dislocations.mobility
        gaps = np.where(self._opposed, planes.gaps(dislocations.x)[AHEAD], math.inf)
        if dislocations.layout.minimum(gaps.min(initial=math.inf)) > touching:
            return
        gliding = mobility + planes.of_neighbours(mobility)[AHEAD]
        partners = planes.of_neighbours(dislocations.identity.astype(float))[AHEAD]
        if pairs := self._gather(
            (gaps <= touching) & (gliding > 0), gaps, partners, gliding, mobility
        ):
            gap, second, both, behind, first, x, y = pairs[0]
            # Each that glides closes the gap at the speed 1/(2πN · gap).
            time += math.pi * dislocations.geometry.pairs * gap**2 / both
            raise DeadEndError(
                f"dislocations {first:.0f} and {second:.0f}, of opposite signs, meet on the plane "
                f"y = {y:.6g} L at x = {wrap(x + gap * behind / both):.6g} L and "
                f"t = {time:.6g}. To let them annihilate, set [annihilation] distance (6 b, say)"
            )

    def _check_binding(self, time: float) -> None:
        """Of two whose planes are all but the same."""
        dislocations, scale = self._dislocations, self._scale
        scale.update(dislocations.x)
        close = self._gather(scale.values < self._touching, dislocations.y)
        for (y, first, x, _), (next_y, second, next_x, _) in itertools.pairwise(close):
            offset = wrap(next_x - x)
            if 0 < next_y - y < self._narrowest and abs(offset) < self._touching:
                x += offset / 2
                raise DeadEndError(
                    f"dislocations {first:.0f} and {second:.0f} meet at x = {wrap(x):.6g} L, "
                    f"y = {y:.6g} L and t = {time:.6g}, on planes only {next_y - y:.2g} L apart. "
                    "If they are meant to share a plane, give them exactly the same y"
                )

    def _gather(self, chosen: np.ndarray, *columns: Array) -> list[list[float]]:
        """These columns, the identity, x and y of the chosen of all ranks, in rising order."""
        dislocations = self._dislocations
        table = np.column_stack([*columns, dislocations.identity, dislocations.x, dislocations.y])
        parts = dislocations.layout.comm.allgather(table[chosen].tolist())
        return sorted(row for part in parts for row in part)
