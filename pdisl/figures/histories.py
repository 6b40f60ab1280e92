"""Panels of what DDD records at its steps: strain, speed, count and slip bursts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from pdisl.analysis.creep import ANDRADE_EXPONENT, creep_law, creep_rates
from pdisl.figures import style
from pdisl.figures.tracks import Track, add_legend, joint_title, steady_limits, tracks_of
from pdisl.results import Results
from pdisl.results.display_units import Value
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

# Histories are ragged, and a thick line would hide that.
_WEIGHT = 0.55
# A logarithmic axis ends this far below its top, above the rounding errors of a state at rest.
_MOST_DECADES = 9
_FEWEST_BURSTS = 5


def _history(track: Track) -> dict[str, Array]:
    series = track.series
    return series.history or {"t": series.t, "stress": series.stress, "slip": series.slip}


def _measure(tracks: Sequence[Track]) -> str:
    return "strain" if all(track.run.scales.strain_per_slip for track in tracks) else "slip"


def _plastic(track: Track, measure: str, slip: Value) -> tuple[str, Value]:
    factor = track.run.scales.strain_per_slip if measure == "strain" else None
    return measure, slip * (factor or 1.0)


def _weight(tracks: Sequence[Track]) -> float:
    return _WEIGHT if all(track.series.model == "ddd" for track in tracks) else 1.0


def draw_stress_strain(axes: Axes, tracks: Sequence[Track]) -> None:
    measure = _measure(tracks)
    axes.set_title(f"Stress against {measure}", loc="left")
    for track in tracks:
        history = _history(track)
        plastic = _plastic(track, measure, history["slip"])
        track.plot(axes, plastic, ("stress", history["stress"]), _weight(tracks))
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(useMathText=True, scilimits=(-3, 4))
    if any(_reverses(_history(track)["stress"]) for track in tracks):
        axes.axhline(0, color=style.GUIDE, lw=0.6, zorder=1)


def _reverses(stress: Array) -> bool:
    return bool(min(stress.max(), -stress.min()) > 0.2 * abs(stress).max())


def draw_stress(axes: Axes, tracks: Sequence[Track]) -> None:
    axes.set_title("Applied stress", loc="left")
    for track in tracks:
        history = _history(track)
        track.plot(axes, ("t", history["t"]), ("stress", history["stress"]), _weight(tracks))


def draw_strain(axes: Axes, tracks: Sequence[Track]) -> None:
    measure = _measure(tracks)
    axes.set_title(f"Plastic {measure}", loc="left")
    for track in tracks:
        history = _history(track)
        plastic = _plastic(track, measure, history["slip"])
        track.plot(axes, ("t", history["t"]), plastic, _weight(tracks))
    steady_limits(axes, tracks[0].units.convert(*_plastic(tracks[0], measure, 1e-9)))
    axes.ticklabel_format(axis="y", useMathText=True, scilimits=(-3, 4))
    axes.yaxis.offsetText.set_fontsize(9)
    if _spread_time(axes, tracks) and all(track.series.stress[0] > 0 for track in tracks):
        _spread_values(axes, always_positive=True)


def draw_speed(axes: Axes, tracks: Sequence[Track]) -> None:
    axes.set_title("Mean speed", loc="left")
    for track in tracks:
        if history := track.series.history:
            # The start has no step behind it.
            times, speeds = history["t"][1:], history["mean_speed"][1:]
            track.plot(axes, ("t", times), ("speed", speeds), 0.7 * _WEIGHT)
    _spread_time(axes, tracks)
    _spread_values(axes)


def draw_count(axes: Axes, tracks: Sequence[Track]) -> None:
    axes.set_title("Number of dislocations", loc="left")
    for track in tracks:
        if track.series.model == "ddd":
            series = track.series
            history = series.history or {"t": series.t, "count": sum(series.counts.values())}
            look = {"drawstyle": "steps-post"}
            track.plot(axes, ("t", history["t"]), ("count", history["count"]), _WEIGHT, **look)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _spread_time(axes, tracks)


def draw_creep(axes: Axes, tracks: Sequence[Track]) -> None:
    """The rate against time, with the power law that fits it and the slope of Andrade's."""
    measure, units = _measure(tracks), tracks[0].units
    guided = False
    for track in tracks:
        history, per_time = _history(track), 1 / track.units.convert("t", 1.0)
        if history["t"].size < 3 or not track.series.stress[0]:
            continue
        factor = track.units.convert(*_plastic(track, measure, per_time))
        times, rates = creep_rates(history["t"], history["slip"], _start(track), history["t"][-1])
        look: dict[str, Any] = {"color": track.colour, "marker": "o", "ms": 3, "ls": ""}
        axes.plot(times / per_time, factor * rates, **look)
        if track.series.model == "ddd" and (law := creep_law(track.results)):
            ends = np.array([law.start, law.end])
            fitted = factor * law.factor * ends**-law.exponent
            name = f"fit: exponent {law.exponent:.2f} ± {law.error:.2f}"
            colour = track.colour if len(tracks) > 1 else style.OTHERS[2]
            axes.plot(ends / per_time, fitted, color=colour, lw=1.6, label=name)
            if not guided:
                guided, guide = True, 4 * fitted[0] * (ends / ends[0]) ** -ANDRADE_EXPONENT
                axes.plot(ends / per_time, guide, "--", color=style.GUIDE, label="Andrade: 2/3")
    name = f"{measure} rate"
    time_unit = units.name("t")
    unit = f"{style.unit(measure, units) or 1}/{time_unit}" if time_unit else "scaled"
    style.tidy(axes, style.label("t", units), f"{name}  [{unit}]", "Rate of creep")
    _spread_time(axes, tracks)
    _spread_values(axes, decades=6)
    if guided:
        axes.legend(frameon=False, fontsize=8.5, loc="lower left", handlelength=1.6)


def _start(track: Track) -> float:
    """Where a logarithmic time axis begins. The first steps are far shorter than anything real."""
    times, units = _history(track)["t"], track.run.scales.density_units()
    early = min(
        1e-2 * (units["time"] if units else math.pi),
        1e-3 * times[-1],
        track.series.t[1:].min(initial=math.inf),
    )
    return float(max(times[1], early))


def _spread_time(axes: Axes, tracks: Sequence[Track]) -> bool:
    """Make time logarithmic where dislocations on planes of their own settle under a fixed load."""
    moved = [track for track in tracks if _history(track)["t"].size > 2]
    if not moved or any(track.load_varies or track.run.scales.spacing for track in tracks):
        return False
    axes.set_xscale("log")
    first = min(track.units.convert("t", _start(track)) for track in moved)
    axes.set_xlim(first, max(track.units.convert("t", _history(track)["t"][-1]) for track in moved))
    _tidy_logarithmic(axes.xaxis)
    return True


def _spread_values(axes: Axes, always_positive: bool = False, decades: int = _MOST_DECADES) -> None:
    """A logarithmic axis for the values that the time axis shows, if they allow one."""
    curves = [np.array(line.get_data(), float) for line in axes.lines]
    times, values = np.hstack(curves) if curves else np.empty((2, 0))
    values = values[times >= axes.get_xlim()[0]]
    if not np.any(values > 0) or (always_positive and values.min() <= 0):
        return
    top = np.nanmax(values)
    bottom = max(values[values > 0].min(), top * 10.0**-decades)
    axes.set_yscale("log")
    axes.set_ylim(bottom / 1.5, top * 1.5)
    _tidy_logarithmic(axes.yaxis)


def _tidy_logarithmic(axis: Any) -> None:
    low, high = axis.get_view_interval()
    if high > 10 * low:
        axis.set_minor_formatter(NullFormatter())
    axis.set_tick_params(which="minor", labelsize=8)


def _burst_count(track: Track) -> int:
    return len(track.series.bursts.get("size", ()))


def has_bursts(tracks: Sequence[Track]) -> bool:
    return any(_burst_count(track) >= _FEWEST_BURSTS for track in tracks)


def draw_burst_sizes(axes: Axes, tracks: Sequence[Track]) -> None:
    count = sum(map(_burst_count, tracks))
    _draw_distribution(axes, tracks, "size", f"Sizes of {count:,} bursts")


def _draw_distribution(axes: Axes, tracks: Sequence[Track], column: str, title: str) -> None:
    """The bars are those of counting: one part in √count."""
    variable = _measure(tracks) if column == "size" else column
    for track in tracks:
        if not _burst_count(track):
            continue
        bins = track.series.burst_distribution(column)
        filled = bins["count"] > 0
        factor = track.units.convert(*_plastic(track, variable, 1.0))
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
        _tidy_logarithmic(axes.xaxis)
        _tidy_logarithmic(axes.yaxis)


def _burst_label(variable: str, tracks: Sequence[Track]) -> str:
    return style.with_unit(f"{variable} of a burst", variable, tracks[0].units)


def bursts_figure(runs: Sequence[Results], units: str | None = None) -> Figure:
    tracks = [track for track in tracks_of(runs, units) if _burst_count(track)]
    if not tracks:
        raise InputError(
            "--bursts needs slip bursts of DDD, and these results list none. They come under a "
            "slowly rising load; on two planes they are recorded only with ddd.burst_rate."
        )
    figure, measure = style.new_figure(11.5, 7.2, joint_title(runs)), _measure(tracks)
    panels = figure.subplot_mosaic("CCV;SDR", gridspec_kw={"wspace": 0.05, "hspace": 0.05})
    varies = any(track.load_varies for track in tracks)
    (draw_stress_strain if varies else draw_strain)(panels["C"], tracks)
    draw_speed(panels["V"], tracks)
    draw_burst_sizes(panels["S"], tracks)
    _draw_distribution(panels["D"], tracks, "duration", "Their durations")
    for track in tracks:
        bursts, convert = track.series.bursts, track.units.convert
        sizes = convert(*_plastic(track, measure, abs(bursts["size"])))
        look: dict[str, Any] = {"color": track.colour, "ms": 2.5, "alpha": 0.6, "mew": 0}
        panels["R"].plot(convert("duration", bursts["duration"]), sizes, "o", **look)
    up = _burst_label(measure, tracks)
    _label_bursts(panels["R"], tracks, "duration", up, "Size against duration")
    add_legend(figure, tracks if len(tracks) > 1 else ())
    return figure
