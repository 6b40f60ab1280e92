"""The fast sum, divided among the ranks.

Each rank builds a tree on each of its two slices, and all ranks learn the intervals and the roots'
weights of all slices. Those settle every pair of slices that are far apart. Of two slices that are
near, the wider visits the narrower: it sends its locally essential tree, fine only where they meet,
and gets back the field at that tree's points. So no rank receives much more than it holds, however
the rows have slid or clustered.
"""

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.pairs import (
    FIELD,
    POINT_ROWS,
    POSITION,
    SAME_PLANE,
    WEIGHT,
    GapConstants,
    add_pairs,
    in_order,
)
from pdisl.ddd.forces.tree import (
    CENTRE,
    CLEARANCE,
    ORDER,
    RADIUS,
    ROOT,
    Tree,
    place_nodes,
    separation,
)
from pdisl.ddd.forces.two_planes import TwoPlaneSum
from pdisl.ddd.layout import SIGNS, Indices
from pdisl.parallel.petsc import MPI
from pdisl.physics.pair_stress import plane_constants
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel, strict_kernel
from pdisl.support.simd import aligned_table

_PLANES = len(SIGNS)
# A slice's summary starts with its CENTRE and RADIUS, and ends with its root's weights.
_FIRST, _LAST, _WEIGHTS = range(2, 5)
# What each rank tells all others about its two slices.
SUMMARY_BYTES = _PLANES * (_WEIGHTS + ORDER) * np.dtype(float).itemsize
_FAR, _HOST, _VISIT, _SKIP = range(4)
# To each is added the `_route` of the message.
_TREE_TAG, _FIELD_TAG = 10, 20
# Slices whose radii differ by no more than this factor count as equally wide.
_ALIKE = 2


class FastSum(TwoPlaneSum):
    name = "fast"

    def __init__(self, dislocations: Dislocations) -> None:
        super().__init__(dislocations)
        layout = self._layout
        self._across = plane_constants(self._gap)
        self._trees = {plane: Tree(len(owned)) for plane, owned in enumerate(layout.owned) if owned}
        self._weights = layout.rows(dislocations.sign)
        self._summaries = np.zeros((self._comm.size, _PLANES, _WEIGHTS + ORDER))
        self._scratch = aligned_table(POINT_ROWS, ORDER)

    def stresses(self, positions: Array, load: float, out: Array) -> bool:
        if not self._summarise(positions):
            return False
        trees = self._trees
        requests, returning = self._exchange() if self._comm.size > 1 else ([], [])
        for tree in trees.values():
            tree.interact(tree, SAME_PLANE)
        if len(trees) == _PLANES:
            trees[0].interact(trees[1], self._across)
        MPI.Request.Waitall(requests)
        for tree, columns, fields in returning:
            tree.points[FIELD, columns] += fields
        for plane, tree in trees.items():
            tree.fields(self._layout.rows(out)[plane])
        out *= 1 / (2 * self._pairs)
        out += load
        return True

    def _summarise(self, positions: Array) -> bool:
        for plane, tree in self._trees.items():
            values, summary = (
                self._layout.rows(positions)[plane],
                self._summaries[self._comm.rank, plane],
            )
            if in_order(values):
                tree.fill(values, self._weights[plane])
                summary[:_FIRST] = tree.intervals[ROOT]
                summary[_FIRST], summary[_LAST] = values[0], values[-1]
                summary[_WEIGHTS:] = tree.points[WEIGHT, ROOT * ORDER : (ROOT + 1) * ORDER]
            else:
                summary[:] = np.nan
        if self._comm.size > 1:
            self._comm.Allgather(MPI.IN_PLACE, self._summaries)
        return _slices_in_order(self._summaries, self._layout.counts)

    def _exchange(self) -> tuple[list, list[tuple[Tree, Indices, Array]]]:
        """Deal with other ranks' slices. The fields from our own visits are still on their way."""
        comm, summaries = self._comm, self._summaries
        sending, requests, expected = [], [], []
        returning: list[tuple[Tree, Indices, Array]] = []
        for plane, tree in self._trees.items():
            roles = _roles(summaries, self._layout.counts, comm.rank, plane)
            _add_far(tree.points, summaries, roles, plane, self._across, self._scratch)
            for rank, other_plane in _slices_where(roles == _VISIT):
                columns = tree.locally_essential(*summaries[rank, other_plane, :_FIRST])
                essential = tree.points[POSITION : WEIGHT + 1].take(columns, axis=1)
                fields = np.empty(columns.size)
                tag = _route(plane, other_plane)
                sending.append(comm.Isend(essential, rank, _TREE_TAG + tag))
                requests.append(comm.Irecv(fields, rank, _FIELD_TAG + tag))
                returning.append((tree, columns, fields))
            expected += [(plane, *guest) for guest in _slices_where(roles == _HOST)]
        # All trees arrive before any work starts, so that no rank waits for a busy one.
        guests = [
            self._receive(rank, _route(other_plane, plane)) for plane, rank, other_plane in expected
        ]
        MPI.Request.Waitall(sending)
        for (plane, rank, other_plane), essential in zip(expected, guests, strict=True):
            guest = Tree(essential.shape[1])
            guest.fill(essential[POSITION], essential[WEIGHT])
            self._trees[plane].interact(guest, SAME_PLANE if plane == other_plane else self._across)
            fields = np.empty(guest.count)
            guest.fields(fields)
            requests.append(comm.Isend(fields, rank, _FIELD_TAG + _route(other_plane, plane)))
        return requests, returning

    def _receive(self, rank: int, tag: int) -> Array:
        status = MPI.Status()
        self._comm.Probe(rank, _TREE_TAG + tag, status)
        essential = np.empty((2, status.Get_count(MPI.DOUBLE) // 2))
        self._comm.Recv(essential, rank, _TREE_TAG + tag)
        return essential


def _route(guest_plane: int, host_plane: int) -> int:
    return _PLANES * guest_plane + host_plane


def _slices_where(chosen: np.ndarray) -> list[tuple[int, int]]:
    return [(int(rank), int(plane)) for rank, plane in np.argwhere(chosen)]


@kernel
def _slices_in_order(summaries: Array, counts: Indices) -> bool:
    for plane in range(_PLANES):
        lowest, reached = np.inf, -np.inf
        for rank in range(counts.shape[1]):
            if counts[plane, rank]:
                if not summaries[rank, plane, _FIRST] > reached:
                    return False
                lowest = min(lowest, summaries[rank, plane, _FIRST])
                reached = summaries[rank, plane, _LAST]
        if not reached - lowest < 1:
            return False
    return True


@strict_kernel
def _roles(summaries: Array, counts: Indices, own_rank: int, own_plane: int) -> Indices:
    """What one slice does about each other one. Both of a pair come to matching answers."""
    roles = np.empty((counts.shape[1], _PLANES), np.int64)
    centre, radius = summaries[own_rank, own_plane, CENTRE], summaries[own_rank, own_plane, RADIUS]
    for rank in range(counts.shape[1]):
        for plane in range(_PLANES):
            other_centre, other_radius = (
                summaries[rank, plane, CENTRE],
                summaries[rank, plane, RADIUS],
            )
            wider = max(radius, other_radius)
            if rank == own_rank or not counts[plane, rank]:
                roles[rank, plane] = _SKIP
            elif separation(centre, radius, other_centre, other_radius) >= CLEARANCE * wider:
                roles[rank, plane] = _FAR
            elif wider > _ALIKE * min(radius, other_radius):
                roles[rank, plane] = _HOST if radius < other_radius else _VISIT
            else:
                # Among equals the positives are the hosts, which gives every rank the same work.
                roles[rank, plane] = _HOST if (own_plane, own_rank) < (plane, rank) else _VISIT
    return roles


@kernel
def _add_far(
    points: Array,
    summaries: Array,
    roles: Indices,
    own_plane: int,
    across: GapConstants,
    scratch: Array,
) -> None:
    root = ROOT * ORDER, (ROOT + 1) * ORDER
    for rank in range(roles.shape[0]):
        for plane in range(_PLANES):
            if roles[rank, plane] == _FAR:
                place_nodes(
                    scratch, 0, summaries[rank, plane, CENTRE], summaries[rank, plane, RADIUS]
                )
                for k in range(ORDER):
                    scratch[WEIGHT, k] = summaries[rank, plane, _WEIGHTS + k]
                constants = SAME_PLANE if plane == own_plane else across
                add_pairs(points, root, scratch, (0, ORDER), constants, 1.0)
