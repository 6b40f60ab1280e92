"""One track in the x-y plane, at one snapshot after another: its stress field, or its layers."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from pdisl.analysis.columns import Columns
from pdisl.analysis.dislocations import dislocation_table
from pdisl.analysis.fields import shear_stress_map
from pdisl.analysis.patterns import Region, layer_bands
from pdisl.figures import marks, style
from pdisl.figures.tracks import Track
from pdisl.support.arrays import Array
from pdisl.support.schema import cell_centres

Inches = tuple[float, float]  # Width and height.

_POINTS_PER_INCH = 72
_STRESS_SAMPLES_PER_INCH = 64
_LAYER_CELLS = 600
# The share of the box in which the stress may be off the colour scale: it diverges at each core.
_SATURATED = 0.04
# The magnifier's side, as a share of the box's shorter one, and its symbols' size in points.
_MAGNIFIER, _MAGNIFIED = 0.45, 7.0


class View(ABC):
    """`artists` are all that `show` changes or covers."""

    variable: str
    colours: Any

    def __init__(self, axes: Axes, track: Track, region: Region, inches: Inches) -> None:
        self.axes, self.track, self.region, self.inches = axes, track, region, inches
        self.artists: list[Artist] = []
        self.images: list[Any] = []
        frame_box(axes, track, region, inches)

    @abstractmethod
    def values(self, index: int) -> list[Array]:
        """For each of the images, in the track's units."""

    @abstractmethod
    def limits(self, values: Array) -> tuple[float, float]:
        """Of a colour scale for the first image."""

    def show(self, index: int, values: list[Array], scale: Normalize) -> None:
        for image, shown in zip(self.images, values, strict=True):
            image.set(data=shown, norm=scale)

    def _add_image(self, axes: Axes, extent: tuple[float, ...], interpolation: str) -> None:
        image = draw_map(axes, self.track, np.zeros((1, 1)), extent, self.colours, interpolation)
        self.images.append(image)
        self.artists += [image, *axes.spines.values()]

    def _add_microstructure(self, axes: Axes) -> None:
        area = math.prod(self.inches) * _POINTS_PER_INCH**2
        self.artists += marks.draw_walls(axes, self.track)
        self.artists += marks.draw_points(axes, self.track, area)


class StressView(View):
    """⊥ and ⊤ over the shear stress. Where they are too many to read, in a magnified part only."""

    variable, colours = "tau", style.STRESS_MAP

    def __init__(self, axes: Axes, track: Track, region: Region, inches: Inches) -> None:
        super().__init__(axes, track, region, inches)
        self._grids: list[tuple[Array, Array]] = []
        self._window = (-0.5, 0.5, region.bottom, region.top)
        self._add_field(axes, inches)
        fullest = int(np.argmax(sum(track.series.counts.values())))
        table = dislocation_table(track.results, fullest)
        size = _room(table, inches)
        if size < 0.75 * marks.LEGIBLE:
            axes, size = self._magnifier(table, _MAGNIFIED / size), _MAGNIFIED
        self._marks = marks.DislocationMarks(
            axes, track, min(max(size, marks.LEGIBLE), marks.LARGEST)
        )
        self.artists += self._marks.artists

    def values(self, index: int) -> list[Array]:
        results, convert = self.track.results, self.track.units.convert
        return [convert("tau", shear_stress_map(results, index, x, y)) for x, y in self._grids]

    def limits(self, values: Array) -> tuple[float, float]:
        reach = stress_reach(values) or self.track.units.convert("tau", 1.0)
        return -reach, reach

    def show(self, index: int, values: list[Array], scale: Normalize) -> None:
        super().show(index, values, scale)
        table = dislocation_table(self.track.results, index)
        left, right, bottom, top = self._window
        inside = (left <= table["x"]) & (table["x"] <= right)
        inside &= (bottom <= table["y"]) & (table["y"] <= top)
        self._marks.show({name: column[inside] for name, column in table.items()})

    def _add_field(self, axes: Axes, inches: Inches) -> None:
        left, right, bottom, top = self._window
        across, up = (cell_centres(round(side * _STRESS_SAMPLES_PER_INCH)) + 0.5 for side in inches)
        self._grids.append((left + across * (right - left), bottom + up * (top - bottom)))
        self._add_image(axes, self._window, "bilinear")
        self._add_microstructure(axes)

    def _magnifier(self, table: Columns, zoom: float) -> Axes:
        """In the upper right corner, of the place round a dislocation in the lower left."""
        region, convert = self.region, self.track.units.convert
        side = max(_MAGNIFIER * min(self.inches), min(0.9 * min(self.inches), 1.5))
        shares = side / np.array(self.inches)
        width, height = shares * (1, region.height) / zoom
        up = (table["y"] - region.bottom) / region.height
        middle = np.argmin(np.hypot(table["x"] + 0.2, up - 0.3))
        left = float(np.clip(table["x"][middle] - width / 2, -0.5, 0.5 - width))
        bottom = float(np.clip(table["y"][middle] - height / 2, region.bottom, region.top - height))
        self._window = (left, left + width, bottom, bottom + height)
        corner = 1 - shares * 1.04
        inset = self.axes.inset_axes((*corner, *shares), xticks=[], yticks=[])
        inset.set(xlim=convert("x", np.array(self._window[:2])))
        inset.set(ylim=convert("y", np.array(self._window[2:])))
        place = convert("x", np.array([left, bottom, width, height]))
        outline = Rectangle(tuple(place[:2]), *place[2:], fill=False, lw=1.2, zorder=4)
        self.artists.append(self.axes.add_patch(outline))
        self._add_field(inset, (side, side))
        for spine in inset.spines.values():
            spine.set_linewidth(1.2)
        return inset


class LayerView(View):
    """ρ_tot of each layer, as a band that reaches halfway to the next."""

    variable, colours = "rho_tot", style.DENSITY_MAP

    def __init__(self, axes: Axes, track: Track, region: Region, inches: Inches) -> None:
        super().__init__(axes, track, region, inches)
        bands = layer_bands(track.run)
        self._add_image(axes, (-0.5, 0.5, bands.bottom, bands.top), "nearest")
        self._add_microstructure(axes)

    def values(self, index: int) -> list[Array]:
        track = self.track
        cells = _LAYER_CELLS if track.series.model == "ddd" else min(_LAYER_CELLS, track.items // 2)
        return [
            track.units.convert("rho_tot", np.atleast_2d(track.profiles(index, cells)["rho_tot"]))
        ]

    def limits(self, values: Array) -> tuple[float, float]:
        return density_limits(values, self.track.parts.walls is not None)


def _room(table: Columns, inches: Inches) -> float:
    """The size in points at which the symbols of these dislocations would seldom touch."""
    width, height = np.multiply(inches, _POINTS_PER_INCH)
    count, planes = max(table["y"].size, 1), max(np.unique(table["y"]).size, 1)
    return float(min(0.65 * math.sqrt(width * height / count), 3 * width * planes / count))


def density_limits(density: Array, walled: bool) -> tuple[float, float]:
    """Wide enough to keep a uniform density uniform. At a wall the density has no bound."""
    low, high = float(density.min()), float(np.quantile(density, 1 - _SATURATED / 2 * walled))
    margin = max(0.0, 5e-3 * high - (high - low)) / 2
    return low - margin, high + margin


def stress_reach(stress: Array) -> float:
    return float(np.quantile(abs(stress), 1 - _SATURATED))


def frame_box(axes: Axes, track: Track, region: Region, inches: Inches) -> None:
    units = track.units
    axes.set(xlabel=style.label("x", units), ylabel=style.label("y", units), xlim=track.box)
    axes.set_ylim(units.convert("y", region.bottom), units.convert("y", region.top))
    axes.tick_params(labelsize=9)
    if not math.isclose(inches[1] / inches[0], region.height, rel_tol=0.02):
        gap = "\n" if inches[1] < 1.8 else ", "
        axes.set_ylabel(f"{axes.get_ylabel()}{gap}not to scale")


def draw_map(
    axes: Axes,
    track: Track,
    values: Array,
    extent: tuple[float, ...],
    colours: Any,
    interpolation: str = "bilinear",
) -> Any:
    """Values as y × x, between the scaled left, right, bottom and top. The limits stay."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    edges: Any = tuple(track.units.convert("x", np.array(extent)))
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": interpolation}
    image = axes.imshow(values, cmap=colours, extent=edges, **look)
    axes.set(**limits)
    return image
