"""The results of a sweep against its first key, with a curve for each value of the others.

Beside another key, seeds are averaged over.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdisl.figures import cycles, style
from pdisl.physics.hysteresis import CYCLE_FIGURES
from pdisl.studies.ensemble import mean_and_spread
from pdisl.studies.sweep_grid import Axis
from pdisl.studies.sweep_table import Row

MARKS: dict[str, dict[str, Any]] = {
    "continuum": {"marker": "o", "linestyle": "-"},
    "ddd": {"marker": "s", "linestyle": "--", "markerfacecolor": "none"},
}
_MOST_IN_LEGEND = 6


def draw_sweep(
    rows: Sequence[Row], axes: Sequence[Axis], title: str, closure: str | None, path: Path
) -> None:
    varied = [axis for axis in axes if len(axis.values) > 1]
    kept = [axis for axis in varied if not axis.is_ensemble] or varied or list(axes)
    across = next((axis for axis in kept if axis.numbers()), kept[0])
    others = [axis for axis in kept if axis is not across and len(axis.values) > 1]
    numbers, unit = across.numbers() or (list(range(len(across.values))), "")
    order = np.argsort(numbers)
    models = list(dict.fromkeys(row["model"] for row in rows))
    families = list(itertools.product(*(axis.values for axis in others)))
    colours = family_colours(len(families))
    if [axis.key for axis in others] == ["continuum.closure"]:
        colours = [style.model_colour("continuum", str(name)) for name in others[0].values]
    by_place: dict[str, list[Row]] = {}
    for row in rows:
        place = row["model"], row[across.key], tuple(row[axis.key] for axis in others)
        by_place.setdefault(repr(place), []).append(row)
    labels = _labels(rows)
    panel_rows = math.ceil(len(labels) / 3)
    figure = style.new_figure(11, 1 + 3.2 * panel_rows, title)
    for number, (name, label) in enumerate(labels.items(), 1):
        panel = figure.add_subplot(panel_rows, math.ceil(len(labels) / panel_rows), number)
        for model, (family, colour) in itertools.product(
            models, zip(families, colours, strict=True)
        ):
            samples = (by_place[repr((model, across.values[i], family))] for i in order)
            found = np.array([[row.get(name) for row in sample] for sample in samples], float)
            mean, spread = mean_and_spread(found.T)
            joined = across.numbers() and not across.is_ensemble
            look: dict[str, Any] = MARKS[model] | ({} if joined else {"linestyle": "none"})
            look |= {"color": colour if others else style.model_colour(model, closure)}
            bars = np.nan_to_num(spread) if found.shape[1] > 1 else None
            panel.errorbar(np.take(numbers, order), mean, bars, markersize=4, capsize=2, **look)
        style.tidy(panel, ylabel=label)
        panel.set_xlabel(across.key + (f"  [{unit}]" if unit else ""), parse_math=False)
        if not across.numbers():
            panel.set_xticks(numbers, map(_short, across.values), parse_math=False, rotation=20)
        elif across.is_ensemble:
            panel.locator_params("x", integer=True)
        elif _has_equal_ratios(numbers):
            panel.set_xscale("log")

    entries = {}
    for model in models:
        shade = style.GUIDE if others else style.model_colour(model, closure)
        name = style.model_name(model, closure) if closure or model == "ddd" else model
        entries[name] = Line2D([], [], color=shade, markersize=4, **MARKS[model])
    keys = [axis.key for axis in others]
    entries |= family_entries([dict(zip(keys, one, strict=True)) for one in families], colours)
    if len(by_place) < len(rows):
        entries["mean ± standard deviation over seeds"] = Line2D([], [], linestyle="none")
    if absent := sum(row["status"] != "finished" for row in rows):
        entries[f"not drawn: {absent} unfinished"] = Line2D([], [], linestyle="none")
    add_legend(figure, entries)
    style.save(figure, path)


def _labels(rows: Sequence[Row]) -> dict[str, str]:
    """The columns that say something of these runs."""

    def values(name: str) -> set[float]:
        return {row[name] for row in rows if row.get(name) is not None}

    slip = "strain" if values("strain") else "slip"
    labels = {
        "amplitude_ratio": "amplitude ratio",
        slip: style.label(slip),
        "peak_density": f"peak of {style.label('rho')}",
    }
    if values("mean_speed"):
        labels["mean_speed"] = style.label("speed")
        labels |= {"stress": style.label("stress")} if len(values("stress")) > 1 else {}
        labels |= {"dislocations": "dislocations"} if values("births") else {}
    if any(values("cycles")):
        labels |= {name: cycles.label(name) for name in CYCLE_FIGURES}
    shown = {
        name: f"{text} at the end" for name, text in labels.items() if name == slip or values(name)
    }
    return shown | ({"bursts": "slip bursts"} if any(values("bursts")) else {})


def family_name(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {_short(value)}" for key, value in settings.items())


def family_entries(
    families: Sequence[Mapping[str, Any]], colours: Sequence[Any]
) -> dict[str, Line2D]:
    """For a legend. Of many curves, some evenly spaced ones explain the run of colours."""
    count = len(families)
    shown = range(0, count if count > 1 else 0, math.ceil(count / _MOST_IN_LEGEND))
    return {family_name(families[i]): Line2D([], [], color=colours[i]) for i in shown}


def add_legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    """Below the panels. Its words may be a user's, and are never read as TeX."""
    room = int(12 * figure.get_figwidth())
    columns = max(1, min(len(entries), room // (max(map(len, entries)) + 8)))
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def family_colours(count: int) -> Sequence[Any]:
    if count <= len(style.OTHERS):
        return style.OTHERS[:count]
    return list(colormaps[style.DENSITY_MAP](np.linspace(0, 0.9, count)))


def _has_equal_ratios(numbers: Sequence[float]) -> bool:
    if len(numbers) < 3 or min(numbers) <= 0 or max(numbers) < 8 * min(numbers):
        return False
    steps = np.diff(np.log(sorted(numbers)))
    return bool(steps.max() < 1.5 * steps.min())


def _short(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 24 else f"{text[:10]}…{text[-13:]}"
