"""Which rank holds which dislocation."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdisl.parallel.partition import share
from pdisl.parallel.petsc import MPI
from pdisl.support.arrays import Array

Indices = NDArray[np.int64]


# Of the two rows.
SIGNS = (1, -1)


class Layout:
    """Each rank holds a slice of the row of positives, and then one of the row of negatives.

    A row is in order of y, and on one plane of x. The ranks that get one more are the first for
    the positives and the last for the negatives, so that they differ by at most one.
    """

    def __init__(self, comm: Any, totals: Sequence[int]) -> None:
        self.comm = comm
        self.totals = tuple(totals)
        self.size = sum(totals)
        # Both are indexed by [row, rank].
        self.counts = np.array(
            [[len(share(total, comm.size, rank)) for rank in range(comm.size)] for total in totals]
        )
        self.counts[1::2] = self.counts[1::2, ::-1]
        self.starts = np.cumsum(self.counts, axis=1) - self.counts
        starts, counts = self.starts[:, comm.rank].tolist(), self.counts[:, comm.rank].tolist()
        self.owned = [range(at, at + count) for at, count in zip(starts, counts, strict=True)]
        # Where each row's slice starts in this rank's values, and where the last one ends.
        self.bounds = np.cumsum([0, *counts])
        self._slices = [slice(*ends) for ends in itertools.pairwise(self.bounds.tolist())]
        self.local_size = sum(counts)
        self.sizes = self.counts.sum(axis=0)
        self.offsets = np.cumsum(self.sizes) - self.sizes

    def rows(self, values: np.ndarray) -> list[np.ndarray]:
        """Views of this rank's values, one for each row."""
        return [values[part] for part in self._slices]

    def owners(self, row: int, indices: Indices) -> Indices:
        return np.searchsorted(self.starts[row] + self.counts[row], indices, "right")

    def places(self, row: int, indices: Indices) -> Indices:
        """Where these dislocations of one row stand in the global vector."""
        shifts = self.offsets + self.counts[:row].sum(axis=0) - self.starts[row]
        return indices + shifts[self.owners(row, indices)]

    def owners_of_places(self, places: Indices) -> Indices:
        return np.searchsorted(self.offsets + self.sizes, places, "right")

    def sum(self, value: float) -> float:
        return self._reduce(value, MPI.SUM)

    def mean(self, values: Array) -> float:
        return self.sum(np.add.reduce(values)) / self.size

    def minimum(self, value: float) -> float:
        return self._reduce(value, MPI.MIN)

    def maximum(self, value: float) -> float:
        return self._reduce(value, MPI.MAX)

    def gather(self, values: Array) -> Array:
        """All ranks' values, in the order of the global vector. On one rank they are no copy."""
        if self.comm.size == 1:
            return values
        everyone = np.empty(self.size)
        self.comm.Allgatherv(values, [everyone, (self.sizes.tolist(), None), MPI.DOUBLE])
        return everyone

    def _reduce(self, value: float, operation: Any) -> float:
        if self.comm.size == 1:
            return float(value)
        buffer = np.array([value], dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, buffer, operation)
        return buffer.item()
