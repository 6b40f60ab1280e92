"""One long step, by sweeps that each gain an order.

The pairs within a cluster are followed in substeps. All else, the load too, is a polynomial in
time, fitted to whole sums at the step's Gauss nodes. Those sums see each path's least-squares
polynomial, not the path itself. It has the same moments, so a dipole that snaps shut within the
step still gives the others the right impulse.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from pdisl.ddd.error_scale import ROUNDING
from pdisl.ddd.halo import mean_spacing
from pdisl.ddd.multirate.clusters import Clusters, X
from pdisl.ddd.multirate.sweep import END, KEPT_ROWS, MOST_MEMBERS, new_scratch, sweep
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import log_event
from pdisl.support.arrays import Array

# The Gauss nodes of the sums after each sweep but the last. Their numbers differ, or the last two
# sweeps would agree on a load that neither resolves.
_NODES = (2, 3, 4)
# The error allowed in each sweep's substeps, over that of the long step. Theirs add up, and their
# estimate is not so far on the safe side.
_SUBSTEP_SHARES = (3.0, 0.3, 0.03, 0.01)
# The last sweep changes the result by the step size to this power.
ORDER = len(_NODES) + 1
# The widest link, in mean spacings. From 1.2 on, a random system would be one cluster.
_REACH = 0.7
# Links are narrowed until no cluster is too large, and then widen again from step to step.
_NARROWING, _WIDENING = 0.85, 1.03


class Attempt(NamedTuple):
    """The share of the step that could be followed. If it is 1, the error over that allowed."""

    reached: float
    error: float = math.inf


class Scheme:
    """Every method is collective."""

    def __init__(self, velocity: Velocity, longest_scale: float) -> None:
        self._velocity, self._dislocations = velocity, velocity.dislocations
        self._longest_scale = longest_scale
        self.strength = self._dislocations.stress_constant
        # Further off than half the height, the images screen what a pair alone would do.
        height = self._dislocations.geometry.height
        self.reach = min(_REACH * mean_spacing(self._dislocations), height / 2)
        # Pairs closer than this are linked.
        self.radius = self.reach
        self._clusters = Clusters(self._dislocations, self.reach)
        self._scratch, self._event = new_scratch(), log_event("DDDSubsteps")
        self._start, self._velocities = np.split(
            np.empty((1 + max(_NODES), self._dislocations.x.size)), [1]
        )
        # How far the last attempt would move each of this rank's dislocations.
        self.shifts = np.empty(0)
        self._link()

    def begin(self, time: float) -> None:
        """What all attempts from the present positions share."""
        self._velocity.evaluate(time, self._dislocations.x, self._start[0])
        self._link()

    def attempt(self, time: float, step: float, rtol: float, atol: float) -> Attempt:
        velocity, clusters, layout = self._velocity, self._clusters, self._dislocations.layout
        # Only pairs further apart than the radius take part in the long step's error.
        allowed = rtol * min(self.radius, self._longest_scale) + atol + ROUNDING
        table, height = clusters.table, self._dislocations.geometry.height
        kept = np.zeros((KEPT_ROWS, table.shape[1]))
        places, velocities, fit = table[X : X + 1], self._start, np.ones((1, 1))
        velocity.saw_disorder = False
        for nodes, share in zip((*_NODES, 0), _SUBSTEP_SHARES, strict=True):
            times, next_fit, projection = _rule(nodes)
            next_places = np.empty((nodes, table.shape[1]))
            self._event.begin()
            reached, change = sweep(
                table, clusters.members, clusters.starts, height, self.strength, step,
                max(share * allowed, ROUNDING), places, clusters.to_workers(velocities), fit,
                projection, next_places, kept, self._scratch,
            )  # fmt: skip
            self._event.end()
            if (reached := layout.minimum(reached)) < 1:
                return Attempt(reached)
            if nodes:
                places, velocities, fit = next_places, self._velocities[:nodes], next_fit
                for node, x in enumerate(clusters.to_owners(places)):
                    velocity.evaluate(time + times[node] * step, x, velocities[node])
                if velocity.saw_disorder:
                    return Attempt(1.0)
        self.shifts = clusters.to_owners(kept[END : END + 1])[0]
        return Attempt(1.0, layout.maximum(change) / allowed)

    def _link(self) -> None:
        self.radius = min(self.radius * _WIDENING, self.reach)
        while not self._clusters.find(self.radius, MOST_MEMBERS):
            self.radius *= _NARROWING


@functools.cache
def _rule(count: int) -> tuple[list[float], Array, Array]:
    """Gauss nodes in (0, 1), and the matrices values → coefficients and moments → values."""
    if not count:
        return [], np.empty((0, 0)), np.empty((0, 0))
    roots, weights = np.polynomial.legendre.leggauss(count)
    times = (roots + 1) / 2
    fit = np.linalg.inv(np.vander(times, increasing=True))
    return times.tolist(), fit, np.ascontiguousarray(2 * fit.T / weights[:, None])
