"""The overview of one layer: profiles, amplitude, slip and space-time maps of every model."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from pdisl.analysis.cycles import loop_table, resolves_cycles
from pdisl.figures import cycles, marks, style, walls
from pdisl.figures.tracks import (
    Track,
    add_legend,
    common_time,
    evenly_chosen,
    steady_limits,
    time_text,
)
from pdisl.figures.views import density_limits
from pdisl.runfile.run import tracked_mode
from pdisl.support.arrays import Array

_MAP_ROWS, _MAP_COLUMNS = 240, 600
_MAPS_ACROSS = 3
# The map of a large run shows fewer times, so that it reads about this many numbers.
_MAP_READS = 30_000_000
_SLIVER = 0.06

_Map = tuple[Array, Array]  # Times, and ρ_tot as time × cell, both scaled.


def profiles_figure(tracks: Sequence[Track], title: str) -> Figure:
    load_varies = any(track.load_varies for track in tracks)
    map_rows = math.ceil(len(tracks) / _MAPS_ACROSS)
    heights = [3.6, *[2.9] * load_varies, 2.8 * map_rows]
    walled = any(track.parts.walls for track in tracks)
    figure = style.new_figure(11.5, sum(heights) + 0.7, title)
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]

    panels = rows[0].subplot_mosaic("TAS;GAS", height_ratios=[2, 1], gridspec_kw={"wspace": 0.05})
    _draw_profiles(panels["T"], panels["G"], tracks)
    maps = [_space_time(track) for track in tracks]
    if walled:
        walls.draw_forces(panels["A"], tracks, 1)
    elif all(track.run.initial.kind == "noise" and not track.run.output.mode for track in tracks):
        _draw_contrast(panels["A"], tracks, maps)
    else:
        _draw_amplitude(panels["A"], tracks)
    _draw_slip(panels["S"], tracks)
    if load_varies:
        _draw_loading(rows[1], tracks)
    _draw_maps(rows[-1], tracks, maps, map_rows)
    _spread_early_times(figure, tracks)
    start = Line2D([], [], color=style.GUIDE, ls=":", label="start")
    add_legend(figure, tracks, [start, *cycles.loop_keys(tracks), *marks.wall_keys(tracks)])
    return figure


def _spread_early_times(figure: Figure, tracks: Sequence[Track]) -> None:
    """Make time logarithmic where a linear axis would squeeze most of some track into a sliver."""
    moving = [track for track in tracks if track.times.size > 1]
    end = max(track.times[-1] for track in tracks)
    if all(np.median(track.times) > _SLIVER * end for track in moving):
        return
    first = min(track.units.convert("t", track.period or track.series.t[1]) for track in moving)
    look = {"linthresh": 10.0 ** math.floor(math.log10(first) + 1e-9), "linscale": 0.5}
    label = style.label("t", tracks[0].units)
    for axes in figure.axes:
        if axes.get_xlabel() == label:
            axes.set_xscale("symlog", **look)
            axes.set_xlim(0, end)
            axes.locator_params(axis="x", numticks=6)
        elif axes.get_ylabel() == label:
            axes.set_yscale("symlog", **look)
            axes.set_ylim(0, end)


def _draw_profiles(total: Axes, gnd: Axes, tracks: Sequence[Track]) -> None:
    time = common_time(tracks)
    total.set_title(f"Densities at {time_text(tracks, time)}", loc="left")
    # Both models of a run start alike, and the continuum shows that start without steps.
    starts = {id(track.results): track for track in tracks}.values()
    curves = [(track, 0, {"color": style.GUIDE, "ls": ":", "lw": 1.2}) for track in starts]
    curves += [(track, track.nearest(time), {}) for track in tracks]
    for track, index, look in curves:
        profiles = track.profiles(index)
        for axes, name in ((total, "rho_tot"), (gnd, "rho_g")):
            track.plot(axes, ("x", profiles["x"]), (name, profiles[name]), 1, **look)
    for axes in (total, gnd):
        steady_limits(axes, tracks[0].units.convert("rho", 0.01))
        axes.set_xlim(max((track.box for track in tracks), key=max))
        marks.draw_walls(axes, tracks[0])
    total.set_xlabel("")
    total.tick_params(labelbottom=False)


def _amplitude_name(tracks: Sequence[Track]) -> str:
    has_ratio = all(np.isfinite(track.series.amplitude_ratio[0]) for track in tracks)
    return "amplitude_ratio" if has_ratio else "amplitude"


def _mode_text(tracks: Sequence[Track]) -> str:
    modes = sorted({tracked_mode(track.results.run)[0] for track in tracks})
    return f"mode{'s' * (len(modes) > 1)} {', '.join(map(str, modes))}"


def _draw_contrast(axes: Axes, tracks: Sequence[Track], maps: Sequence[_Map]) -> None:
    """Noise favours no one mode, so show the root mean square of all that it seeded."""
    highest = max(track.results.run.initial.highest_mode for track in tracks)
    highest = min(highest, *((density.shape[1] - 1) // 2 for _, density in maps))
    axes.set_title(f"Root mean square of modes 1 to {highest}", loc="left")
    for track, (times, density) in zip(tracks, maps, strict=True):
        spectrum = abs(np.fft.rfft(density))
        contrast = np.sqrt(2 * np.sum(spectrum[:, 1 : highest + 1] ** 2, axis=1)) / spectrum[:, 0]
        track.plot(axes, ("t", times), ("amplitude", contrast))


def _draw_amplitude(axes: Axes, tracks: Sequence[Track]) -> None:
    name = _amplitude_name(tracks)
    axes.set_title(f"Amplitude of {_mode_text(tracks)}", loc="left")
    if name == "amplitude_ratio":
        axes.axhline(1, color=style.GUIDE, ls=":", lw=1.2)
    for track in tracks:
        track.plot(axes, ("t", track.series.t), (name, getattr(track.series, name)))
    steady_limits(axes, 0.01)


def _draw_slip(axes: Axes, tracks: Sequence[Track]) -> None:
    axes.set_title("Plastic slip", loc="left")
    _draw_histories(axes, tracks, "slip")
    steady_limits(axes, tracks[0].units.convert("slip", 1e-4))


def _draw_histories(axes: Axes, tracks: Sequence[Track], name: str, weight: float = 1) -> None:
    """Where snapshots would alias the cycles: the loops, or else the band between the extremes."""
    aliased = [
        track
        for track in tracks
        if track.period
        and track.series.cycles["cycle"].size
        and not resolves_cycles(track.series, track.period)
    ]
    # One track's wiggles would hide another's band, so they are all drawn alike.
    whole = all(len(track.series.loops) == track.series.cycles["cycle"][-1] for track in aliased)
    for track in tracks:
        series = track.series
        if not any(track is other for other in aliased):
            track.plot(axes, ("t", series.t), (name, getattr(series, name)), weight)
        elif whole and (loops := loop_table(series)):
            later = series.t > loops["t"][-1]
            times, values = (np.append(loops[n], getattr(series, n)[later]) for n in ("t", name))
            track.plot(axes, ("t", times), (name, values), weight)
        else:
            _draw_band(axes, track, name, weight)


def _draw_band(axes: Axes, track: Track, name: str, weight: float) -> None:
    assert track.period
    table = track.series.cycles
    times = np.column_stack([table["t"] - track.period, table["t"]]).ravel()
    low, high = (np.repeat(table[f"{name}_{end}"], 2) for end in ("min", "max"))
    lines = [track.plot(axes, ("t", times), (name, edge), weight) for edge in (low, high)]
    rows = np.unique(np.geomspace(1, times.size, _MAP_COLUMNS).round().astype(int)) - 1
    (across, lower), (_, upper) = (np.array(line.get_data())[:, rows] for line in lines)
    axes.fill_between(across, lower, upper, color=track.colour, alpha=0.15, lw=0)
    axes.set_title(
        f"{axes.get_title('left').split(':')[0]}: range of each cycle", loc="left", fontsize=10.5
    )


def _draw_loading(row: SubFigure, tracks: Sequence[Track]) -> None:
    cyclic = [track for track in tracks if track.period and track.cycles["cycle"].size]
    history, loop, *rest = row.subplots(1, 4 if cyclic else 2, gridspec_kw={"wspace": 0.05})
    history.set_title("Applied stress", loc="left")
    _draw_histories(history, tracks, "stress", weight=0.6)
    cycles.draw_loops(loop, tracks, cycles.shown_loops(tracks))
    if cyclic:
        cycles.draw_curve(rest[0], cyclic, cycles.response(cyclic))
        title = f"{_mode_text(tracks).capitalize()} after each cycle"
        cycles.draw_curve(rest[1], cyclic, _amplitude_name(tracks), title)


def _draw_maps(row: SubFigure, tracks: Sequence[Track], maps: Sequence[_Map], rows: int) -> None:
    grid = row.subplots(
        rows,
        min(len(tracks), _MAPS_ACROSS),
        sharey=True,
        squeeze=False,
        gridspec_kw={"wspace": 0.04},
    )
    shown = [t.units.convert("rho_tot", m) for t, (_, m) in zip(tracks, maps, strict=True)]
    walled = any(track.parts.walls for track in tracks)
    scale = Normalize(*density_limits(np.concatenate([m.ravel() for m in shown]), walled))
    # The edges of a few bands act as contours, and show slow growth that a smooth scale hides.
    bands = colormaps[style.DENSITY_MAP].resampled(15)
    units = tracks[0].units
    for axes, track, (times, _), density in zip(grid.flat, tracks, maps, shown, strict=False):
        edges = _row_edges(track, times)
        faces = np.linspace(*track.box, density.shape[1] + 1)
        image = axes.pcolormesh(faces, edges, density, norm=scale, cmap=bands, rasterized=True)
        marks.draw_walls(axes, track)
        style.tidy(axes, style.label("x", units))
        axes.set_title(track.name, loc="left", fontsize=10.5, color=track.colour, parse_math=False)
    for axes in grid[:, 0]:
        axes.set_ylabel(style.label("t", units))
    for axes in grid.flat[len(tracks) :]:
        axes.set_visible(False)
    label, extend = style.label("rho_tot", units), "max" if walled else "neither"
    bar = row.colorbar(image, ax=grid, label=label, pad=0.015, extend=extend)
    bar.ax.ticklabel_format(useOffset=False)
    bar.ax.tick_params(labelsize=9)


def _space_time(track: Track) -> _Map:
    indices = evenly_chosen(track.times.size, min(_MAP_ROWS, max(_MAP_READS // track.items, 8)))
    cells = _MAP_COLUMNS if track.series.model == "ddd" else min(_MAP_COLUMNS, track.items // 2)
    density = np.array([track.profiles(index, cells)["rho_tot"] for index in indices])
    return track.series.t[indices], density


def _row_edges(track: Track, times: Array) -> Array:
    # A lone first snapshot gets the height that it will have once others follow.
    schedule = track.results.run.time
    end = times[-1] or schedule.end / schedule.snapshots / 2
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, [end]])
    return track.units.convert("t", edges)
