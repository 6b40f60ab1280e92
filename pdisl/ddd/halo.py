"""Copies of the other ranks' dislocations that may come near this rank's own.

No dislocation changes its y, so who they are is found once.
"""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.parallel.routing import Route
from pdisl.support.arrays import Array


def mean_spacing(dislocations: Dislocations) -> float:
    """Collective. Were they spread evenly over the box, over their range of y, or along a plane."""
    layout, y, height = dislocations.layout, dislocations.y, dislocations.geometry.height
    if height == math.inf:
        top = layout.maximum(y.max(initial=-math.inf))
        height = max(top - layout.minimum(y.min(initial=math.inf)), 0.0)
    count = max(layout.size, 1)
    return max(math.sqrt(height / count), 1 / count)


class Halo:
    """Holds every dislocation whose y is within `reach` of one of ours. Methods are collective."""

    def __init__(self, dislocations: Dislocations, reach: float) -> None:
        layout, y, height = dislocations.layout, dislocations.y, dislocations.geometry.height
        comm = layout.comm
        self._route = None
        if comm.size > 1:
            own = [(row.min() - reach, row.max() + reach) for row in layout.rows(y) if row.size]
            order = np.argsort(y, kind="stable")
            wanted = [
                order[_inside(y[order], [] if rank == comm.rank else spans, height)]
                for rank, spans in enumerate(comm.allgather(own))
            ]
            self._sent = np.concatenate(wanted)
            self._route = Route(comm, np.repeat(np.arange(comm.size), list(map(len, wanted))))
        self.y = self.extend(y)

    def extend(self, values: np.ndarray) -> np.ndarray:
        """This rank's values, and after them those of the copies. On one rank they are no copy."""
        if self._route is None:
            return values
        return np.concatenate([values, self._route.forward(values[self._sent])])


def _inside(rising: Array, spans: list[tuple[float, float]], height: float) -> np.ndarray:
    """The indices of the values that lie in any of the spans, or in a periodic image of one."""
    shifts = (-height, 0.0, height) if height < math.inf else (0.0,)
    parts = [
        np.arange(np.searchsorted(rising, low + by), np.searchsorted(rising, high + by, "right"))
        for low, high in spans
        for by in shifts
    ]
    return np.unique(np.concatenate([np.empty(0, np.int64), *parts]))
