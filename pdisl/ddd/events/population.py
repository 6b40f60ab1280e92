"""The dislocations that are alive, with where each stands among the barriers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.events.barriers import Barriers
from pdisl.ddd.layout import SIGNS, Layout
from pdisl.ddd.planes import AHEAD, Planes
from pdisl.ddd.schema import SUFFIXES
from pdisl.parallel.routing import Route
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

# A table has these columns, and a row for each dislocation. `held` is 0 for one that is free, and
# otherwise the direction in which it presses on its barrier.
COLUMNS = ("x", "y", "id", "start", "stretch", "held")
X, Y, ID, START, STRETCH, HELD = range(len(COLUMNS))
FIELDS = [f"{name}_{suffix}" for name in COLUMNS for suffix in SUFFIXES]


class Population:
    """A birth or a death makes a new one. Making one is collective."""

    def __init__(
        self,
        problem: Problem,
        barriers: Barriers,
        layout: Layout,
        table: Array,
        past_slip: float = 0.0,
        renewed: bool = False,
    ) -> None:
        self._problem, self.barriers, geometry = problem, barriers, problem.scales.geometry
        x, y, identity, start, stretch, self.held = table.T.copy()
        self.stretch = stretch.astype(np.int64)
        self.immobile = np.isin(identity, problem.microstructure.immobile)
        sign = np.repeat(np.array(SIGNS, float), np.diff(layout.bounds))
        mobility = 1.0 - (self.immobile | (self.held != 0))
        planes = Planes(layout, x, y, geometry.height)
        self.dislocations = Dislocations(
            geometry, layout, identity.astype(np.int64), sign, x, y, start, mobility, planes,
            past_slip, renewed,
        )  # fmt: skip
        self.bounds = barriers.around(y, self.stretch)
        # Whether each can annihilate with the one ahead of it.
        self.can_meet = (
            (planes.of_neighbours(sign)[AHEAD] != sign)
            & (planes.gaps(x)[AHEAD] < barriers.to_next_wall(x))
            & ~(self.immobile & (planes.of_neighbours(1.0 * self.immobile)[AHEAD] > 0))
        )

    @classmethod
    def at_start(cls, problem: Problem, first: Dislocations) -> "Population":
        """A mobile dislocation that starts inside a wall is put on the nearer face."""
        barriers, load = Barriers(problem.microstructure), problem.load.history.stress(0.0, 0.0)
        stretch = barriers.stretches(first.x, first.y, first.sign * (load or 1.0))
        faces = barriers.around(first.y, stretch).face
        x = np.where(first.mobility > 0, first.x.clip(*faces), first.x)
        if not first.planes.in_order(x):
            raise InputError(
                "[initial] puts dislocations of one plane inside a wall, where there is no room "
                "for them. Start them between the walls, or lower walls.thickness."
            )
        table = np.column_stack([x, first.y, first.identity, x, stretch, np.zeros(x.size)])
        return cls(problem, barriers, first.layout, table)

    def hold(self, which: np.ndarray, direction: Array) -> None:
        """Stop these at the barrier in that direction; a direction of 0 lets them go."""
        dislocations, self.held[which] = self.dislocations, direction
        dislocations.mobility[which] = direction == 0
        faces = self.bounds.face[(direction > 0).astype(int), which]
        dislocations.x[which] = np.where(direction == 0, dislocations.x[which], faces)

    def let_through(self, which: np.ndarray) -> None:
        """Pass these through the obstacles that hold them."""
        self.stretch[which] += self.held[which].astype(np.int64)
        self.hold(which, np.zeros(which.size))
        beyond = self.barriers.around(self.dislocations.y[which], self.stretch[which])
        for mine, theirs in zip(self.bounds, beyond, strict=True):
            mine[:, which] = theirs

    def table(self) -> Array:
        d = self.dislocations
        return np.column_stack([d.x, d.y, d.identity, d.start, self.stretch, self.held])

    def fields(self) -> dict[str, Array]:
        rows = self.dislocations.layout.rows(self.table())
        parts = (row[:, column].copy() for column in range(len(COLUMNS)) for row in rows)
        return dict(zip(FIELDS, parts, strict=True))

    def restored(
        self, fields: Mapping[str, Array], past_slip: float, renewed: bool
    ) -> "Population":
        """Collective. From this rank's parts of `fields`."""
        comm = self.dislocations.layout.comm
        rows = [np.column_stack([fields[f"{name}_{end}"] for name in COLUMNS]) for end in SUFFIXES]
        layout = Layout(comm, [comm.allreduce(len(row)) for row in rows])
        return Population(self._problem, self.barriers, layout, np.vstack(rows), past_slip, renewed)

    def with_rows(self, rows: list[Array], past_slip: float) -> "Population":
        """Collective. From a table of each sign, in any order and on any ranks."""
        comm = self.dislocations.layout.comm
        layout = Layout(comm, [comm.allreduce(len(row)) for row in rows])
        table = np.vstack([_in_order(comm, layout, *row) for row in enumerate(rows)])
        return Population(self._problem, self.barriers, layout, table, past_slip, renewed=True)


def _in_order(comm: Any, layout: Layout, row: int, table: Array) -> Array:
    """This rank's slice of a row that is sorted by y and then by x."""
    if comm.size > 1:
        table = Route.by_key(comm, _keys(table)).forward(table)
    table = table[np.argsort(_keys(table), kind="stable")]
    if comm.size == 1:
        return table
    indices = (comm.exscan(len(table)) or 0) + np.arange(len(table))
    return Route(comm, layout.owners(row, indices)).forward(table)


def _keys(table: Array) -> np.ndarray:
    return table[:, Y] + 1j * table[:, X]
