"""What a sweep leaves beside its points: its tables and pictures, and the lines that it prints."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdisl.cli.output import print_table, warn
from pdisl.studies import sweep_table
from pdisl.studies.ensemble import ensembles, mean_and_spread
from pdisl.studies.size_effect import size_columns
from pdisl.studies.sweep_grid import Axis, Point, is_seed
from pdisl.studies.sweep_table import Row, folder_of, rows_of, write_table

_PRINTED = ("amplitude_ratio", "slip", "strain", "dislocations", "bursts")
_PRINTED_IN_SI = {
    "grain_size": ("grain size [um]", 1e6),
    "yield_stress": ("yield stress [MPa]", 1e-6),
}


def gather(
    out: Path,
    axes: Sequence[Axis],
    points: Sequence[Point],
    models: Sequence[str],
    yield_strain: float,
    plot: bool,
) -> tuple[list[Row], list[Path]]:
    """From all that is on disk. Returns the table's rows, and the files written."""
    rows, runs = [], [point.run for point in points if point.run]
    for point in points:
        for row in rows_of(out, point, models):
            folder = folder_of(out, point)
            rows.append(
                row | size_columns(folder, point.run, row, yield_strain) if point.run else row
            )
    written = [write_table(out / sweep_table.TABLE, rows)]
    means = ensembles(out, points, models) if any(axis.is_ensemble for axis in axes) else []
    if means:
        lines = [line for one in means for line in one.rows()]
        written.append(write_table(out / sweep_table.MEAN_TABLE, lines))
    grains = _yielded_grains(rows, yield_strain)
    if plot:
        from pdisl.figures.ensemble import draw_ensembles
        from pdisl.figures.size_effect import draw_size_effect
        from pdisl.figures.sweep import draw_sweep

        title, closures = runs[0].title, {run.continuum.closure for run in runs}
        written.append(out / sweep_table.PICTURE)
        draw_sweep(rows, axes, title, closures.pop() if len(closures) == 1 else None, written[-1])
        if means:
            written.append(out / sweep_table.MEAN_PICTURE)
            draw_ensembles(means, title, written[-1])
        if grains:
            written.append(out / sweep_table.SIZE_PICTURE)
            draw_size_effect(grains, [axis.key for axis in axes], yield_strain, title, written[-1])
    return rows, written


def print_rows(rows: Sequence[Row], axes: Sequence[Axis]) -> None:
    """Each point, and then the means over its seeds."""
    keys, numbers = [axis.key for axis in axes], _numbers(rows)
    heads = [*keys, "model", "status", "time"]
    lines = (
        [*(row[name] for name in heads), *line]
        for row, *line in zip(rows, *numbers.values(), strict=True)
    )
    print_table([*heads, *numbers], lines)
    if not any(axis.is_ensemble for axis in axes):
        return
    heads = [*(key for key in keys if not is_seed(key)), "model"]
    groups: dict[str, list[int]] = {}
    for place, row in enumerate(rows):
        if row["status"] == "finished":
            groups.setdefault(repr([row[name] for name in heads]), []).append(place)
    table = np.array(list(numbers.values()), float).T
    means = [
        [
            *(rows[places[0]][name] for name in heads),
            len(places),
            *map(_with_spread, *mean_and_spread(table[places])),
        ]
        for places in groups.values()
    ]
    if means:
        print_table([*heads, "seeds", *numbers], means, "\nMean and standard deviation over seeds")


def _numbers(rows: Sequence[Row]) -> dict[str, list[float | None]]:
    """The columns that say something of these runs, under their headers."""
    found = {name: [row.get(name) for row in rows] for name in _PRINTED}
    for name, (header, factor) in _PRINTED_IN_SI.items():
        if any(f"{name}_si" in row for row in rows):
            found[header] = [(value := row.get(f"{name}_si")) and factor * value for row in rows]
        else:
            found[name] = [row.get(name) for row in rows]
    return {
        name: column
        for name, column in found.items()
        if name == "slip" or any(value is not None for value in column)
    }


def _with_spread(mean: float, spread: float) -> str:
    if not np.isfinite(mean):
        return "-"
    return f"{mean:.4g}" + (f" +- {spread:.2g}" if spread > 1e-12 * abs(mean) else "")


def _yielded_grains(rows: Sequence[Row], strain: float) -> list[Row]:
    """The rows of a size effect, if the grain's size varies."""
    grains = [row for row in rows if row.get("grain_size") and row["status"] == "finished"]
    if len({row["grain_size"] for row in grains}) < 2:
        return []
    yielded = [row for row in grains if row.get("yield_stress") is not None]
    if missing := sum("yield_stress" in row for row in grains) - len(yielded):
        warn(
            f"{missing} of {len(grains)} runs never reached {100 * strain:g} % of plastic strain, "
            "and have no yield stress. Load them further, or --resume with a lower --yield-strain."
        )
    return yielded
