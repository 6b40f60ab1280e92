"""Walls and obstacles, in the order in which the dislocations of each plane meet them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdisl.ddd.layout import Indices
from pdisl.physics.microstructure import Microstructure
from pdisl.support.arrays import Array

NO_WALL = -1


class Bounds(NamedTuple):
    """The barriers on either side of each point, by [BEHIND or AHEAD, i]."""

    # Not wrapped, and infinitely far on a plane that has no barrier.
    face: Array
    strength: Array
    wall: Indices


class Barriers:
    """A plane's barriers are numbered along x, and on through the periodic images.

    The *stretch* of a point is the number of the barrier ahead of it. It tells on which side of an
    obstacle a dislocation is when it stands exactly at it.
    """

    def __init__(self, microstructure: Microstructure) -> None:
        walls, obstacles = microstructure.walls, microstructure.obstacles
        self.walls = np.array(walls.x if walls else (), float)
        half = walls.thickness / 2 if walls else 0.0
        x, y, strength = np.empty((3, 0))
        if obstacles:
            exposed = (abs(wrapped(obstacles.x[:, None] - self.walls)) > half).all(axis=1)
            x, y, strength = (
                part[exposed] for part in (obstacles.x, obstacles.y, obstacles.strength)
            )
        # Each plane with obstacles has a list of its own. The last list serves all others.
        self._planes = np.append(np.unique(y), math.inf)
        lists = np.arange(self._planes.size)
        wall_lists, wall = (part.ravel() for part in np.meshgrid(lists, np.arange(self.walls.size)))
        parts: list[tuple[ArrayLike, ...]] = [
            (self._lists(y), x, 0.0, strength, NO_WALL),
            (wall_lists, self.walls[wall], half, math.inf, wall),
        ]
        if not walls:
            parts.append((lists[-1:], 0.0, -math.inf, math.inf, NO_WALL))
        table = np.hstack([np.broadcast_arrays(*part) for part in parts]).astype(float)
        owner, self._middle, self._half, self._strength, wall = table[:, np.lexsort(table[1::-1])]
        self._keys, self._wall = owner + 1j * self._middle, wall.astype(np.int64)
        self._counts = np.bincount(owner.astype(np.int64))
        self._firsts = np.cumsum(self._counts) - self._counts

    def stretches(self, x: Array, y: Array, heading: Array) -> Indices:
        """A point in the very middle of a barrier has it in the direction of its `heading`."""
        lists, turns = self._lists(y), np.floor(x + 0.5)
        keys = lists + 1j * (x - turns)
        before, after = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        within = np.where(heading > 0, before, after) - self._firsts[lists]
        return within + turns.astype(np.int64) * self._counts[lists]

    def around(self, y: Array, stretch: Indices) -> Bounds:
        lists = self._lists(y)
        turns, within = np.divmod(stretch + np.array([[-1], [0]]), self._counts[lists])
        rows = self._firsts[lists] + within
        faces = self._middle[rows] + np.array([[1.0], [-1.0]]) * self._half[rows] + turns
        return Bounds(faces, self._strength[rows], self._wall[rows])

    def to_next_wall(self, x: Array) -> Array:
        """The distance to the middle of the first wall ahead."""
        if not self.walls.size:
            return np.full(x.size, math.inf)
        x = wrapped(x)
        return np.append(self.walls, self.walls[0] + 1)[np.searchsorted(self.walls, x)] - x

    def _lists(self, y: Array) -> Indices:
        found = np.searchsorted(self._planes, y)
        return np.where(self._planes[found] == y, found, self._planes.size - 1)


def wrapped(x: Array) -> Array:
    return x - np.floor(x + 0.5)
