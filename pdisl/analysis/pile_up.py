"""Whether a run is a single pile-up, and the exact solution at which it should come to rest."""

from dataclasses import dataclass

import numpy as np

from pdisl.analysis.densities import cell_densities
from pdisl.analysis.dislocations import dislocation_table, y_range
from pdisl.physics.loads import Constant
from pdisl.physics.pile_ups import pile_up_density, pile_up_length
from pdisl.results import Results
from pdisl.support.arrays import Array
from pdisl.support.schema import cell_centres


@dataclass(frozen=True)
class PileUp:
    """`count` dislocations, pressed by `stress` along `direction` (±1) on the `face` of a wall."""

    face: float
    direction: int
    stress: float
    count: int

    @property
    def length(self) -> float:
        return pile_up_length(self.stress)

    @property
    def force(self) -> float:
        return self.direction * self.count * abs(self.stress)

    def distance(self, x: Array) -> Array:
        """Back from the face, and round the box if need be."""
        return np.mod(self.direction * (self.face - x), 1.0)

    def density(self, x: Array) -> Array:
        return pile_up_density(self.distance(x), self.stress)


def pile_up_of(results: Results) -> PileUp | None:
    """None unless one sign on one plane has room to pile up at one wall, undisturbed."""
    problem = results.run.problem()
    scales, parts, load = problem.scales, problem.microstructure, problem.load
    if (
        parts.walls is None
        or (parts.obstacles or parts.sources or parts.immobile.size or load.ripple)
        or not (isinstance(load.history, Constant) and load.history.value)
        or (scales.positives > 0) == (scales.negatives > 0)
        or (scales.layers > 1 or scales.height)
        or (scales.spacing is None and np.ptp(y_range(results)))
    ):
        return None
    stress, count = load.history.value, scales.positives + scales.negatives
    direction = 1 if (stress > 0) == (scales.positives > 0) else -1
    faces = np.array(parts.walls.x) - direction * parts.walls.thickness / 2
    ahead = np.unique(((direction * (faces - _occupied(results)[:, None])) % 1).argmin(axis=1))
    if ahead.size > 1:
        return None
    found = PileUp(float(faces[ahead[0]]), direction, stress, count)
    room = found.distance(np.delete(faces, ahead)).min(initial=1.0) - parts.walls.thickness
    return found if found.length < room else None


def _occupied(results: Results) -> Array:
    """Where there are dislocations at the start."""
    if "ddd" in results.models:
        return dislocation_table(results, 0)["x"]
    run = results.run
    total = sum(cell_densities(results.continuum, 0, run.scales.pairs, run.continuum.cells))
    return cell_centres(run.continuum.cells)[total > 1e-6]
