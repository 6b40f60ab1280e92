"""The terms in which a model declares its output, so that no writer knows a field by name."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pdisl.support.arrays import Array


def indices(size: int, part: range | None = None) -> Array:
    part = range(size) if part is None else part
    return np.arange(part.start, part.stop, dtype=float)


def cell_centres(cells: int, part: range | None = None) -> Array:
    """Of equal cells between −½ and ½."""
    return (indices(cells, part) + 0.5) / cells - 0.5


@dataclass(frozen=True)
class Axis:
    """What a field runs along at any one time."""

    name: str
    size: int
    meaning: str
    # What gives it its unit, such as "position"; None for a pure number.
    quantity: str | None = None
    # From the size and a part of the indices, since no rank may hold the whole of a long axis.
    coordinates: Callable[[int, range], Array] = indices
    # If so, `size` is that at t = 0, and each snapshot has its own.
    varies: bool = False

    def values(self, part: range | None = None) -> Array:
        return self.coordinates(self.size, range(self.size) if part is None else part)


@dataclass(frozen=True)
class Field:
    """An array that every snapshot has. Each rank holds one stretch of it, flattened."""

    name: str
    axis: Axis
    meaning: str
    quantity: str | None
    # A second axis, along which the index moves more slowly.
    outer: Axis | None = None
    # A constant is stored once. A reading is no part of the state, and every rank has all of it.
    kind: Literal["state", "constant", "reading"] = "state"

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.outer, self.axis) if self.outer else (self.axis,)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Column:
    """Of a table that grows by rows."""

    name: str
    meaning: str
    quantity: str | None = None


@dataclass(frozen=True)
class Schema:
    """One model's snapshots, beside the time, stress, slip and amplitude that all models have."""

    fields: tuple[Field, ...]
    # What is listed of each event, beside its time.
    events: tuple[Column, ...] = ()

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(dict.fromkeys(axis for field in self.fields for axis in field.axes))

    @functools.cached_property
    def varies(self) -> bool:
        return any(axis.varies for axis in self.axes)

    @property
    def items(self) -> int:
        """The number of cells or dislocations at t = 0."""
        return sum({f.axes: f.size for f in self.fields if f.kind == "state"}.values())


def wall_force(places: Sequence[float]) -> Field:
    """The same in both models: n dislocations that a stress τ presses on a wall give nτ."""

    def middles(size: int, part: range) -> Array:
        return np.array(places, float)[part.start : part.stop]

    axis = Axis("wall", len(places), "middle of the wall", "position", middles)
    meaning = "force of the dislocations on the wall along x, per length of line"
    return Field("wall_force", axis, meaning, "force", kind="reading")
