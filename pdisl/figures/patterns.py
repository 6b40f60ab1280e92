"""Maps of dislocations that are spread over the x-y plane: densities and pair correlations."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from pdisl.analysis.fields import plane_fields
from pdisl.analysis.patterns import has_pairs, mapped_region, pair_correlations
from pdisl.figures import boxes, marks, style, views
from pdisl.figures.tracks import (
    Track,
    add_legend,
    joint_title,
    shown_time,
    state_text,
)
from pdisl.results import Results
from pdisl.support.arrays import Array

_PAIRS = {"same": "Pairs of one sign", "opposite": "Negatives round a positive"}
_MAPS = {
    "rho_area": "All dislocations",
    "rho_area_g": "Geometrically necessary",
    "tau": "Their stress",
}
# The colours of a correlation reach from 1 over this to this.
_STRONGEST = 8
_MAP_POINTS = 200**2
_FEWEST_DISLOCATIONS = 50


def correlation_panels(tracks: Sequence[Track]) -> list[Callable[[Axes, Sequence[Track]], None]]:
    """At the end of a lone run; none if it has too few pairs, or company."""
    track = tracks[0]
    counts = [count[-1] for count in track.series.counts.values()]
    if len(tracks) > 1 or sum(counts) < _FEWEST_DISLOCATIONS or not has_pairs(track.results):
        return []
    found = functools.cache(lambda: pair_correlations(track.results, -1))

    def draw(name: str, axes: Axes, _: Sequence[Track]) -> None:
        _draw_correlation(axes, track, found(), name, 2.0)

    return [functools.partial(draw, name) for name in list(_PAIRS)[: 1 + all(counts)]]


def _draw_correlation(
    axes: Axes, track: Track, found: dict[str, Array], name: str, inches: float
) -> None:
    across, up = (
        track.units.convert("x", found[d][-1] * 1.5 - found[d][-2] / 2) for d in ("dx", "dy")
    )
    # An empty bin has no logarithm.
    values = np.maximum(found[name], 1 / _STRONGEST)
    scale = LogNorm(1 / _STRONGEST, _STRONGEST)
    extent = -across, across, -up, up
    image = axes.imshow(
        values, style.CORRELATION_MAP, scale, aspect="auto", origin="lower", extent=extent
    )
    axes.set_box_aspect(1)
    x_label, y_label = (style.with_unit(rf"$\Delta {letter}$", "x", track.units) for letter in "xy")
    style.tidy(axes, x_label, y_label, _PAIRS[name])
    axes.spines[:].set_visible(True)
    axes.locator_params(nbins=4)
    bar = boxes.add_colour_bar(axes, image, "density / mean", inches, "both")
    bar.set_ticks([1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8], labels=["⅛", "¼", "½", "1", "2", "4", "8"])
    bar.ax.yaxis.set_minor_locator(NullLocator())


def correlations_figure(
    runs: Sequence[Results], time: float | None = None, units: str | None = None
) -> Figure:
    """The snapshots nearest to a scaled `time` of the first run; by default the last in common."""
    tracks = boxes.discrete_tracks(runs, units, "--correlations")
    shown = shown_time(tracks, runs[0], time)
    found = [pair_correlations(track.results, track.nearest(shown)) for track in tracks]
    figure = style.new_figure(10.5, 4.6 * len(tracks) + 0.4, joint_title(runs))
    rows = figure.subfigures(len(tracks), 1, squeeze=False)[:, 0]
    for row, track, pairs in zip(rows, tracks, found, strict=True):
        row.suptitle(f"{track.name},   {state_text([track], shown)}", fontsize=11, parse_math=False)
        for axes, name in zip(row.subplots(1, 2), _PAIRS, strict=True):
            _draw_correlation(axes, track, pairs, name, 3.6)
    return figure


def maps_figure(tracks: Sequence[Track], title: str, time: float) -> Figure:
    """The derived fields of DDD at a time in the tracks' units."""
    regions = [mapped_region(track.results) for track in tracks for _ in _MAPS]
    figure, places, _, sizes = boxes.arrange(title, regions, bars=len(_MAPS))
    figure.subfigs[0].suptitle(f"Fields at {state_text(tracks, time)}", fontsize=11)
    remaining = zip(places, regions, sizes, strict=True)
    for track in tracks:
        fields = plane_fields(track.results, track.nearest(time), _MAP_POINTS)
        for (name, heading), (axes, region, inches) in zip(_MAPS.items(), remaining, strict=False):
            variable = "tau" if name == "tau" else "rho_area"
            values = track.units.convert(variable, fields[name])
            colours, scale = _colours(name, values)
            views.frame_box(axes, track, region, inches)
            extent = -0.5, 0.5, region.bottom, region.top
            image = views.draw_map(axes, track, values, extent, colours)
            image.set_norm(scale)
            marks.draw_walls(axes, track)
            gap = "\n" if inches[0] < 2 else " "
            text = heading.replace(" ", gap) + f"\n{track.name}" * (len(tracks) > 1)
            axes.set_title(text, loc="left", fontsize=10.5, parse_math=False)
            label = style.label(name, track.units)
            boxes.add_colour_bar(
                axes, image, label, inches[0], "both" if name == "tau" else "neither"
            )
    add_legend(figure, (), marks.wall_keys(tracks))
    return figure


def _colours(name: str, values: Array) -> tuple[object, Normalize]:
    if name == "rho_area":
        return style.DENSITY_MAP, Normalize(0, values.max() or 1)
    reach = (views.stress_reach(values) if name == "tau" else abs(values).max()) or 1
    return style.STRESS_MAP if name == "tau" else style.SIGN_MAP, Normalize(-reach, reach)
