"""A track is one model of one run, with the name, colour and units in which it is drawn."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdisl.analysis.cycles import cycle_table
from pdisl.analysis.densities import cell_densities
from pdisl.analysis.dislocations import in_layers
from pdisl.figures import style
from pdisl.physics.microstructure import Microstructure
from pdisl.results import Results, Series
from pdisl.results.display_units import DisplayUnits, units_of
from pdisl.runfile.run import Run, schedule
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError
from pdisl.support.schema import cell_centres

_MOST_POINTS = 4096


@dataclass(frozen=True)
class Track:
    results: Results
    series: Series
    name: str
    colour: str
    units: DisplayUnits

    @property
    def run(self) -> Run:
        return self.results.run

    @property
    def parts(self) -> Microstructure:
        return self.run.problem().microstructure

    @property
    def items(self) -> int:
        """How many numbers one snapshot holds of each layer."""
        run = self.run
        return 2 * run.continuum.cells if self.series.model != "ddd" else int(2 * run.scales.pairs)

    @property
    def shown_as_layers(self) -> bool:
        """Whether densities tell all. They would hide what holds single dislocations."""
        return in_layers(self.run) and not (self.parts.obstacles or self.parts.immobile.size)

    @property
    def load_varies(self) -> bool:
        return bool(self.period or np.ptp(self.series.stress) > 0)

    @property
    def times(self) -> Array:
        return self.units.convert("t", self.series.t)

    @property
    def period(self) -> float | None:
        return schedule(self.results.run).period

    @functools.cached_property
    def cycles(self) -> dict[str, Array]:
        assert self.period
        return cycle_table(self.series, self.period)

    def nearest(self, time: float) -> int:
        """The snapshot closest to a time that is given in the track's units."""
        return int(np.argmin(abs(self.times - time)))

    def profiles(self, index: int, cells: int | None = None) -> dict[str, Array]:
        """x, rho_tot and rho_g, in scaled units; by default as finely as the model has them."""
        cells = cells or (max(self.items, 512) if self.series.model == "ddd" else self.items // 2)
        scales = self.run.scales
        plus, minus = cell_densities(self.series, index, scales.pairs, cells, scales.layers)
        return {"x": cell_centres(cells), "rho_tot": plus + minus, "rho_g": plus - minus}

    def plot(
        self, axes: Axes, x: tuple[str, Array], y: tuple[str, Array], weight: float = 1, **look: Any
    ) -> Line2D:
        """Draw one (variable, scaled values) against another, and label the axes."""
        across, up = self.units.convert(*x), self.units.convert(*y)
        if x[0] == "x":
            across, up = envelope(across, up)
            axes.set_xlim(self.box)
        # DDD lies underneath, and stays visible where a continuum curve agrees with it.
        width = weight * (2.6 if self.series.model == "ddd" else 1.5)
        look = {"color": self.colour, "lw": width, "marker": "o" if up.size == 1 else "", **look}
        style.tidy(
            axes,
            style.label(x[0], self.units),
            style.label(y[0], self.units),
            axes.get_title("left"),
        )
        return axes.plot(across, up, **look)[0]

    @property
    def box(self) -> tuple[float, float]:
        return self.units.convert("x", -0.5), self.units.convert("x", 0.5)


def tracks_of(runs: Sequence[Results], units: str | None = None) -> list[Track]:
    """DDD first. A solution that several runs share, such as their DDD, appears once."""
    units = units or ("physical" if all(results.run.si_units for results in runs) else "scaled")
    found: list[tuple[Results, Series]] = []
    for results in runs:
        for series in results.models.values():
            if series.t.size and not any(_same(results, series, *other) for other in found):
                found.append((results, series))
    if not found:
        raise InputError("The results hold no snapshot yet.")
    found.sort(key=lambda pair: pair[1].model != "ddd")

    kinds = [(series.model, series.closure) for _, series in found]
    spare_colours = itertools.cycle(style.OTHERS[1:] + style.OTHERS[:1])
    tracks = []
    for place, (results, series) in enumerate(found):
        name, colour = style.model_name(*kinds[place]), style.model_colour(*kinds[place])
        if kinds.count(kinds[place]) > 1:
            number = [run is results for run in runs].index(True) + 1
            name += f" ({results.folder.resolve().name if results.folder else f'run {number}'})"
        if kinds[place] in kinds[:place]:
            colour = next(spare_colours)
        shown = units_of(results.run, units, like=runs[0].run)
        tracks.append(Track(results, series, name, colour, shown))
    return tracks


def _same(results: Results, series: Series, other_results: Results, other: Series) -> bool:
    run, other_run = results.run, other_results.run
    return (
        (series.model, series.closure, run.scales, run.si_units)
        == (other.model, other.closure, other_run.scales, other_run.si_units)
        and (series.model == "ddd" or run.continuum == other_run.continuum)
        and np.array_equal(series.t, other.t)
        and all(
            np.allclose(getattr(series, name), getattr(other, name), rtol=1e-4, atol=1e-8)
            for name in ("stress", "slip", "amplitude")
        )
        # Snapshots between cycles are blind to what happens within them.
        and series.cycles["cycle"].size == other.cycles["cycle"].size
        and all(
            np.allclose(series.cycles[name], other.cycles[name], rtol=1e-3, atol=1e-8)
            for name in ("stress_range", "slip_range")
        )
    )


def joint_title(runs: Sequence[Results]) -> str:
    return " / ".join(dict.fromkeys(results.run.title for results in runs if results.run.title))


def shown_time(tracks: Sequence[Track], first: Results, time: float | None) -> float:
    """A scaled time of the `first` run in the tracks' units; by default the last in common."""
    units = next((track for track in tracks if track.results is first), tracks[0]).units
    return common_time(tracks) if time is None else units.convert("t", time)


def common_time(tracks: Sequence[Track]) -> float:
    """The latest time that every track has reached."""
    return min(float(track.times[-1]) for track in tracks)


def time_text(tracks: Sequence[Track], time: float) -> str:
    """The time of the snapshots nearest to `time`: a range, if the tracks' snapshots differ."""
    times = sorted(track.times[track.nearest(time)] for track in tracks)
    span = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (times[0], times[-1])))
    if times[-1] - times[0] < 0.005 * times[-1]:
        span = f"{times[0]:.4g}"
    return f"t = {span} {tracks[0].units.name('t') or ''}".strip()


def state_text(tracks: Sequence[Track], time: float) -> str:
    """That time, and the first track's applied stress then."""
    first = tracks[0]
    stress = first.units.convert("stress", first.series.stress[first.nearest(time)].round(9) + 0)
    unit = first.units.name("stress") or ""
    return f"{time_text(tracks, time)},   applied stress {stress:.3g} {unit}"


def add_legend(
    figure: Figure,
    tracks: Sequence[Track],
    extra: Sequence[Line2D] = (),
    ddd_look: dict[str, Any] | None = None,
) -> None:
    lines = [Line2D([], [], color=track.colour, lw=2, label=track.name) for track in tracks]
    for line, track in zip(lines, tracks, strict=True):
        if ddd_look and track.series.model == "ddd":
            line.set(**ddd_look)
    if not (handles := [*lines, *extra]):
        return
    # In inches: a key with its margins, and a letter.
    one_row = sum(0.8 + 0.08 * len(str(handle.get_label())) for handle in handles)
    width = figure.get_figwidth()
    columns = len(handles) if one_row < width else min(len(handles), int(width / 2.7))
    legend = figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False
    )
    for text in legend.get_texts()[: len(lines)]:
        text.set_parse_math(False)


def envelope(x: Array, y: Array) -> tuple[Array, Array]:
    """Few enough points to draw quickly, but with every peak and trough."""
    if x.size <= _MOST_POINTS:
        return x, y
    starts = np.linspace(0, x.size, _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)])
    return np.repeat(x[starts], 2), extremes.ravel()


def evenly_chosen(count: int, most: int) -> list[int]:
    """At most `most` evenly spread indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def steady_limits(axes: Axes, least: float) -> None:
    """Keep a flat curve flat, rather than magnify its rounding errors."""
    low, high = axes.get_ylim()
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    axes.ticklabel_format(axis="y", useOffset=False)
