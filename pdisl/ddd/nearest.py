"""The nearest neighbours of points in the periodic box."""

import math

import numpy as np

from pdisl.ddd.layout import Indices
from pdisl.support.arrays import Array


def nearest(
    x: Array, y: Array, height: float, count: int, most: int, reach: float
) -> tuple[Array, Indices]:
    """Distances and indices, for the first `count` points, of the `most` nearest with itself first.

    Where there are fewer within `reach`, the remaining distances are infinite.
    """
    # Many runs do without it, and it takes a while to import.
    from scipy.spatial import KDTree

    if not count:
        return np.empty((0, most)), np.empty((0, most), np.int64)
    # To the tree, a period of zero is none.
    periods, points = np.array([1.0, height if height < math.inf else 0.0]), np.column_stack([x, y])
    # Twice, since the remainder of a tiny negative number rounds to the period itself.
    for _ in range(2):
        np.mod(points, periods, out=points, where=periods > 0)
    tree = KDTree(points, boxsize=periods, balanced_tree=False, compact_nodes=False)
    return tree.query(points[:count], most, distance_upper_bound=reach)
