"""A cyclic load's pictures: the hardening curve, the work of each cycle, and a few loops."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from pdisl.analysis.cycles import resolves_cycles
from pdisl.figures import style
from pdisl.figures.tracks import Track, add_legend, joint_title, steady_limits, tracks_of
from pdisl.results import Results
from pdisl.results.display_units import DisplayUnits
from pdisl.support.errors import InputError

_TITLES = {
    "stress_amplitude": "Cyclic hardening curve",
    "slip_range": "Slip range of each cycle",
    "work": "Work of each cycle",
}
# From the last loop back to the first.
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)))
_MOST_MARKERS = 30


def cycles_figure(runs: Sequence[Results], units: str | None = None) -> Figure:
    tracks = [track for track in tracks_of(runs, units) if track.period]
    if not any(track.cycles["cycle"].size for track in tracks):
        raise InputError(
            '--cycles needs a whole cycle of a "cyclic" or "slip_cyclic" load, and these results '
            "hold none. Leave it out for the overview."
        )
    figure = style.new_figure(11.5, 7.4, joint_title(runs))
    curves, loops = figure.subfigures(2, 1, squeeze=False)[:, 0]
    for axes, name in zip(curves.subplots(1, 3), _TITLES, strict=True):
        draw_curve(axes, tracks, name)
    shown = [[cycle] for cycle in shown_loops(tracks)] or [[]]
    panels = loops.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    for axes, cycles in zip(panels, shown, strict=True):
        draw_loops(axes, tracks, cycles)
        axes.label_outer()
    add_legend(figure, tracks)
    return figure


def response(tracks: Sequence[Track]) -> str:
    """The figure of a cycle that the load leaves free."""
    machine = any(track.results.run.problem().load.history.follows_slip for track in tracks)
    return "stress_amplitude" if machine else "slip_range"


def label(name: str, units: DisplayUnits | None = None) -> str:
    quantity, _, measure = name.partition("_")
    if name in _TITLES and measure:
        return style.label(quantity, units).replace("  [", f" {measure}  [")
    return style.label(name, units)


def draw_curve(axes: Axes, tracks: Sequence[Track], name: str, title: str = "") -> None:
    """One column of the table of cycles, against the cycle's number."""
    most = 2.0
    for track in tracks:
        cycles, values = track.cycles["cycle"], track.units.convert(name, track.cycles[name])
        marker = "o" if cycles.size <= _MOST_MARKERS else ""
        width = 2.2 if track.series.model == "ddd" else 1.5
        axes.plot(cycles, values, color=track.colour, lw=width, marker=marker, ms=2 * width)
        most = max(most, cycles.max(initial=0.0))
    axes.set_xscale("log")
    axes.set_xlim(most**-0.05, most**1.05)
    marked = range(1, 10) if most <= 6 else (1, 2, 5) if most <= 100 else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=marked, numticks=8))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    style.tidy(axes, "cycle", label(name, tracks[0].units), title or _TITLES[name])
    size = max(map(abs, axes.get_ylim()))
    steady_limits(axes, max(0.02 * size, tracks[0].units.convert(name, 1e-6)))


def shown_loops(tracks: Sequence[Track]) -> list[int]:
    """The first, the last, and between them the last that all have or else one halfway."""
    held = [set(track.series.loops) for track in tracks if track.series.loops]
    if not held:
        return []
    kept = np.array(sorted(set.union(*held)))
    middle = max(set.intersection(*held), default=kept[0])
    if middle in (kept[0], kept[-1]):
        middle = kept[np.argmin(abs(np.log(kept**2.0 / (kept[0] * kept[-1]))))]
    return sorted({int(kept[0]), int(middle), int(kept[-1])})


def draw_loops(axes: Axes, tracks: Sequence[Track], cycles: Sequence[int]) -> None:
    """A track that has no loop at all is drawn through its snapshots."""
    dashes = _dashes(cycles)
    title = f"Stress against slip{f', cycle {cycles[0]}' if len(cycles) == 1 else ''}"
    for track in tracks:
        series = track.series
        loops = [(series.loops[cycle], dashes[cycle]) for cycle in cycles if cycle in series.loops]
        if not series.loops:
            loops = [({"slip": series.slip, "stress": series.stress}, "-")]
            if track.period and not resolves_cycles(series, track.period):
                title = "Stress against slip (too few snapshots)"
        for loop, dash in loops:
            track.plot(axes, ("slip", loop["slip"]), ("stress", loop["stress"]), 0.7, ls=dash)
    axes.set_title(title, loc="left", fontsize=10.5)


def loop_keys(tracks: Sequence[Track]) -> list[Line2D]:
    """For the legend of a picture whose shown loops share one panel."""
    dashes = _dashes(shown_loops(tracks))
    keys = [Line2D([], [], color="black", lw=1, ls=dashes[n], label=f"cycle {n}") for n in dashes]
    return keys[::-1] if len(keys) > 1 else []


def _dashes(cycles: Sequence[int]) -> dict[int, Any]:
    return dict(zip(reversed(cycles), _DASHES, strict=False))
