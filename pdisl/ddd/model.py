"""The discrete model, as the time loop sees it."""

import math
from typing import Any

import numpy as np

from pdisl.arrays import Array
from pdisl.ddd.integrator import Integrator, Lengths
from pdisl.ddd.layout import Layout
from pdisl.ddd.velocity import Velocity
from pdisl.errors import InputError
from pdisl.parallel.model import Model
from pdisl.parallel.petsc import PETSc
from pdisl.physics.problem import Problem

_FIELDS = ("x_plus", "x_minus")


class DiscreteModel(Model):
    """Positions, not wrapped into the box, in one distributed vector."""

    def __init__(
        self, comm: Any, problem: Problem, summation: str = "auto", stepping: str = "auto"
    ) -> None:
        scales = problem.scales
        self._pairs = scales.pairs
        # Our messages must not meet those of the caller.
        self._layout = layout = Layout(comm.Dup(), scales.positives, scales.negatives)
        self.owned = dict(zip(_FIELDS, layout.owned, strict=True))
        self.sizes = dict(zip(_FIELDS, layout.totals, strict=True))
        self.velocity = Velocity(layout, problem, summation)
        self._positions = self.velocity.start.copy()
        self._lengths = Lengths(layout, scales.plane_gap)
        if not self._lengths.update(self._positions):
            layout.comm.Free()
            raise InputError(
                "[initial] puts two dislocations of one plane at the same place, or out of order. "
                "Spread them further apart."
            )
        size = (layout.local_size, sum(layout.totals))
        self.state = PETSc.Vec().createWithArray(self._positions, size, comm=comm)
        self.ts = Integrator(self.state, self.velocity, self._lengths, "rk")
        self.first_step = self.ts.getTimeStep()

    def fields(self) -> dict[str, Array]:
        return dict(zip(_FIELDS, self._layout.rows(self._positions), strict=True))

    def slip(self) -> float:
        return self.velocity.slip(self._positions)

    def amplitude(self, mode: int) -> float:
        wave = np.exp(-2j * np.pi * mode * self._positions).sum()
        return math.hypot(self._layout.sum(wave.real), self._layout.sum(wave.imag)) / self._pairs

    def densities(self) -> Array:
        rows = self._layout.rows(self._positions)
        following = self._layout.successors(self._positions)
        gaps = [np.diff(row, append=last) for row, last in zip(rows, following, strict=True)]
        return 1 / (self._pairs * np.concatenate(gaps))

    def resume(self, memory: dict[str, float]) -> None:
        self._lengths.update(self._positions)

    def details(self) -> dict[str, Any]:
        return {"summation": self.velocity.sum.name}

    def close(self) -> None:
        self.ts.destroy()
        self.state.destroy()
        self._layout.comm.Free()
