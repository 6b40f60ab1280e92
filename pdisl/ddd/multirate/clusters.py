"""Clusters: dislocations that are linked by chains of close pairs, on whichever ranks they are."""

import math

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.halo import Halo
from pdisl.ddd.layout import Indices
from pdisl.parallel.routing import Route
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The rows of `Clusters.table`.
X, Y, SIGN, MOBILITY = range(4)
# Odd, and without a pattern in its bits, so that the rows of cells spread over the hash table.
_ROW_STRIDE = 0x9E3779B1


class Clusters:
    """Each cluster is worked on by the rank of its first member. Every method is collective.

    `table` describes the dislocations that this rank works on. Cluster k consists of its columns
    `members[starts[k] : starts[k + 1]]`. A dislocation that is close to none is a cluster too.
    """

    def __init__(self, dislocations: Dislocations, reach: float) -> None:
        self._dislocations, self._layout = dislocations, dislocations.layout
        self._halo = Halo(dislocations, reach)
        self._alone = self._layout.comm.size == 1
        self._places = self._layout.offsets[self._layout.comm.rank] + np.arange(dislocations.x.size)
        self._own = np.array([dislocations.x, dislocations.y, dislocations.sign, dislocations.x])
        self._route: Route | None = None
        self.table = self._own
        self.members = self.starts = self._places

    def find(self, radius: float, most: int) -> bool:
        """Link all pairs within `radius`. False if a cluster would have more than `most`."""
        dislocations, halo, layout = self._dislocations, self._halo, self._layout
        roots = _link(
            halo.extend(dislocations.x), halo.y, dislocations.geometry.height, radius, most
        )
        if layout.maximum(roots.size != halo.y.size):
            return False
        self._own[X], self._own[MOBILITY] = dislocations.x, dislocations.mobility
        if not self._alone:
            firsts = self._first_members(roots)
            self._route = Route(layout.comm, layout.owners_of_places(firsts))
            roots = self._route.forward(firsts) - layout.offsets[layout.comm.rank]
            if layout.maximum(np.bincount(roots).max(initial=0)) > most:
                return False
            self.table = self.to_workers(self._own)
        self.members, self.starts = _group(roots, self._places.size)
        return True

    def to_workers(self, rows: Array) -> Array:
        """From a column for each of this rank's own dislocations, one for each of `table`."""
        return np.ascontiguousarray(self._route.forward(rows.T).T) if self._route else rows

    def to_owners(self, rows: Array) -> Array:
        return np.ascontiguousarray(self._route.back(rows.T).T) if self._route else rows

    def _first_members(self, roots: Indices) -> Indices:
        """For each own dislocation, the lowest place in the global vector of all in its cluster."""
        firsts = self._places
        while True:
            known = self._halo.extend(firsts)
            lowest = _lowest_of_each(roots, known)[: firsts.size]
            # The copies' entries are those of their owners, so all agree once nothing changes.
            if not self._layout.maximum((lowest != firsts).any()):
                return firsts
            firsts = lowest


@kernel
def _link(x: Array, y: Array, height: float, radius: float, most: int) -> Indices:
    """The first member of each one's cluster, by union-find; empty if any has more than `most`.

    Cells are two radii wide, so that four of them hold all neighbours. A hash table keeps them.
    """
    periodic = height < math.inf
    columns = max(int(0.5 / radius), 1)
    rows = max(int(0.5 * height / radius), 1) if periodic else 0
    per_height = 1 / height if periodic else 0.5 / radius
    period = height if periodic else 0.0
    mask = 1
    while mask < 4 * x.size:
        mask = 2 * mask + 1
    last, earlier = np.full(mask + 1, -1, np.int32), np.empty(x.size, np.int32)
    roots, sizes = np.arange(x.size), np.ones(x.size, np.int32)
    for i in range(x.size):
        column, next_column = _cells((x[i] - np.floor(x[i])) * columns, columns)
        up = y[i] * per_height
        row, next_row = _cells((up - np.floor(up)) * rows if periodic else up, rows)
        for corner in range(4):
            cell = (next_row if corner & 2 else row) * _ROW_STRIDE
            j = last[(cell + (next_column if corner & 1 else column)) & mask]
            while j >= 0:
                z, w = x[i] - x[j], y[i] - y[j]
                z, w = z - np.rint(z), w - period * np.rint(w * per_height)
                if z * z + w * w < radius * radius:
                    one, other = i, np.int64(j)
                    while roots[one] != one:
                        one = roots[one]
                    while roots[other] != other:
                        other = roots[other]
                    if one != other:
                        first, second = min(one, other), max(one, other)
                        roots[second] = first
                        sizes[first] += sizes[second]
                        if sizes[first] > most:
                            return roots[:0]
                j = earlier[j]
        own = (row * _ROW_STRIDE + column) & mask
        earlier[i], last[own] = last[own], i
    for i in range(x.size):
        roots[i] = roots[roots[i]]
    return roots


@kernel
def _cells(place: float, count: int) -> tuple[int, int]:
    """The cell of a place and the nearer one beside it, on a ring of `count` or, at 0, a line."""
    cell = min(int(np.floor(place)), count - 1) if count else int(np.floor(place))
    beside = cell + 1 if place - cell > 0.5 else cell - 1
    if count:
        beside = 0 if beside == count else count - 1 if beside < 0 else beside
    return cell, beside


@kernel
def _lowest_of_each(roots: Indices, values: Indices) -> Indices:
    lowest = values.copy()
    for i in range(roots.size):
        lowest[roots[i]] = min(lowest[roots[i]], values[i])
    for i in range(roots.size):
        lowest[i] = lowest[roots[i]]
    return lowest


@kernel
def _group(labels: Indices, kinds: int) -> tuple[Indices, Indices]:
    """The indices in order of their labels, and where those of each label that occurs start."""
    places, starts = np.zeros(kinds, np.int64), np.zeros(kinds + 1, np.int64)
    for label in labels:
        places[label] += 1
    groups = 0
    for label in range(kinds):
        count, places[label] = places[label], starts[groups]
        starts[groups + 1] = starts[groups] + count
        groups += count > 0
    members = np.empty(labels.size, np.int64)
    for i in range(labels.size):
        members[places[labels[i]]] = i
        places[labels[i]] += 1
    return members, starts[: groups + 1]
