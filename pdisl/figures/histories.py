"""Panels of what DDD records at its steps: stress, strain, speed and count."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pdisl.analysis.creep import ANDRADE_EXPONENT, creep_law, creep_rates
from pdisl.figures import style
from pdisl.figures.tracks import Track, steady_limits
from pdisl.physics.loads import Machine, Signal
from pdisl.results.display_units import Value
from pdisl.support.arrays import Array

# Histories are ragged, and a thick line would hide that.
_WEIGHT = 0.55
# A logarithmic axis ends this far below its top, above the rounding errors of a state at rest.
_MOST_DECADES = 9
# A narrower range gets a linear axis.
_LEAST_RATIO = 12
# A load counts as reversed once it has undone this share of the slip.
_REVERSED = 0.2


def _history(track: Track) -> dict[str, Array]:
    series = track.series
    return series.history or {"t": series.t, "stress": series.stress, "slip": series.slip}


def measure_of(tracks: Sequence[Track]) -> str:
    """Of plastic flow. Only a box with a height has a strain."""
    return "strain" if all(track.run.scales.strain_per_slip for track in tracks) else "slip"


def plastic(track: Track, measure: str, slip: Value) -> tuple[str, Value]:
    factor = track.run.scales.strain_per_slip if measure == "strain" else None
    return measure, slip * (factor or 1.0)


def _draw_curves(axes: Axes, tracks: Sequence[Track], across: str, up: str, title: str) -> None:
    axes.set_title(title, loc="left")
    weight = _WEIGHT if all(track.series.model == "ddd" for track in tracks) else 1.0
    for track in tracks:
        history = _history(track)
        history = history | dict([plastic(track, "strain", history["slip"])])
        track.plot(axes, (across, history[across]), (up, history[up]), weight)
    axes.ticklabel_format(useMathText=True, scilimits=(-3, 4))
    for axis in (axes.xaxis, axes.yaxis):
        axis.offsetText.set_fontsize(9)


def draw_stress_strain(axes: Axes, tracks: Sequence[Track]) -> None:
    measure = measure_of(tracks)
    _draw_curves(axes, tracks, measure, "stress", f"Stress against {measure}")
    if any(map(_reverses, tracks)):
        axes.axhline(0, color=style.GUIDE, lw=0.6, zorder=1)


def _reverses(track: Track) -> bool:
    """Whether the load drives both ways. A start that relaxes may do so without it."""
    load = track.run.problem().load.history
    signal = load.grip if isinstance(load, Machine) else load
    assert isinstance(signal, Signal)
    changes = np.diff(signal.outline(min(track.series.t[-1], track.period or math.inf))[1])
    return bool(changes.min(initial=0) < 0 < changes.max(initial=0))


def _branches(track: Track) -> tuple[slice, slice] | None:
    """The rows of the first loading up to its greatest slip, and from there to the next extreme."""
    history = _history(track)
    slip = history["slip"][history["t"] <= (track.period or math.inf)]
    along = slip * np.sign(slip[np.argmax(abs(slip) >= _REVERSED * abs(slip).max())])
    turn = int(np.argmax(along))
    end = turn + int(np.argmin(along[turn:]))
    if along[turn] - along[end] <= _REVERSED * along[turn] or not _reverses(track):
        return None
    return slice(turn + 1), slice(turn, end + 1)


def is_reversed(tracks: Sequence[Track]) -> bool:
    return any(map(_branches, tracks))


def draw_reversal(axes: Axes, tracks: Sequence[Track]) -> None:
    """The reversed branch turned round. With no Bauschinger effect it would start at the top."""
    measure = measure_of(tracks)
    axes.set_title("Forward and reversed", loc="left")
    for track in tracks:
        history = _history(track)
        for rows, name in zip(_branches(track) or (), ("forward", "reversed"), strict=False):
            slip = history["slip"][rows] - history["slip"][rows][0]
            way = np.sign(slip[-1])
            look: dict[str, Any] = {"label": name}
            if name == "reversed":
                look |= {"color": style.OTHERS[2]} if len(tracks) == 1 else {"alpha": 0.45}
            stress = "stress", way * history["stress"][rows]
            track.plot(axes, plastic(track, measure, way * slip), stress, _WEIGHT, **look)
    units = tracks[0].units
    axes.set_xlabel(style.with_unit(f"{measure} along the branch", measure, units))
    axes.set_ylabel(style.with_unit("stress along the branch", "stress", units))
    axes.legend(handles=axes.lines[:2], frameon=False, fontsize=8.5, loc="lower right")


def draw_stress(axes: Axes, tracks: Sequence[Track]) -> None:
    _draw_curves(axes, tracks, "t", "stress", "Applied stress")


def draw_strain(axes: Axes, tracks: Sequence[Track]) -> None:
    measure = measure_of(tracks)
    _draw_curves(axes, tracks, "t", measure, f"Plastic {measure}")
    steady_limits(axes, tracks[0].units.convert(*plastic(tracks[0], measure, 1e-9)))
    if _spread_time(axes, tracks) and all(track.series.stress[0] > 0 for track in tracks):
        _spread_values(axes, always_positive=True)


def draw_speed(axes: Axes, tracks: Sequence[Track]) -> None:
    axes.set_title("Mean speed", loc="left")
    for track in tracks:
        if history := track.series.history:
            # The start has no step behind it.
            times, speeds = history["t"][1:], history["mean_speed"][1:]
            track.plot(axes, ("t", times), ("speed", speeds), 0.7 * _WEIGHT)
    # At a laboratory rate, bursts are some ten decades faster than the motion between them.
    _spread_values(axes, decades=_MOST_DECADES if _spread_time(axes, tracks) else 13)


def draw_count(axes: Axes, tracks: Sequence[Track]) -> None:
    axes.set_title("Number of dislocations", loc="left")
    for track in tracks:
        if track.series.model == "ddd":
            history = {"count": np.add(*track.series.counts.values())} | _history(track)
            look = {"drawstyle": "steps-post"}
            track.plot(axes, ("t", history["t"]), ("count", history["count"]), _WEIGHT, **look)
    steady_limits(axes, 2)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _spread_time(axes, tracks)


def creeps(tracks: Sequence[Track]) -> bool:
    """Whether a fixed load has acted for long enough to fit a law."""
    discrete = (track for track in tracks if track.series.model == "ddd")
    return any(track.series.stress[0] and creep_law(track.results) for track in discrete)


def draw_creep(axes: Axes, tracks: Sequence[Track]) -> None:
    """The rate against time, with the power law that fits it and the slope of Andrade's."""
    measure, units = measure_of(tracks), tracks[0].units
    guided = False
    for track in tracks:
        history, per_time = _history(track), 1 / track.units.convert("t", 1.0)
        if history["t"].size < 3 or not track.series.stress[0]:
            continue
        factor = track.units.convert(*plastic(track, measure, per_time))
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
    first = min(track.units.convert("t", _start(track)) for track in moved)
    last = max(track.units.convert("t", _history(track)["t"][-1]) for track in moved)
    if spread := last > _LEAST_RATIO * first:
        axes.set(xscale="log", xlim=(first, last))
    return spread


def _spread_values(axes: Axes, always_positive: bool = False, decades: int = _MOST_DECADES) -> None:
    """A logarithmic axis for the values that the time axis shows, if they call for one."""
    curves = [np.array(line.get_data(), float) for line in axes.lines]
    times, values = np.hstack(curves) if curves else np.empty((2, 0))
    values = values[times >= axes.get_xlim()[0]]
    if not np.any(values > 0) or (always_positive and values.min() <= 0):
        return
    top = np.nanmax(values)
    bottom = max(values[values > 0].min(), top * 10.0**-decades)
    if axes.get_xscale() == "log" or top > _LEAST_RATIO * bottom:
        axes.set(yscale="log", ylim=(bottom / 1.5, top * 1.5))
    else:
        axes.set_ylim(0, 1.1 * top)
