"""The mean curves of a sweep over seeds, each in a band of one standard deviation."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdisl.figures import style
from pdisl.figures.sweep import add_legend, family_colours, family_entries
from pdisl.physics.bursts import size_distribution
from pdisl.results.display_units import DisplayUnits, units_of
from pdisl.studies.ensemble import Ensemble, is_relaxation
from pdisl.support.arrays import Array

_LINES: dict[str, Any] = {"continuum": "--", "ddd": "-"}
_SPEED_DECADES = 9


def draw_ensembles(ensembles: Sequence[Ensemble], title: str, path: Path) -> None:
    families = list({repr(one.settings): one.settings for one in ensembles}.values())
    relaxing = all(is_relaxation(one.run) for one in ensembles)
    colours, panels = family_colours(len(families)), _panels(ensembles, relaxing)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = style.new_figure(max(4 * columns, 7), 1 + 3.3 * rows, title)
    shown = units_of(ensembles[0].run)
    for number, (x, y) in enumerate(panels, 1):
        panel = figure.add_subplot(rows, columns, number)
        for one in ensembles:
            own = style.model_colour(one.model, one.run.continuum.closure)
            colour = colours[families.index(one.settings)] if len(families) > 1 else own
            units = units_of(one.run, like=ensembles[0].run)
            if x == "size":
                _draw_bursts(panel, one, units, colour)
            elif f"{y}_mean" in one.curves:
                _draw_band(panel, one, x, y, units, colour)
        up = y if x == "size" else style.label(y.removeprefix("mean_"), shown)
        style.tidy(panel, style.label(x, shown), up)
        if x == "t" and relaxing and "mean_speed_mean" in ensembles[-1].curves:
            panel.set_xscale("log")
        elif x != "size":
            panel.locator_params("x", nbins=5)
        if y == "mean_speed":
            _log_speeds(panel)

    entries: dict[str, Any] = {}
    for one in ensembles:
        closure = one.run.continuum.closure
        shade = style.GUIDE if len(families) > 1 else style.model_colour(one.model, closure)
        seeds = {int(other.curves["runs"][0]) for other in ensembles if other.model == one.model}
        count = " to ".join(map(str, sorted({min(seeds), max(seeds)})))
        name = f"{style.model_name(one.model)}, mean of {count} seed{'s' * (max(seeds) > 1)}"
        entries[name] = Line2D([], [], color=shade, linestyle=_LINES[one.model])
    entries["± standard deviation"] = Patch(color=style.GUIDE, alpha=0.25, linewidth=0)
    if any(np.ptp(one.curves["runs"]) for one in ensembles):
        entries["some runs have ended"] = Line2D([], [], color=style.GUIDE, linestyle=":")
    add_legend(figure, entries | family_entries(families, colours))
    style.save(figure, path)


def _panels(ensembles: Sequence[Ensemble], relaxing: bool) -> list[tuple[str, str]]:
    """What each has along x and along y."""

    def changes(name: str) -> bool:
        means = (one.curves.get(f"{name}_mean", np.zeros(1)) for one in ensembles)
        return any(np.nanmax(mean) > np.nanmin(mean) for mean in means)

    slip = "strain" if all("strain_mean" in one.curves for one in ensembles) else "slip"
    panels = [(slip, "stress")] * changes("stress") + [("t", slip)]
    further = ["mean_speed"] * relaxing + ["amplitude_ratio", "count"]
    panels += [("t", name) for name in further if changes(name)]
    bursts = any(one.burst_sizes.any() for one in ensembles)
    return panels + [("size", "probability density, all seeds")] * bursts


def _draw_band(
    panel: Axes, one: Ensemble, x: str, y: str, units: DisplayUnits, colour: Any
) -> None:
    def curve(name: str) -> tuple[Array, Array]:
        mean = one.curves.get(f"{name}_mean", one.curves["t"])
        return units.convert(name, mean), units.convert(
            name, one.curves.get(f"{name}_std", 0 * mean)
        )

    (across, across_spread), (up, up_spread) = curve(x), curve(y)
    band: dict[str, Any] = {"color": colour, "alpha": 0.2, "linewidth": 0}
    fill: Any
    # A prescribed stress is the same in every run, so the spread is all in the slip.
    if y == "stress" and not one.run.problem().load.history.follows_slip:
        fill, along, middle, spread = panel.fill_betweenx, up, across, across_spread
    else:
        fill, along, middle, spread = panel.fill_between, across, up, up_spread
    # A band that doubles back would cut holes into itself.
    turns = 1 + np.flatnonzero(np.diff(np.diff(along) < 0))
    for first, last in itertools.pairwise([0, *turns, along.size - 1]):
        part = slice(first, last + 1)
        fill(along[part], (middle - spread)[part], (middle + spread)[part], **band)
    whole = int((one.curves["runs"] == one.curves["runs"][0]).sum())
    panel.plot(across[:whole], up[:whole], _LINES[one.model], color=colour, linewidth=1.3)
    panel.plot(across[whole - 1 :], up[whole - 1 :], ":", color=colour, linewidth=1.3)


def _log_speeds(panel: Axes) -> None:
    """The band may reach below zero, and a system at rest has only rounding errors to show."""
    speeds = np.concatenate([np.asarray(line.get_ydata()) for line in panel.lines])
    if (speeds := speeds[speeds > 0]).size:
        panel.set_yscale("log")
        panel.set_ylim(max(speeds.min(), speeds.max() / 10**_SPEED_DECADES) / 3, 3 * speeds.max())


def _draw_bursts(panel: Axes, one: Ensemble, units: DisplayUnits, colour: Any) -> None:
    bins = size_distribution(units.convert("size", one.burst_sizes), per_decade=3)
    filled = bins["count"] > 0
    if filled.any():
        panel.loglog(bins["centre"][filled], bins["density"][filled], "o", color=colour, ms=4)
