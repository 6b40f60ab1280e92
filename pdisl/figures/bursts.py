"""The slip bursts of DDD, and their distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdisl.figures import style
from pdisl.figures.histories import (
    draw_speed,
    draw_strain,
    draw_stress_strain,
    measure_of,
    plastic,
)
from pdisl.figures.tracks import Track, add_legend, joint_title, tracks_of
from pdisl.results import Results
from pdisl.support.errors import InputError

# Fewer make no distribution.
_FEWEST_BURSTS = 5


def _burst_count(track: Track) -> int:
    return len(track.series.bursts.get("size", ()))


def has_bursts(tracks: Sequence[Track]) -> bool:
    return any(_burst_count(track) >= _FEWEST_BURSTS for track in tracks)


def draw_burst_sizes(axes: Axes, tracks: Sequence[Track]) -> None:
    count = sum(map(_burst_count, tracks))
    _draw_distribution(axes, tracks, "size", f"Sizes of {count:,} bursts")


def _draw_distribution(axes: Axes, tracks: Sequence[Track], column: str, title: str) -> None:
    """The bars are those of counting: one part in √count."""
    variable = measure_of(tracks) if column == "size" else column
    for track in tracks:
        if not _burst_count(track):
            continue
        bins = track.series.burst_distribution(column)
        filled = bins["count"] > 0
        factor = track.units.convert(*plastic(track, variable, 1.0))
        density = bins["density"][filled] / factor
        # A lone burst's bar would reach zero.
        spread = np.exp(1 / np.sqrt(bins["count"][filled]))
        bars = density - density / spread, density * spread - density
        look: dict[str, Any] = {"marker": "o", "ms": 4, "ls": "", "elinewidth": 0.8}
        axes.errorbar(bins["centre"][filled] * factor, density, bars, color=track.colour, **look)
    unit = tracks[0].units.name(variable)
    per = f"  [1/{unit if unit.isalnum() or len(unit) == 1 else f'({unit})'}]" if unit else ""
    _label_bursts(axes, tracks, variable, f"probability density{per}", title)


def _label_bursts(axes: Axes, tracks: Sequence[Track], across: str, up: str, title: str) -> None:
    style.tidy(axes, _burst_label(across, tracks), up, title)
    if any(np.any(np.greater(line.get_ydata(), 0)) for line in axes.lines):
        axes.set(xscale="log", yscale="log")
        # Over less than a decade, Matplotlib would crowd the axes with labels.
        axes.set(
            xlim=_a_decade_at_least(*axes.get_xlim()), ylim=_a_decade_at_least(*axes.get_ylim())
        )


def _a_decade_at_least(low: float, high: float) -> tuple[float, float]:
    return (
        (low, high)
        if high > 100 * low
        else (10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)) * 1.01)
    )


def _burst_label(variable: str, tracks: Sequence[Track]) -> str:
    return style.with_unit(f"{variable} of a burst", variable, tracks[0].units)


def bursts_figure(runs: Sequence[Results], units: str | None = None) -> Figure:
    tracks = [track for track in tracks_of(runs, units) if _burst_count(track)]
    if not tracks:
        raise InputError(
            "--bursts needs slip bursts of DDD, and these results list none. They come under a "
            "slowly rising load; on two planes they are recorded only with ddd.burst_rate."
        )
    figure, measure = style.new_figure(11.5, 7.2, joint_title(runs)), measure_of(tracks)
    panels = figure.subplot_mosaic("CCV;SDR", gridspec_kw={"wspace": 0.05, "hspace": 0.05})
    varies = any(track.load_varies for track in tracks)
    (draw_stress_strain if varies else draw_strain)(panels["C"], tracks)
    draw_speed(panels["V"], tracks)
    draw_burst_sizes(panels["S"], tracks)
    _draw_distribution(panels["D"], tracks, "duration", "Their durations")
    for track in tracks:
        bursts, convert = track.series.bursts, track.units.convert
        sizes = convert(*plastic(track, measure, abs(bursts["size"])))
        look: dict[str, Any] = {"color": track.colour, "ms": 2.5, "alpha": 0.6, "mew": 0}
        panels["R"].plot(convert("duration", bursts["duration"]), sizes, "o", **look)
    up = _burst_label(measure, tracks)
    _label_bursts(panels["R"], tracks, "duration", up, "Size against duration")
    add_legend(figure, tracks if len(tracks) > 1 else ())
    return figure
