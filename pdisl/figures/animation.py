"""A film of the densities and the dislocations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdisl.figures import marks, style
from pdisl.figures.boxes import Boxes, discrete_tracks
from pdisl.figures.film import check_film_format, write_film
from pdisl.figures.tracks import (
    Track,
    add_legend,
    common_time,
    evenly_chosen,
    state_text,
    steady_limits,
    tracks_of,
)
from pdisl.physics.profiles import wrap
from pdisl.results import Results
from pdisl.support.arrays import Array

_MOST_FRAMES = 200
_MOST_CELLS, _MOST_MARKERS = 1024, 150
# Large runs get fewer frames, so that only so many numbers are read, or their stresses summed.
_READS, _SUMS = 100_000_000, 3_000_000
_FIELDS = ("rho_tot", "rho_g")
# Field, slip plane, colour, and the symbol: a stroke from the plane along the extra half-plane.
_ROWS = (("x_plus", 0, style.POSITIVE, 2), ("x_minus", 1, style.NEGATIVE, 3))

_Film = tuple[Line2D, list[Array], str]  # A line, its data in each frame, and "xdata" or "ydata".


def draw_animation(
    runs: Sequence[Results], path: Path | str, units: str | None = None, stress: bool = False
) -> Path:
    """Write a GIF or, with ffmpeg, an MP4, as the suffix of `path` says.

    With `stress`, even layers are shown as dislocations over their stress field.
    """
    path = Path(path)
    check_film_format(path)
    tracks = discrete_tracks(runs, units, "--dislocations") if stress else tracks_of(runs, units)
    stress = stress or not all(track.shown_as_layers for track in tracks)
    times = tracks[0].times[tracks[0].times <= common_time(tracks) * (1 + 1e-12)]
    read = sum(track.items * track.run.scales.layers for track in tracks)
    affordable = max((_SUMS if stress else _READS) // read, 10)
    times = times[evenly_chosen(times.size, min(_MOST_FRAMES, affordable))]
    if stress or any(track.run.scales.layers > 1 for track in tracks):
        boxes = Boxes(tracks, runs[0].run.title, times.tolist(), stress=stress)
        write_film(boxes.finished(), boxes.moving, boxes.show, times.size, path)
    else:
        _film_profiles(tracks, runs[0].run.title, times, path)
    return path


def _film_profiles(tracks: Sequence[Track], title: str, times: Array, path: Path) -> None:
    discrete = [track for track in tracks if track.series.model == "ddd"]

    heights = [2.4, 1.3, *[0.8] * len(discrete)]
    figure = style.new_figure(8, sum(heights) + 1.2, title)
    panels = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights)
    films: list[_Film] = []
    for track in tracks:
        films += _density_films(panels, track, times)
    for axes, track in zip(panels[2:], discrete, strict=True):
        films += _dislocation_films(axes, track, times)
    for axes in panels:
        axes.set(xlabel="", xlim=max((track.box for track in tracks), key=max))
        marks.draw_walls(axes, tracks[0])
    for axes in panels[:2]:
        steady_limits(axes, tracks[0].units.convert("rho", 2e-3))
    panels[-1].set_xlabel(style.label("x", tracks[0].units))
    add_legend(figure, tracks, marks.wall_keys(tracks))
    clock = panels[0].set_title(state_text(tracks, times[0]), loc="left", fontsize=10.5)

    def show(frame: int) -> None:
        clock.set_text(state_text(tracks, times[frame]))
        for line, frames, coordinate in films:
            line.set(**{coordinate: frames[frame]})

    write_film(figure, [clock, *(film[0] for film in films)], show, times.size, path)


def _density_films(panels: Sequence[Axes], track: Track, times: Array) -> list[_Film]:
    cells = _MOST_CELLS if track.series.model == "ddd" else min(_MOST_CELLS, track.items // 2)
    profiles = [track.profiles(track.nearest(time), cells) for time in times]
    films = []
    for axes, name in zip(panels, _FIELDS, strict=False):
        line = track.plot(axes, ("x", profiles[0]["x"]), (name, profiles[0][name]))
        frames = [track.units.convert(name, profile[name]) for profile in profiles]
        axes.update_datalim(np.array([(0, np.min(frames)), (0, np.max(frames))]))
        axes.autoscale_view()
        films.append((line, frames, "ydata"))
    return films


def _dislocation_films(axes: Axes, track: Track, times: Array) -> list[_Film]:
    scales = track.results.run.scales
    stride = -(-max(scales.positives, scales.negatives) // _MOST_MARKERS)
    shown: dict[str, list[Array]] = {"x_plus": [], "x_minus": []}
    for time in times:
        snapshot = track.series.snapshot(track.nearest(time))
        for name, frames in shown.items():
            frames.append(track.units.convert("x", wrap(snapshot[name][::stride])))
    films = []
    for name, plane, colour, marker in _ROWS:
        start = shown[name][0]
        axes.axhline(plane, color=colour, lw=1)
        look: dict[str, Any] = {"ls": "", "marker": marker, "ms": 11, "mew": 1.4, "color": colour}
        films.append(
            (axes.plot(start, np.full(start.size, plane), **look)[0], shown[name], "xdata")
        )
    style.tidy(axes)
    title = track.name + (f", one dislocation in {stride:,}" if stride > 1 else "")
    axes.set_title(title, loc="left", fontsize=9, parse_math=False)
    axes.set_yticks([0, 1], ["+  $y=0$", "−  $y=s$"])
    axes.set_ylim(-0.3, 1.3)
    return films
