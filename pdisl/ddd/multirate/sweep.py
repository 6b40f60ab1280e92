"""One sweep: every cluster glides through the long step, driven by the last guess of all others."""

import math

import numpy as np

from pdisl.ddd.layout import Indices
from pdisl.ddd.multirate.clusters import MOBILITY, SIGN, X, Y
from pdisl.ddd.multirate.substeps import (
    DRIVE,
    GAP_SQUARED,
    MEMBER_ROWS,
    MOBILE,
    MOMENT,
    OFFSET,
    RATE,
    SHIFT,
    STRENGTH,
    TERMS,
    TRIAL,
    follow,
    pair_rates,
)
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import borrowed

# A substep costs this squared or more, and the fastest member sets it for all.
MOST_MEMBERS = 40
# The rows that one sweep leaves for the next: the shift, the part of it that is due to the drive
# alone, and a cluster's first substep.
END, _IMPULSE, _FIRST_SUBSTEP = range(3)
KEPT_ROWS = 3


def new_scratch() -> tuple[Array, Array, Array]:
    """Room for the members, the pairs and the matrix of one cluster."""
    most = MOST_MEMBERS
    return np.zeros((MEMBER_ROWS, most)), np.empty((3, most**2 // 2)), np.empty((most, most))


@kernel
def sweep(
    table: Array,
    order: Indices,
    starts: Indices,
    height: float,
    strength: float,
    step: float,
    allowed: float,
    places: Array,
    velocities: Array,
    fit: Array,
    projection: Array,
    next_places: Array,
    kept: Array,
    scratch: tuple[Array, Array, Array],
) -> tuple[float, float]:
    """From the whole `velocities` at the `places`, by [node, i], find the `next_places`.

    Returns the share of the step that all could follow, and how far the result has changed since
    the last sweep.
    """
    members, pairs, matrix = borrowed(scratch[0]), borrowed(scratch[1]), borrowed(scratch[2])
    nodes, reached, change = fit.shape[0], 1.0, 0.0
    for cluster in range(starts.size - 1):
        first, count = starts[cluster], starts[cluster + 1] - starts[cluster]
        pair = 0
        for a in range(count):
            i = order[first + a]
            members[MOBILE, a] = table[MOBILITY, i]
            for k in range(TERMS):
                members[DRIVE + k, a] = 0.0
            for b in range(a):
                j = order[first + b]
                z, w = table[X, i] - table[X, j], table[Y, i] - table[Y, j]
                if height < math.inf:
                    w -= height * np.rint(w / height)
                pairs[OFFSET, pair], pairs[GAP_SQUARED, pair] = z - np.rint(z), w * w
                pairs[STRENGTH, pair] = step * strength * table[SIGN, i] * table[SIGN, j]
                pair += 1
        for node in range(nodes):
            for a in range(count):
                i = order[first + a]
                members[TRIAL, a] = places[node, i] - table[X, i]
            pair_rates(members, pairs, count)
            for a in range(count):
                rest = step * velocities[node, order[first + a]] - members[RATE, a]
                for k in range(nodes):
                    members[DRIVE + k, a] += fit[k, node] * rest * members[MOBILE, a]
        if count == 1:
            members[SHIFT, 0] = _impulse(members, 0)
            for k in range(TERMS):
                moment = 0.0
                for n in range(TERMS):
                    moment += members[DRIVE + n, 0] * (1 / ((n + 1) * (n + k + 2)))
                members[MOMENT + k, 0] = moment
        else:
            i = order[first]
            size = kept[_FIRST_SUBSTEP, i] or 1.0
            time, kept[_FIRST_SUBSTEP, i] = follow(members, pairs, matrix, count, allowed, size)
            reached = min(reached, time)
        for a in range(count):
            i, shift, impulse = order[first + a], members[SHIFT, a], _impulse(members, a)
            # A stiff dipole feels less than the impulse, and one that just collapses magnifies it.
            moved = min(abs(shift - kept[END, i]), abs(impulse - kept[_IMPULSE, i]))
            change = max(change, moved if abs(shift) < math.inf else math.inf)
            kept[END, i], kept[_IMPULSE, i] = shift, impulse
            for node in range(projection.shape[0]):
                shift = 0.0
                for k in range(projection.shape[0]):
                    shift += projection[node, k] * members[MOMENT + k, a]
                next_places[node, i] = table[X, i] + shift
    return reached, change


@kernel
def _impulse(members: Array, a: int) -> float:
    total = 0.0
    for k in range(TERMS):
        total += members[DRIVE + k, a] * (1 / (k + 1))
    return total
