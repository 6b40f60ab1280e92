"""The discrete model, as the time loop sees it."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.glide import Glide
from pdisl.ddd.layout import Layout
from pdisl.ddd.schema import SUFFIXES, output_schema
from pdisl.physics.problem import Problem
from pdisl.stepping.model import Model, Step
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

if TYPE_CHECKING:
    from pdisl.ddd.events.course import Course


class DiscreteModel(Model):
    """Positions, not wrapped into the box, in one distributed vector.

    A `Glide` moves them. Where there are events, a `Course` stands between the two.
    """

    def __init__(
        self,
        comm: Any,
        problem: Problem,
        summation: str = "auto",
        stepping: str = "auto",
        most_dislocations: int | None = None,
    ) -> None:
        # Our messages must not meet those of the caller.
        self._comm, features = comm.Dup(), problem.microstructure
        self._dislocations = dislocations = Dislocations.of(self._comm, problem)
        make_glide = functools.partial(
            Glide,
            load=problem.load,
            summation=summation,
            stepping=stepping,
            annihilates=features.annihilation is not None,
        )
        self._course: Course | None = None
        try:
            if not dislocations.planes.in_order(dislocations.x):
                raise InputError(
                    "[initial] puts two dislocations of one plane at the same place. "
                    "Spread them further apart."
                )
            if features.walls or features.obstacles or features.changes_counts:
                from pdisl.ddd.events import course

                self._course = course.Course(problem, dislocations, make_glide, most_dislocations)
        except InputError:
            self._comm.Free()
            raise
        if not self._course:
            self._glide, self._before = make_glide(dislocations), dislocations.x.copy()
            names = [field.name for field in output_schema(problem.scales).fields]
            self.owned = dict(zip(names, dislocations.layout.owned * 2, strict=False))
        self._has_walls = features.walls is not None
        self._keep_up()
        self.first_step = self.ts.getTimeStep()

    def fields(self) -> dict[str, Array]:
        if self._course:
            return self._course.fields()
        dislocations, rows = self._dislocations, self._dislocations.layout.rows
        return dict(zip(self.owned, rows(dislocations.x) + rows(dislocations.y), strict=False))

    def slip(self) -> float:
        return self._dislocations.slip(self._dislocations.x)

    def amplitude(self, mode: int) -> float:
        return self._dislocations.amplitude(mode)

    def densities(self) -> Array:
        return self._dislocations.densities()

    def set_epoch(self, epoch: float) -> None:
        (self._course or self._glide).set_epoch(epoch)

    def begin_step(self, time: float, step: float, room: float) -> float:
        longest = (self._course or self._glide).begin_step(time, step, room)
        self._keep_up()
        return longest

    def step(self, time: float, size: float, number: int) -> Step:
        if not self._course:
            np.copyto(self._before, self._dislocations.x)
            return super().step(time, size, number)
        try:
            return self._course.step(time, size, number)
        finally:
            self._keep_up()

    def travel(self) -> float:
        return self._course.travel if self._course else self._dislocations.travel(self._before)

    def jump(self) -> float:
        return self._course.jump if self._course else 0.0

    def take_events(self) -> Mapping[str, Array] | None:
        return self._course.register.take() if self._course else None

    def readings(self, time: float) -> dict[str, Array]:
        if self._course and self._has_walls:
            return {"wall_force": self._course.wall_forces(time)}
        return {}

    def halt(self) -> str | None:
        return self._course.halt() if self._course else None

    def settled(self) -> bool:
        return not self._course or self._course.settled()

    def memory(self) -> dict[str, float]:
        return (self._course or self._glide).memory()

    def resume(self, memory: dict[str, float]) -> None:
        self._glide.resume(memory)
        self._keep_up()

    def parts(self, sizes: Mapping[str, int]) -> dict[str, range]:
        if not self._course:
            return self.owned
        return self._course.parts(Layout(self._comm, [sizes[f"x_{end}"] for end in SUFFIXES]))

    def restore(self, fields: Mapping[str, Array], memory: dict[str, float]) -> None:
        if not self._course:
            super().restore(fields, memory)
            return
        self._course.restore(fields, memory)
        self._keep_up()

    def details(self) -> dict[str, Any]:
        return (self._course or self._glide).details()

    def close(self) -> None:
        self._glide.close()
        self._comm.Free()

    def _keep_up(self) -> None:
        """Events replace the dislocations and their glide, and the glide changes its solver."""
        if (course := self._course) and course.glide is not getattr(self, "_glide", None):
            self._glide, self._dislocations = course.glide, course.dislocations
            self.owned = course.parts(course.dislocations.layout)
        self.velocity, self.state, self.ts = self._glide.velocity, self._glide.state, self._glide.ts
