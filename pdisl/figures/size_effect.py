"""The yield stress of a sweep over a grain's size, against d^(−1/2)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from pdisl.figures import style
from pdisl.figures.sweep import MARKS, add_legend, family_colours, family_name
from pdisl.studies.ensemble import mean_and_spread
from pdisl.studies.size_effect import fit_size_law
from pdisl.studies.sweep_grid import is_seed
from pdisl.studies.sweep_table import Row


def draw_size_effect(
    rows: Sequence[Row], keys: Sequence[str], strain: float, title: str, path: Path
) -> None:
    """`rows` all have a yield stress. Those of one size that differ in a seed make one point."""
    physical = all("yield_stress_si" in row for row in rows)
    size_column, size_factor, length = (
        ("grain_size_si", 1e6, "µm") if physical else ("grain_size", 1, "$b$")
    )
    stress_column, stress_factor, stress_unit = (
        ("yield_stress_si", 1e-6, "MPa")
        if physical
        else ("yield_stress_natural", 1, r"$\mu/(1{-}\nu)$")
    )
    others = [key for key in keys if not (is_seed(key) or _sets_size(rows, keys, key))]
    curves: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        family = family_name({key: row[key] for key in others})
        curves.setdefault((row["model"], family), []).append(row)
    names = list(dict.fromkeys(family for _, family in curves))
    figure = style.new_figure(7, 5.2, title)
    panel = figure.subplots()
    entries: dict[str, Any] = {}
    for (model, family), members in curves.items():
        colour = style.model_colour(model)
        if len(names) > 1:
            colour = family_colours(len(names))[names.index(family)]
        sizes = size_factor * np.array([row[size_column] for row in members])
        stresses = stress_factor * np.array([row[stress_column] for row in members])
        distinct = np.unique(sizes)
        mean, spread = mean_and_spread(
            np.where(sizes[:, None] == distinct, stresses[:, None], np.nan)
        )
        marks: dict[str, Any] = MARKS[model] | {"color": colour, "linestyle": "none"}
        panel.errorbar(distinct**-0.5, mean, np.nan_to_num(spread), capsize=3, **marks)
        name = ", ".join(filter(None, (style.model_name(model), family)))
        if distinct.size < sizes.size:
            panel.plot(sizes**-0.5, stresses, ".", color=colour, alpha=0.3, markersize=4)
            name += ", mean ± standard deviation over seeds"
        entries[name] = Line2D([], [], **marks)
        if law := fit_size_law(sizes, stresses):
            span = np.array([0, 1.05 * distinct[0] ** -0.5])
            (line,) = panel.plot(span, law.intercept + law.slope * span, color=colour, linewidth=1)
            fit = f"{law.intercept:.3g} {'+' if law.slope >= 0 else '−'} {abs(law.slope):.3g}/√d"
            entries[f"τ = {fit}; a free power of d has the exponent {law.exponent:.2f}"] = line
    style.tidy(
        panel,
        f"$d^{{-1/2}}$  [{length}$^{{-1/2}}$]",
        f"stress at {100 * strain:g} % plastic strain  [{stress_unit}]",
    )
    panel.set_xlim(left=0)
    panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
    add_legend(figure, entries)
    style.save(figure, path)


def _sets_size(rows: Sequence[Row], keys: Sequence[str], key: str) -> bool:
    """Whether the grain changes with this key alone."""
    sizes: dict[str, set[float]] = {}
    for row in rows:
        rest = repr([row[other] for other in keys if other != key and not is_seed(other)])
        sizes.setdefault(rest, set()).add(row["grain_size"])
    return any(len(found) > 1 for found in sizes.values())
