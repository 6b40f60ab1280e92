"""The load τ_f s at which the two rows of a subcell start to slide past each other."""

import numpy as np

from pdisl.analysis.subcell.cell import Subcell
from pdisl.analysis.subcell.motion import SMALLEST_STRESS, rest_state, settle
from pdisl.arrays import Array
from pdisl.physics.flow_stress import exact_strength, published_flow_stress

# The paper's criterion for sliding: (v⁺ − v⁻)/τ, averaged over time.
_SLIDING_RATIO = 1e-3
# How far past the end of a branch the load goes, to see whether another branch catches the rows.
_OVERSHOOT = 1e-5


def flow_stress(cell: Subcell) -> float:
    """The load at which the stable locked state, followed up from zero load, ceases to exist.

    Where a branch ends the dislocations may only rearrange, as when a dipole flips over. The
    search then goes on along the branch on which they come to rest.
    """
    if upper_bound(cell) < SMALLEST_STRESS:
        return 0.0
    positions, load = rest_state(cell), 0.0
    while True:
        positions, end = _end_of_branch(cell, positions, load)
        load = end * (1 + _OVERSHOOT) + SMALLEST_STRESS
        positions, locked = settle(cell, positions, load)
        if not locked:
            return end if end > SMALLEST_STRESS else 0.0


def ramp_flow_stress(cell: Subcell) -> float:
    """The paper's protocol: raise the load until v⁺ − v⁻ reaches 10⁻³ τ on average.

    It uses only the dynamics. After a step that slides, the ramp goes on from the last load that
    held, with steps a quarter as large.
    """
    step = upper_bound(cell) / 32
    if step < SMALLEST_STRESS:
        return 0.0
    positions, load = cell.start(), 0.0
    positions = cell.evolve(positions, 0.0, np.array([0, 1e4 * cell.period**2]))[-1]
    while step > max(1e-5 * load, SMALLEST_STRESS):
        held = _hold(cell, positions, load + step)
        if held is None:
            step /= 4
        else:
            positions, load = held, load + step
    return load


def formula_flow_stress(cell: Subcell) -> float:
    """The paper's (1 − |g|)² f(u), with its fit for f."""
    density, fraction = np.array([float(cell.density)]), np.array([cell.gnd_fraction])
    return float(published_flow_stress(density, fraction, False)[0])


def upper_bound(cell: Subcell) -> float:
    """The paper's maximum of the binding stress over all positions.

    It is reached with each row gathered at one point, so it is a dipole's f at the same period.
    """
    return cell.count / 2 * exact_strength(2 / cell.period) if cell.has_both_signs else 0.0


def _end_of_branch(cell: Subcell, positions: Array, load: float) -> tuple[Array, float]:
    """Continuation in the load. Short reaches keep it from hopping onto another branch."""
    step = upper_bound(cell) / 32
    while step > max(1e-9 * load, SMALLEST_STRESS / 1000):
        moved = cell.locked_state(positions, load + step, reach=0.1 * max(1, cell.period / 50))
        if moved is None:
            step /= 4
        else:
            positions, load, step = moved, load + step, step * 1.5
    return positions, load


def _hold(cell: Subcell, positions: Array, load: float) -> Array | None:
    """The state after a long time under `load`, or None if the rows slide."""
    distance = 2 * cell.period
    target = cell.separation(positions) + distance
    elapsed, span = 0.0, distance / (2 * load)
    while elapsed < distance / (_SLIDING_RATIO * load):
        positions = cell.evolve(positions, load, np.array([0, span]))[-1]
        if cell.separation(positions) >= target:
            return None
        elapsed += span
        span = elapsed / 2
    return positions
