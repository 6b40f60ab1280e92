"""The physical problem that either model solves."""

from dataclasses import dataclass, field

import numpy as np

from pdisl.physics.loads import AppliedStress
from pdisl.physics.microstructure import Microstructure
from pdisl.physics.profiles import Placed, Profile
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Scattered, Stacked, Start
from pdisl.support.arrays import Array


@dataclass(frozen=True)
class Problem:
    scales: Scales
    load: AppliedStress
    positive_start: Start
    negative_start: Start
    microstructure: Microstructure = field(default_factory=Microstructure)

    def start(self, sign: int) -> Start:
        return self.positive_start if sign > 0 else self.negative_start

    def profile(self, sign: int, layer: int = 0) -> Profile:
        """How one sign starts in one layer of a system that has layers."""
        start = self.start(sign)
        assert not isinstance(start, Scattered)
        return start.profiles[layer] if isinstance(start, Stacked) else start

    def starting_places(self, sign: int, owned: range) -> tuple[Array, Array]:
        """x and y of the `owned` dislocations of one sign, which are in order of y and then of x.

        Rows made from a density move apart by s: exactly above each other, a dipole would sit on an
        unstable equilibrium.
        """
        if not owned:
            return np.empty(0), np.empty(0)
        if isinstance(start := self.start(sign), Scattered):
            return start.places(owned)
        scales, count = self.scales, self.scales.count(sign)
        x, y = np.empty((2, len(owned)))
        for layer in range(owned.start // count, (owned.stop - 1) // count + 1):
            first, profile = layer * count, self.profile(sign, layer)
            inside = range(max(owned.start - first, 0), min(owned.stop - first, count))
            part = slice(first + inside.start - owned.start, first + inside.stop - owned.start)
            shift = 0.0 if isinstance(profile, Placed) else sign * scales.plane_gap / 2
            x[part] = profile.positions(count, inside) + shift
            y[part] = scales.plane_height(sign, layer)
        return x, y
