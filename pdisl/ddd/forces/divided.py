"""How the ranks divide a direct sum: each gathers all positions and takes a share of the work."""

from abc import abstractmethod

import numpy as np

from pdisl.ddd.forces.interaction import Interaction
from pdisl.ddd.layout import Layout
from pdisl.parallel.petsc import MPI
from pdisl.support.arrays import Array


class DividedSum(Interaction):
    name = "direct"

    def __init__(self, layout: Layout, worth_dividing: bool) -> None:
        """If a second message would take longer than it saves, every rank does the whole sum."""
        self._comm, self._alone, self._divided = layout.comm, layout.comm.size == 1, worth_dividing
        self._positions, self._terms = np.empty((2, layout.size))
        self._sizes = layout.sizes.tolist()
        self._gathered = [self._positions, (self._sizes, None), MPI.DOUBLE]
        self._own = self._terms[layout.offsets[layout.comm.rank] :][: layout.local_size]

    def stresses(self, positions: Array, load: float, out: Array) -> bool:
        if self._alone:
            return self.share(positions, load, 0, 1, out)
        comm = self._comm
        comm.Allgatherv(positions, self._gathered)
        if self._divided:
            sound = self.share(self._positions, load, comm.rank, comm.size, self._terms)
            comm.Reduce_scatter(self._terms, out, self._sizes)
        else:
            sound = self.share(self._positions, load, 0, 1, self._terms)
            out[:] = self._own
        return sound

    @abstractmethod
    def share(self, positions: Array, load: float, part: int, parts: int, out: Array) -> bool:
        """One of `parts` terms of all stresses, from all positions. False if those are unsound."""
