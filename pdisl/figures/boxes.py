"""A figure with each track's box in the x-y plane, on one colour scale, and room for panels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from pdisl.analysis.patterns import Region, layer_bands, mapped_region
from pdisl.figures import marks, style
from pdisl.figures.tracks import (
    Track,
    add_legend,
    evenly_chosen,
    joint_title,
    shown_time,
    state_text,
    tracks_of,
)
from pdisl.figures.views import Inches, LayerView, StressView, View
from pdisl.results import Results
from pdisl.support.errors import InputError

# Height over width. A box beyond these is stretched.
_FLATTEST, _TALLEST = 0.1, 5.0
# Layers hold nothing between their planes, so nothing is lost by giving them a handy shape.
_FLATTEST_STACK, _TALLEST_STACK = 0.7, 1.0
_ACROSS = 3
# In inches: a row of boxes, the highest box, a panel, and the labels round a box.
_ROW, _HIGHEST, _PANEL, _MARGINS = 12.4, 5.6, (3.3, 3.0), (0.9, 0.9)
_BAR = 0.9
# The colour scale of a film is taken from this many of its frames.
_SAMPLED_FRAMES = 5


class Boxes:
    """With `stress`, DDD shows its stress field; all else shows the densities of its layers.

    `times`, in the tracks' units, are those that `show` may be asked for; it starts at the last.
    With `start`, a first box stays at t = 0.
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        title: str,
        times: Sequence[float],
        panels: int = 0,
        stress: bool = True,
        scale: float = 1.0,
        start: bool = False,
    ) -> None:
        self.tracks, self._times, self._start = tracks, times, start
        # The continuum shows the common start without the steps of single dislocations.
        tracks = [tracks[-1]] * start + list(tracks)
        kinds = [StressView if stress and t.series.model == "ddd" else LayerView for t in tracks]
        regions = [
            mapped_region(track.results) if kind is StressView else layer_bands(track.run)
            for kind, track in zip(kinds, tracks, strict=True)
        ]
        self.figure, boxes, self.panels, inches = arrange(
            title, regions, panels, scale, layers=not stress
        )
        self.views: list[View] = [
            kind(*given)
            for kind, given in zip(
                kinds, zip(boxes, tracks, regions, inches, strict=True), strict=True
            )
        ]
        self._titles = [axes.set_title("", loc="left", fontsize=10.5, pad=9) for axes in boxes]
        for text in self._titles:
            text.set_parse_math(False)
        # The model, the time and the stress, on as many lines as a box's width needs.
        width = min(inches)[0]
        lines = 3 if width < 2.6 else 2 if width < 4.5 or len(tracks) > 1 else 1
        self._title_form = "{},   {},   {}".replace(",   ", "\n", lines - 1)
        self._known = {
            frame: [view.values(index) for view, index in self._snapshots(frame)]
            for frame in evenly_chosen(len(times), _SAMPLED_FRAMES)
        }
        self._scales = {view.variable: self._scale(view.variable) for view in self.views}
        self.show(len(times) - 1)
        for view in {view.variable: view for view in self.views}.values():
            label, extend = style.label(view.variable, view.track.units), "neither"
            if isinstance(view, StressView):
                label, extend = "shear stress " * (view.inches[1] > 2.5) + label, "both"
            add_colour_bar(view.axes, view.images[0], label, view.inches[0], extend)

    @property
    def moving(self) -> list[Artist]:
        return [*self._titles, *(artist for view in self.views for artist in view.artists)]

    def show(self, frame: int) -> None:
        for place, (view, index) in enumerate(self._snapshots(frame)):
            values = self._known[frame][place] if frame in self._known else view.values(index)
            view.show(index, values, self._scales[view.variable])
            name = "start" if self._start and not place else view.track.name
            state = state_text([view.track], view.track.times[index])
            self._titles[place].set_text(self._title_form.format(name, *state.split(",   ")))

    def finished(self, extra: Sequence[Line2D] = ()) -> Figure:
        """The figure, with a legend for the symbols and the panels' curves."""
        for axes in self.panels:
            if len(self.panels) > 3 and axes.get_xscale() == "linear" and not axes.images:
                axes.locator_params(axis="x", nbins=5)
        curves = self.tracks if self.panels and len(self.tracks) > 1 else ()
        keys = marks.keys(self.tracks, any(isinstance(view, StressView) for view in self.views))
        add_legend(self.figure, curves, [*extra, *keys])
        return self.figure

    def _snapshots(self, frame: int) -> list[tuple[View, int]]:
        times = [0.0] * self._start + [self._times[frame]] * len(self.tracks)
        return [(v, v.track.nearest(time)) for v, time in zip(self.views, times, strict=True)]

    def _scale(self, variable: str) -> Normalize:
        lows, highs = zip(
            *(
                view.limits(values[place][0])
                for values in self._known.values()
                for place, view in enumerate(self.views)
                if view.variable == variable
            ),
            strict=True,
        )
        return Normalize(min(lows), max(highs))


def arrange(
    title: str,
    regions: Sequence[Region],
    panels: int = 0,
    scale: float = 1.0,
    bars: int = 1,
    layers: bool = False,
) -> tuple[Figure, list[Axes], list[Axes], list[Inches]]:
    """A figure, a box for each region, the panels, and the size of each box."""
    bounds = (_FLATTEST_STACK, _TALLEST_STACK) if layers else (_FLATTEST, _TALLEST)
    shapes, boxes = np.clip([region.height for region in regions], *bounds), len(regions)
    # Of the room for one box, height over width.
    shape = float(np.clip(1, shapes.min(), shapes.max()))
    columns = min(boxes, _ACROSS if shape > 0.3 else 1)
    rows, bar_room = math.ceil(boxes / columns), min(bars, columns) * _BAR
    beside = panels > 0 and boxes == 1 and shape > 0.45
    widest = _HIGHEST if beside else (_ROW - bar_room) / columns - _MARGINS[0]
    highest = _HIGHEST if boxes == 1 or shape > 1.5 else 0.8 * _HIGHEST
    width = scale * min(widest, highest / shape)
    own = (
        columns * (width + _MARGINS[0]) + bar_room,
        rows * (width * shape + _MARGINS[1] + 0.2 * (boxes > 1 or width < 4.5)),
    )
    trim = 0.4 + 0.35 * bool(title)
    if beside:
        across = math.ceil(panels / 2)
        sizes = own[0], across * _PANEL[0]
        figure = style.new_figure(sum(sizes), max(own[1], 2 * _PANEL[1]) + trim, title)
        first, second = figure.subfigures(1, 2, squeeze=False, width_ratios=sizes)[0]
        # In rows of their own, curves are not narrowed by the colour bars of maps below them.
        strips = second.subfigures(min(panels, 2), 1, squeeze=False)[:, 0]
        grid = np.array([strip.subplots(1, across, squeeze=False) for strip in strips])
    elif panels:
        figure = style.new_figure(max(own[0], _ROW), own[1] + _PANEL[1] + trim, title)
        ratios = own[1], _PANEL[1]
        first, second = figure.subfigures(2, 1, squeeze=False, height_ratios=ratios)[:, 0]
        grid = second.subplots(1, panels, squeeze=False)
    else:
        figure = style.new_figure(max(own[0], 5.0), own[1] + trim, title)
        first, grid = figure.subfigures(1, 1, squeeze=False)[0, 0], np.empty(0)
    places = list(first.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.05}).flat)
    inches = []
    for axes, own_shape in zip(places, shapes.tolist(), strict=False):
        own_width = width * min(shape / own_shape, 1)
        inches.append((own_width, own_width * own_shape))
        axes.set_box_aspect(own_shape)
        if own_width < 2:
            axes.locator_params(axis="x", nbins=2)
    for axes in [*places[boxes:], *grid.flat[panels:]]:
        axes.remove()
    return figure, places[:boxes], list(grid.flat[:panels]), inches


def add_colour_bar(
    axes: Axes, image: Any, label: str, width: float, extend: str = "neither"
) -> Any:
    """As high as its axes, which are `width` inches wide."""
    place = axes.inset_axes((1 + 0.1 / width, 0, 0.13 / width, 1))
    bar = axes.figure.colorbar(image, cax=place, label=label, extend=extend)
    bar.ax.tick_params(labelsize=9)
    if isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_useOffset(False)
    bar.ax.yaxis.set_offset_position("left")
    return bar


def discrete_tracks(runs: Sequence[Results], units: str | None, flag: str) -> list[Track]:
    tracks = [track for track in tracks_of(runs, units) if track.series.model == "ddd"]
    if not tracks:
        raise InputError(f"{flag} needs DDD, and these results hold none. Run with --model ddd.")
    return tracks


def dislocations_figure(
    runs: Sequence[Results], time: float | None = None, units: str | None = None
) -> Figure:
    """The snapshots nearest to a scaled `time` of the first run; by default the last in common."""
    tracks = discrete_tracks(runs, units, "--dislocations")
    return Boxes(
        tracks, joint_title(runs), [shown_time(tracks, runs[0], time)], scale=1.25
    ).finished()
