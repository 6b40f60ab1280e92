"""Who follows whom on each slip plane. A plane is all that have one y, of either sign.

Dislocations of one plane cannot pass each other, so this is found once.
"""

import math

import numpy as np

from pdisl.ddd.layout import Indices, Layout
from pdisl.parallel.routing import Route
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

BEHIND, AHEAD = 0, 1
# The columns that describe a dislocation while the planes are sorted.
_Y, _WRAPPED, _TURNS, _PLACE = range(4)


class Planes:
    """Every method is collective. A dislocation alone on its plane is its own neighbour."""

    def __init__(self, layout: Layout, x: Array, y: Array, height: float) -> None:
        self._layout, comm = layout, layout.comm
        first, count = int(layout.offsets[comm.rank]), layout.local_size
        places, periods, self.narrowest_gap = _neighbours(layout, x, y, height)
        # Whether any plane holds more than one.
        self.shared = bool(layout.maximum((places[AHEAD] != first + np.arange(count)).any()))
        elsewhere = (places < first) | (places >= first + count)
        wanted, ghosts = np.unique(places[elsewhere], return_inverse=True)
        self._route = Route(comm, layout.owners_of_places(wanted))
        self._asked = self._route.forward(wanted) - first
        places -= first
        places[elsewhere] = count + ghosts
        self._links, self._periods = places.astype(np.int32), periods.astype(np.int32)
        self._exchanges = bool(wanted.size or self._asked.size)
        self._gaps, self._nothing = np.empty((2, count)), np.empty(0)

    def gaps(self, positions: Array) -> Array:
        """The distance to the neighbour, by [BEHIND or AHEAD, i]. The next call overwrites it."""
        _measure(positions, self._ghosts(positions), self._links, self._periods, self._gaps)
        return self._gaps

    def of_neighbours(self, values: Array) -> Array:
        """The neighbours' entries of `values`, likewise."""
        return np.concatenate([values, self._ghosts(values)])[self._links]

    def in_order(self, positions: Array) -> bool:
        """Whether all are finite, and none has reached its neighbour."""
        return self._layout.minimum(float(self.gaps(positions).min(initial=1.0) > 0)) > 0

    def _ghosts(self, values: Array) -> Array:
        return self._route.back(values[self._asked]) if self._exchanges else self._nothing


@kernel
def _measure(x: Array, ghosts: Array, links: np.ndarray, periods: np.ndarray, gaps: Array) -> None:
    for side in range(2):
        for i in range(x.size):
            j = links[side, i]
            there = (x[j] if j < x.size else ghosts[j - x.size]) + periods[side, i]
            gaps[side, i] = there - x[i] if side == AHEAD else x[i] - there


def _neighbours(layout: Layout, x: Array, y: Array, height: float) -> tuple[Indices, Array, float]:
    """Their places in the global vector, the periods to add to their x, and the least gap in y."""
    comm, turns = layout.comm, np.floor(x)
    places = layout.offsets[comm.rank] + np.arange(x.size)
    route = Route.by_key(comm, y + 1j * (x - turns))
    here = route.forward(np.column_stack([y, x - turns, turns, places]))
    order = np.lexsort((here[:, _WRAPPED], here[:, _Y]))
    here = here[order]
    # Only its lowest and its highest plane can go on beyond a rank.
    firsts, lasts = _plane_ends(here[:, _Y])
    ends = comm.allgather(here[np.unique([firsts[:1], lasts[:1], firsts[-1:], lasts[-1:]])])
    own = sum(map(len, ends[: comm.rank])) + np.arange(order.size)
    here = np.vstack([*ends[: comm.rank], here, *ends[comm.rank + 1 :]])
    firsts, lasts = _plane_ends(here[:, _Y])
    answers = np.empty((order.size, 2, 2))
    for side, step, leaving, entering in ((BEHIND, -1, firsts, lasts), (AHEAD, 1, lasts, firsts)):
        links, laps = np.arange(len(here)) + step, np.zeros(len(here))
        links[leaving], laps[leaving] = entering, step
        answers[order, 0, side] = here[links[own], _PLACE]
        answers[order, 1, side] = here[own, _TURNS] - here[links[own], _TURNS] + laps[own]
    heights = here[firsts, _Y]
    narrowest = np.diff(heights, append=heights[:1] + height).min(initial=math.inf)
    linked, periods = np.ascontiguousarray(route.back(answers).transpose(1, 2, 0))
    return linked.astype(np.int64), periods, layout.minimum(narrowest)


def _plane_ends(y: Array) -> tuple[Indices, Indices]:
    """The first and the last index of each stretch of equal values."""
    firsts = np.flatnonzero(np.diff(y, prepend=np.nan) != 0)
    return firsts, np.append(firsts, y.size)[1:] - 1
