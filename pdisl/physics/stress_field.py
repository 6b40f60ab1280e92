"""The shear stress that dislocations exert on each other, or at any points."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pdisl.physics.bands.far import add_far
from pdisl.physics.bands.near import Frame, add_near
from pdisl.physics.bands.plan import Plan, cheapest_plan
from pdisl.physics.bands.table import EXPONENT, FIELD, FROM_BEYOND, Bands, Indices, move, wrapped
from pdisl.physics.geometry import Geometry
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, aligned_table, borrowed

# Modes are taken so many at a time, which bounds the memory of their moments.
_MODES_AT_ONCE = 256


def shear_stress(
    geometry: Geometry, x: Array, y: Array, sign: Array, at_x: ArrayLike, at_y: ArrayLike
) -> Array:
    """(1/2N) Σ σ G at points, whose coordinates are broadcast against each other.

    A dislocation that stands exactly on a point is left out there.
    """
    at_x, at_y = np.broadcast_arrays(at_x, at_y)
    x, y, sign, flat_x, flat_y = (np.array(a, float).ravel() for a in (x, y, sign, at_x, at_y))
    return StressField(geometry, y, sign, flat_y).at(x, flat_x).reshape(at_x.shape)


class StressField:
    """Of dislocations on given planes, at points of the heights `at_y`, or else on themselves.

    Signs are ±1, or 0 for one that is absent. Building it takes about as long as a few sums.
    """

    def __init__(
        self, geometry: Geometry, y: Array, sign: Array, at_y: Array | None = None
    ) -> None:
        self._height, self._sign, self._mutual = geometry.height, sign, at_y is None
        self._y = wrapped(y, self._height)
        self._at_y = self._y if at_y is None else wrapped(at_y, self._height)
        self._empty = not (self._y.size and self._at_y.size)
        self.plan = Plan(False, math.inf, WIDTH, 0.0)
        if not self._empty:
            self.plan = cheapest_plan(self._y, self._at_y, self._height, self._mutual)
        walls = self.plan.walls
        self._frame = (self._height, 1.0, True) if walls else (1.0, self._height, False)
        self._scale = 1 / (geometry.pairs * self._frame[0])
        if not (walls or self._empty):
            self._sort(self._y, self._at_y)

    def at(self, x: Array, at_x: Array | None = None) -> Array:
        """(1/2N) Σ σ G, with the dislocations at `x`."""
        out = np.full(self._at_y.size, math.nan)
        self.share(x, x if at_x is None else at_x, 0.0, 0, 1, out)
        return out

    def share(self, x: Array, at_x: Array, load: float, part: int, parts: int, out: Array) -> bool:
        """One of `parts` terms, equally costly, of the load plus that. False unless x is finite."""
        if self._empty:
            out[:] = 0.0 if part else load
            return True
        if self.plan.walls:
            if not math.isfinite(x.sum() + at_x.sum()):
                return False
            self._sort(wrapped(x, 1.0), at_x if self._mutual else wrapped(at_x, 1.0))
            x, at_x = self._y, self._at_y
        return _sum(
            x, at_x, *self._tables, self._frame, self._mutual, self._modes, self._scale, load,
            part, parts, out,
        )  # fmt: skip

    def _sort(self, across: Array, at: Array) -> None:
        (width, span, _), reach, size = self._frame, self.plan.reach, self.plan.size
        sources = targets = Bands(across, self._sign, width, reach, size)
        if not self._mutual:
            targets = Bands(at, np.zeros(at.size), width, reach, size)
        links = targets.link(sources, width, span, reach)
        self._modes = int(EXPONENT / targets.angles[:, :, FROM_BEYOND].min())
        self._tables = (
            sources.points, sources.bands, sources.angles, sources.columns,
            targets.points, targets.bands, targets.angles, targets.columns, links,
            aligned_table(1, WIDTH * (size + WIDTH)),
            aligned_table(len(sources.bands) + 1, WIDTH * min(self._modes, _MODES_AT_ONCE)),
        )  # fmt: skip


@kernel
def _sum(
    along: Array,
    at: Array,
    sources: Array,
    source_bands: Indices,
    source_angles: Array,
    source_columns: Indices,
    points: Array,
    bands: Indices,
    angles: Array,
    columns: Indices,
    links: Array,
    sums: Array,
    moments: Array,
    frame: Frame,
    mutual: bool,
    modes: int,
    scale: float,
    load: float,
    part: int,
    parts: int,
    out: Array,
) -> bool:
    sources, source_bands, links = borrowed(sources), borrowed(source_bands), borrowed(links)
    points, bands, sums, moments = (
        borrowed(points),
        borrowed(bands),
        borrowed(sums),
        borrowed(moments),
    )
    if not (
        move(sources, source_columns, along, frame[0])
        and (mutual or move(points, columns, at, frame[0]))
    ):
        return False
    for band in range(part, len(bands), parts):
        add_near(points, bands, band, links, sources, source_bands, frame, mutual, sums)
    for side in range(2):
        # The modes of both sides form one list, which is divided.
        first = max(2 * modes * part // parts - side * modes, 0) + 1
        end = min(2 * modes * (part + 1) // parts - side * modes, modes) + 1
        for mode in range(first, end, _MODES_AT_ONCE):
            some = mode, min(mode + _MODES_AT_ONCE, end)
            add_far(
                points, bands, angles, sources, source_bands, source_angles, frame, side, some,
                moments,
            )  # fmt: skip
    for i in range(out.size):
        out[i] = points[FIELD, columns[i]] * scale + (0.0 if part else load)
    return True
