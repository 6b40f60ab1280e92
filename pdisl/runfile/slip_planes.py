"""Heights as users give them, turned into slip planes: one y a plane, equal to the last bit."""

import math

import numpy as np

from pdisl.physics.problem import Problem
from pdisl.physics.scales import Scales
from pdisl.physics.starts import drawn_heights
from pdisl.support.arrays import Array

# Heights closer than this, in L, differ only by the rounding of their units.
_SAME_PLANE = 1e-13


def on_planes(y: Array, known: Array, height: float) -> Array:
    """The same places within one `height` of the `known` planes, which are sorted and stay."""
    if not y.size:
        return y
    lowest = known[0] if known.size else y.min()
    everything = np.concatenate([known, y])
    if np.ptp(everything) > height - _SAME_PLANE:
        y = y - height * np.floor((y - lowest + _SAME_PLANE) / height)
        everything = np.concatenate([known, y])
    order = np.argsort(everything, kind="stable")
    plane = np.empty(order.size, np.int64)
    plane[order] = np.cumsum(np.diff(everything[order], prepend=-math.inf) > _SAME_PLANE) - 1
    first_on_plane = np.unique(plane, return_index=True)[1]
    return everything[first_on_plane[plane[known.size :]]]


def planes_of(problem: Problem) -> Array:
    """In order: those of the layers, or else `system.planes` and those that hold a dislocation."""
    scales = problem.scales
    if scales.spacing is not None:
        layers = range(scales.layers)
        return np.array([scales.plane_height(sign, layer) for layer in layers for sign in (1, -1)])
    heights = [problem.starting_places(sign, range(scales.total(sign)))[1] for sign in (1, -1)]
    return np.unique(np.concatenate([*heights, offered_planes(scales)]))


def offered_planes(scales: Scales) -> Array:
    """Those of `system.planes`."""
    count = scales.planes or 0
    return drawn_heights((np.arange(count) + 0.5) / max(count, 1), scales.extent, scales.planes)
