"""The dislocations that one rank holds, and what is measured on all of them together."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdisl.ddd.layout import SIGNS, Indices, Layout
from pdisl.ddd.planes import AHEAD, Planes
from pdisl.physics.geometry import Geometry
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Its multiples avoid each other on the circle better than those of any other angle.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class Dislocations:
    """Each array has one entry for each dislocation of this rank, in the order of `layout`."""

    geometry: Geometry
    layout: Layout
    # A number from 0 that is a dislocation's own, whichever rank holds it.
    identity: Indices
    # σ = ±1.
    sign: Array
    # Never wrapped into the box. Steps change it in place.
    x: Array
    # In L. It never changes, and all lie within less than one height of the box.
    y: Array
    # x at t = 0, or that of its source.
    start: Array
    # 1 if it glides, 0 while it is held. It may change in place between two steps.
    mobility: Array
    planes: Planes
    # Σ σ Δx of those that have died.
    past_slip: float = 0.0
    # Whether any has been born or has died. A row may then span several periods.
    renewed: bool = False

    @classmethod
    def of(cls, comm: Any, problem: Problem) -> "Dislocations":
        """Collective. Those with which the problem starts."""
        geometry = problem.scales.geometry
        layout = Layout(comm, [problem.scales.total(sign) for sign in SIGNS])
        rows = map(problem.starting_places, SIGNS, layout.owned)
        x, y = map(np.concatenate, zip(*rows, strict=True))
        positives, negatives = (np.arange(owned.start, owned.stop) for owned in layout.owned)
        identity = np.concatenate([positives, layout.totals[0] + negatives])
        sign = np.repeat(np.array(SIGNS, float), [positives.size, negatives.size])
        planes = Planes(layout, x, y, geometry.height)
        mobility = 1.0 - np.isin(identity, problem.microstructure.immobile)
        return cls(geometry, layout, identity, sign, x, y, x.copy(), mobility, planes)

    def or_stand_in(self) -> "Dislocations":
        """Collective. If there are none, one that is held, for solvers that need a size."""
        if self.layout.size:
            return self
        layout = Layout(self.layout.comm, (1, 0))
        x, y, start, mobility = np.zeros((4, layout.local_size))
        identity, sign = np.zeros(x.size, np.int64), np.ones(x.size)
        planes = Planes(layout, x, y, self.geometry.height)
        return Dislocations(self.geometry, layout, identity, sign, x, y, start, mobility, planes)

    @property
    def stress_constant(self) -> float:
        """A = μb/(2π(1−ν)), scaled. At a short distance r along its plane, one exerts A/r."""
        return 1 / (2 * math.pi * self.geometry.pairs)

    @functools.cached_property
    def plane_gap(self) -> float | None:
        """Collective at first. w, if each sign has one plane to itself and y is open; else None."""
        if self.renewed:
            return None
        layout, heights = self.layout, []
        for y in layout.rows(self.y):
            lowest = layout.minimum(y.min(initial=math.inf))
            if lowest < layout.maximum(y.max(initial=-math.inf)):
                return None
            heights.append(lowest)
        # With one sign alone, any gap will do.
        gap = abs(heights[1] - heights[0]) if all(layout.totals) else 1.0
        return gap if gap and not self.geometry.periodic_in_y else None

    def slip(self, positions: Array) -> float:
        """Σ σ Δx / N of all that ever lived, were the living at these positions."""
        living = self.layout.sum(_signed_sum(positions, self.start, self.sign))
        return (living + self.past_slip) / self.geometry.pairs

    def travel(self, before: Array) -> float:
        """Σ |Δx| / N, since they stood at `before`."""
        return self.layout.sum(np.abs(self.x - before).sum()) / self.geometry.pairs

    def amplitude(self, mode: int) -> float:
        wave, layout = np.exp(-2j * np.pi * mode * self.x).sum(), self.layout
        return math.hypot(layout.sum(wave.real), layout.sum(wave.imag)) / (layout.size / 2 or 1)

    def densities(self) -> Array:
        """1/(N · gap), for the gap from each to the next on its plane."""
        return 1 / (self.geometry.pairs * self.planes.gaps(self.x)[AHEAD])

    def irregular(self) -> Array:
        """A number of order one for each dislocation, whichever rank holds it, with no symmetry."""
        return np.cos(_GOLDEN_ANGLE * (self.identity + 1.0) ** 2)


@kernel
def _signed_sum(positions: Array, start: Array, signs: Array) -> float:
    total = 0.0
    for i in range(positions.size):
        total += (positions[i] - start[i]) * (1.0 if signs[i] > 0 else -1.0)
    return total
