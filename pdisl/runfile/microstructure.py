"""The sections [walls], [obstacles], [sources] and [annihilation]."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pdisl.physics import microstructure
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import gaps, wrap
from pdisl.physics.starts import drawn_heights, uniform
from pdisl.runfile.context import Context
from pdisl.runfile.keys import Numbers, Section, bad_value, key, one_for_each
from pdisl.runfile.slip_planes import on_planes, planes_of
from pdisl.runfile.tables.choices import TableKeys, column_key
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

MOST_POINTS = 10**6
# The keys that say where obstacles or sources are.
PLACINGS = ("x", "file", "count", "density")
# A wall's default thickness is the lesser of these, in b and in L.
_CORE, _SLIVER = 2.0, 1e-4
# Beyond this many box lengths from the box, a place has probably lost its unit.
_FURTHEST = 1.0
_PLACE_HINT = 'Places are in L, from -0.5 to 0.5, unless they carry a unit such as "2 um".'


class Walls(Section):
    """Slabs across all slip planes, which no dislocation passes."""

    x: Numbers = key("The middle of each wall.", dimension="position")
    thickness: float | None = key(
        "Of each wall; by default 2 b, or L/10,000 if that is less.", None, "length", gt=0
    )

    def resolved(self, context: Context) -> "Walls":
        default = min(_CORE, _SLIVER * context.scales.length)
        return self.model_copy(update={"thickness": self.thickness or default})

    def walls(self, context: Context) -> microstructure.Walls | None:
        x, length = (
            np.sort(_in_box("walls.x", self.x, np.atleast_1d(self.x))),
            context.scales.length,
        )
        # Both ends of the box are one place.
        x = x[gaps(x) > 1e-13]
        if not x.size:
            return None
        thickness = self.resolved(context).thickness or 0.0
        if thickness >= (least := gaps(x).min() * length):
            remedy = f"the walls are {least:g} b apart, and would touch. Make them thinner."
            raise bad_value("walls.thickness", thickness, remedy)
        return microstructure.Walls(tuple(x.tolist()), thickness / length)


class Annihilation(Section):
    """Opposite signs that come close on one slip plane vanish."""

    distance: float = key("The distance at which they do.", dimension="length", gt=0)


class _Points(TableKeys):
    name: ClassVar[str]
    # What each point has beside its place.
    properties: ClassVar[tuple[str, ...]]

    file: str | None = key("A table of x, y and whatever no key gives.", None)  # type: ignore[assignment]
    x: Numbers | None = key("Their places along the glide direction.", None, "position")
    y: Numbers | None = key("The height of each, or of all; 0 if left out.", None, "position")
    count: int | None = key("Draw this many, in place of x and y.", None, ge=0, le=MOST_POINTS)
    density: float | None = key("Or draw this many an area.", None, "area_density", ge=0)
    seed: int = key("Selects what is drawn.", 0, ge=0)
    strength: Numbers | None = key("The stress that each, or all, withstand.", None, "stress")
    spread: float = key(
        "Scatters the strengths log-normally, with this standard deviation over their mean.",
        0.0,
        ge=0,
        le=10,
    )
    position_column: str | int | None = column_key("x")
    y_column: str | int | None = column_key("y")
    strength_column: str | int | None = column_key("the strengths")
    position_unit: str | None = key('The unit of its x and y, such as "nm", if not L.', None)
    strength_unit: str | None = key('The unit of its strengths, such as "MPa".', None)

    def columns(
        self, context: Context, planes: Array, walls: microstructure.Walls | None
    ) -> dict[str, Array]:
        """x, y and the properties, in scaled units. Drawn ones go on the `planes`."""
        ways = [short for short in PLACINGS if self._has(short)]
        if len(ways) != 1:
            fault = f"has both {ways[0]} and {ways[1]}" if ways else "says not where they are"
            raise InputError(f"[{self.name}] {fault}. Give one of x, file, count and density.")
        if self.y is not None and self.x is None:
            remedy = f"it goes with {self.name}.x, not with {ways[0]}. Remove it."
            raise bad_value(f"{self.name}.y", self.y, remedy)
        if self.file is not None:
            columns = self._read(context)
        else:
            columns = self._drawn(context, planes, walls) if self.x is None else self._listed()
        count = columns["x"].size
        for short in self.properties:
            if short not in columns:
                columns[short] = self._property(short, count)
        if self.spread:
            columns["strength"] *= _log_normal(self._uniform(2, count), self.spread)
        columns["y"] = on_planes(columns["y"], planes, context.scales.geometry.height)
        return columns

    def _has(self, short: str) -> bool:
        return getattr(self, short) is not None

    def _listed(self) -> dict[str, Array]:
        x = _in_box(f"{self.name}.x", self.x, np.atleast_1d(np.asarray(self.x, float)))
        y = one_for_each(f"{self.name}.y", 0.0 if self.y is None else self.y, x.size, self.name)
        return {"x": x, "y": np.array(y)}

    def _read(self, context: Context) -> dict[str, Array]:
        wanted = ("x", "y", *(short for short in self.properties if not self._has(short)))
        table = context.table(self.name, self, wanted)
        for short in wanted[2:]:
            for line in table.lines[table.values[short] <= 0][:1]:
                raise InputError(f"{self.file}, line {line}: the {short} must be above 0.")
        for line in table.lines[abs(table.values["x"]) > 0.5 + _FURTHEST][:1]:
            raise InputError(
                f"{self.file}, line {line}: x is far outside the box. It is in L unless "
                f'{self.name}.position_unit (such as "b" or "nm") says otherwise.'
            )
        return table.values | {"x": _wrapped(table.values["x"])}

    def _drawn(
        self, context: Context, planes: Array, walls: microstructure.Walls | None
    ) -> dict[str, Array]:
        scales, count = context.scales, self.count
        if count is None:
            expected = (self.density or 0.0) * scales.extent * scales.length**2
            if expected > MOST_POINTS:
                remedy = (
                    f"that makes {expected:.3g}, and the limit is {MOST_POINTS:,}. A bare number "
                    'is in 1/b²: is a unit missing, as in "50 1/um^2"?'
                )
                raise bad_value(f"{self.name}.density", self.density, remedy)
            count = round(expected)
        x, shares = _between(walls, self._uniform(0, count)), self._uniform(1, count)
        if self.name == "sources" and scales.spacing is None:
            return {"x": x, "y": drawn_heights(shares, scales.extent, scales.planes)}
        return {"x": x, "y": planes[(shares * planes.size).astype(np.int64)]}

    def _property(self, short: str, count: int) -> Array:
        name, given = f"{self.name}.{short}", getattr(self, short)
        if given is None:
            description = type(self).model_fields[short].description
            raise InputError(f"{name} is missing. Add it under [{self.name}]. {description}")
        values = np.array(one_for_each(name, given, count, self.name))
        if (values <= 0).any():
            raise bad_value(name, given, "it must be greater than 0.")
        return values

    def _uniform(self, purpose: int, count: int) -> Array:
        # Streams of their own: the same seed must not put a source on each dislocation.
        return uniform((self.seed, 1 + len(self.properties), purpose), 0, count)


class Obstacles(_Points):
    """Points that hold a dislocation of their plane until the stress on it exceeds their strength.

    Drawn ones lie on the planes of the dislocations and sources.
    """

    name = "obstacles"
    properties = ("strength",)


class Sources(_Points):
    """Points that emit a dipole once their stress has exceeded their strength for their delay.

    Drawn ones lie on the layers' planes, on those of `system.planes`, or else each on its own.
    """

    name = "sources"
    properties = ("strength", "delay")

    delay: Numbers | None = key("The time that each, or all, take to emit.", None, "time")
    delay_column: str | int | None = column_key("the delays")
    delay_unit: str | None = key('The unit of its delays, such as "ns".', None)


def with_microstructure(
    problem: Problem,
    context: Context,
    walls: Walls | None,
    obstacles: Obstacles | None,
    sources: Sources | None,
    annihilation: Annihilation | None,
) -> Problem:
    slabs = walls.walls(context) if walls else None
    found = replace(problem.microstructure, walls=slabs)
    planes = planes_of(problem) if obstacles or sources else np.empty(0)
    if sources and (columns := sources.columns(context, planes, slabs))["x"].size:
        found = replace(found, sources=microstructure.Sources(**columns))
        planes = np.union1d(planes, columns["y"])
    if not (problem.scales.positives or problem.scales.negatives or found.sources):
        raise InputError(
            "[system] has no dislocations and the run no sources, so there is nothing to solve. "
            "Raise system.pairs, or add some under [sources]."
        )
    if obstacles and (columns := obstacles.columns(context, planes, slabs))["x"].size:
        found = replace(found, obstacles=microstructure.Obstacles(**columns))
        if (idle := columns["y"][~np.isin(columns["y"], planes)]).size:
            context.notes.append(
                f"{idle.size} of the obstacles lie on no slip plane and so hold nothing, the "
                f"first at y = {idle[0]:.6g}. Heights are in L unless they carry a unit"
            )
    if annihilation:
        if annihilation.distance >= (half := problem.scales.length / 2):
            remedy = f"it must be less than half of the box, {half:g} b."
            raise bad_value("annihilation.distance", annihilation.distance, remedy)
        found = replace(found, annihilation=annihilation.distance / problem.scales.length)
    return replace(problem, microstructure=found)


def _in_box(name: str, given: object, x: Array) -> Array:
    if (abs(x) > 0.5 + _FURTHEST).any():
        raise bad_value(name, given, f"that is far outside the box. {_PLACE_HINT}")
    return _wrapped(x)


def _wrapped(x: Array) -> Array:
    """A place within the box keeps all its bits."""
    return np.where((x >= -0.5) & (x < 0.5), x, wrap(x))


def _between(walls: microstructure.Walls | None, shares: Array) -> Array:
    """Uniform shares as places that are uniform outside the walls."""
    if walls is None:
        return shares - 0.5
    middles = np.array(walls.x)
    ends = np.cumsum(gaps(middles) - walls.thickness)
    free = shares * ends[-1]
    passed = np.searchsorted(ends, free, "right")
    return wrap(middles[0] + free + (passed + 0.5) * walls.thickness)


def _log_normal(shares: Array, deviation: float) -> Array:
    """With a mean of 1."""
    from scipy.special import ndtri

    variance = math.log1p(deviation**2)
    return np.exp(math.sqrt(variance) * ndtri(shares.clip(2.0**-54)) - variance / 2)
