"""The force on each wall, and a pile-up over its exact solution."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdisl.analysis.pile_up import PileUp
from pdisl.figures import marks, style
from pdisl.figures.tracks import Track, add_legend, common_time, time_text
from pdisl.support.arrays import Array

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
_EXACT: dict[str, Any] = {"color": style.EXACT, "lw": 8, "alpha": 0.35, "zorder": 1.5}
_DOTS: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4.5, "mew": 0}
# The density has no bound, so its linear axis ends at this multiple of the pile-up's mean.
_SHOWN_PEAK = 4


def draw_forces(axes: Axes, tracks: Sequence[Track], weight: float = 0.6) -> None:
    axes.set_title("Force on the walls", loc="left")
    keys: dict[str, Line2D] = {}
    for track in tracks:
        if (walls := track.parts.walls) is None:
            continue
        forces = track.series.field("wall_force").T
        for place, force, dash in zip(walls.x, forces, itertools.cycle(_DASHES)):
            track.plot(axes, ("t", track.series.t), ("wall_force", force), weight, ls=dash)
            name = f"x = {track.units.convert('x', place):.3g} {track.units.name('x') or ''}"
            name = name.replace("-", "−")
            keys[name] = Line2D([], [], color=style.DDD, lw=1.2, ls=dash)
    if len(keys) == 1:
        axes.set_title("Force on the wall", loc="left", fontsize=10.5)
    elif len(keys) <= len(_DASHES):
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.09 * len(keys) * (high - low))
        axes.legend(keys.values(), keys, frameon=False, fontsize=8.5, loc="upper left")


def pile_up_figure(tracks: Sequence[Track], exact: Sequence[PileUp], title: str) -> Figure:
    figure, time = style.new_figure(11.5, 4.3, title), common_time(tracks)
    profile, near, force = figure.subplots(1, 3, width_ratios=[1.4, 1, 1])
    profile.set_title(f"Density at {time_text(tracks, time)}", loc="left")
    near.set_title("Near the wall", loc="left")
    draw_forces(force, tracks, 1)
    # Runs may share their solution, and the band is translucent.
    for track, pile_up in {(p, t.box): (t, p) for t, p in zip(tracks, exact, strict=True)}.values():
        _draw_exact(profile, near, track, pile_up)
        force.axhline(track.units.convert("wall_force", pile_up.force), **_EXACT)
    nearest, peak = [], []
    for track, pile_up in zip(tracks, exact, strict=True):
        x, density = _density(track, track.nearest(time), pile_up)
        look = _DOTS if track.series.model == "ddd" else {}
        track.plot(profile, ("x", x), ("rho_tot", density), **look)
        order = np.argsort(distance := pile_up.distance(x))
        order = order[(distance[order] > 0) & (distance[order] < 1.1 * pile_up.length)]
        track.plot(near, ("y", distance[order]), ("rho_tot", density[order]), **look)
        nearest.append(track.units.convert("x", distance[order].min(initial=pile_up.length / 10)))
        peak.append(track.units.convert("rho_tot", density.max(initial=0.0)))
    units, mean = tracks[0].units, tracks[0].units.convert("rho_tot", 2 / exact[0].length)
    profile.set_ylim(-0.05 * mean, _SHOWN_PEAK * mean)
    marks.draw_walls(profile, tracks[0])
    near.set(
        xscale="log", yscale="log", xlabel=style.with_unit("distance from its face", "x", units)
    )
    near.set_xlim(min(nearest) / 1.5, units.convert("x", 1.5 * exact[0].length))
    near.set_ylim(mean / 20, 1.5 * max(*peak, mean))
    key = Line2D([], [], label="exact, at rest", **_EXACT)
    add_legend(figure, tracks, [key, *marks.wall_keys(tracks)], _DOTS)
    return figure


def _density(track: Track, index: int, pile_up: PileUp) -> tuple[Array, Array]:
    """In DDD, at the middle of each gap but that which holds the wall."""
    x, density = max(track.series.densities(index), key=lambda sign: sign[1].sum())
    if track.series.model == "ddd":
        # From a gap's middle to the wall's, either way round the box.
        assert track.parts.walls
        clear = 0.5 - abs((pile_up.distance(x) + track.parts.walls.thickness / 2) % 1 - 0.5)
        within = clear > 0.5 / (track.run.scales.pairs * density)
        return x[within], density[within]
    return x, density


def _draw_exact(profile: Axes, near: Axes, track: Track, pile_up: PileUp) -> None:
    convert = track.units.convert
    # The points crowd towards both ends, where the slope has no bound.
    distance = pile_up.length * np.sin(np.linspace(1e-4, np.pi / 2, 600)) ** 2
    x = pile_up.face - pile_up.direction * distance
    density = convert("rho_tot", pile_up.density(x))
    for image in (-1, 0, 1):
        profile.plot(convert("x", x + image), density, **_EXACT)
    near.plot(convert("x", distance), density, **_EXACT)
