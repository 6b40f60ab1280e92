"""Exact pile-ups against walls, in scaled units. Distances count from a wall's face."""

import math

import numpy as np

from pdisl.support.arrays import Array


def pile_up_length(stress: float, content: float = 2.0) -> float:
    """ℓ of one sign pressed against one wall. `content` is ∫ρ dx, their count over N."""
    return 2 / math.pi * math.atan2(content / 2, abs(stress))


def pile_up_density(distance: Array, stress: float, content: float = 2.0) -> Array:
    """ρ of that pile-up in the continuum; zero outside 0 < distance < ℓ."""
    length = pile_up_length(stress, content)
    inside = (distance > 0) & (distance < length)
    within = np.where(inside, distance, length / 2)
    shape = np.sqrt(np.sin(np.pi * (length - within)) / np.sin(np.pi * within))
    return np.where(inside, math.hypot(content, 2 * stress) * shape, 0.0)


def double_pile_up_density(x: Array, stress: float, width: float) -> Array:
    """ρ⁺ − ρ⁻ once a weak source at x = 0 has relieved the stress between faces at ±width/2."""
    room = math.sin(math.pi * width / 2) ** 2 - np.sin(np.pi * x) ** 2
    inside = (abs(x) < width / 2) & (room > 0)
    return np.where(inside, 2 * stress * np.sin(np.pi * x) / np.sqrt(np.where(inside, room, 1)), 0)


def double_pile_up_slip(stress: float, width: float) -> float:
    """The slip of that double pile-up."""
    return -2 * stress / math.pi * math.log(math.cos(math.pi * width / 2))
