"""The discrete model, as the time loop sees it."""

from typing import Any

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.glide import Glide
from pdisl.ddd.schema import output_schema
from pdisl.physics.problem import Problem
from pdisl.stepping.model import Model, Step
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError


class DiscreteModel(Model):
    """Positions, not wrapped into the box, in one distributed vector."""

    def __init__(
        self,
        comm: Any,
        problem: Problem,
        summation: str = "auto",
        stepping: str = "auto",
        most_dislocations: int | None = None,
    ) -> None:
        # Our messages must not meet those of the caller.
        self._dislocations = dislocations = Dislocations.of(comm.Dup(), problem)
        self._layout = layout = dislocations.layout
        if not dislocations.planes.in_order(dislocations.x):
            layout.comm.Free()
            raise InputError(
                "[initial] puts two dislocations of one plane at the same place. "
                "Spread them further apart."
            )
        names = [field.name for field in output_schema(problem.scales).fields]
        self.owned = dict(zip(names, layout.owned * 2, strict=False))
        self._glide = Glide(dislocations, problem.load, summation, stepping)
        self.velocity, self.state, self.ts = self._glide.velocity, self._glide.state, self._glide.ts
        self.first_step = self.ts.getTimeStep()
        self._before = dislocations.x.copy()

    def fields(self) -> dict[str, Array]:
        dislocations, rows = self._dislocations, self._layout.rows
        return dict(zip(self.owned, rows(dislocations.x) + rows(dislocations.y), strict=False))

    def slip(self) -> float:
        return self._dislocations.slip(self._dislocations.x)

    def amplitude(self, mode: int) -> float:
        return self._dislocations.amplitude(mode)

    def densities(self) -> Array:
        return self._dislocations.densities()

    def set_epoch(self, epoch: float) -> None:
        self._glide.set_epoch(epoch)

    def begin_step(self, time: float, step: float, room: float) -> float:
        longest = self._glide.begin_step(time, step, room)
        self.ts = self._glide.ts
        return longest

    def step(self, time: float, size: float, number: int) -> Step:
        np.copyto(self._before, self._dislocations.x)
        return super().step(time, size, number)

    def travel(self) -> float:
        return self._dislocations.travel(self._before)

    def memory(self) -> dict[str, float]:
        return self._glide.memory()

    def resume(self, memory: dict[str, float]) -> None:
        self._glide.resume(memory)
        self.ts = self._glide.ts

    def details(self) -> dict[str, Any]:
        return self._glide.details()

    def close(self) -> None:
        self._glide.close()
        self._layout.comm.Free()
