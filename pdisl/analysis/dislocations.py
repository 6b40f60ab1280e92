"""DDD's snapshots as one table of dislocations, and the part of the x-y plane that they fill."""

import math

import numpy as np

from pdisl.analysis.columns import Columns
from pdisl.physics.profiles import wrap
from pdisl.results import Results
from pdisl.runfile import Run
from pdisl.support.arrays import Array

_SIGNS = {"plus": 1, "minus": -1}


def in_layers(run: Run) -> bool:
    """Whether all dislocations stay in the rows of the paper's pairs of planes."""
    return run.scales.spacing is not None and not run.problem().microstructure.changes_counts


def dislocation_table(results: Results, index: int) -> Columns:
    """id, sign, x within the box, x_unwrapped and y of all that live at one snapshot.

    If the run marks some as immobile, so does a column.
    """
    snapshot, scales = results.ddd.snapshot(index), results.run.scales
    counts = [snapshot[f"x_{name}"].size for name in _SIGNS]

    def joined(field: str) -> Array:
        return np.concatenate([snapshot[f"{field}_{name}"] for name in _SIGNS])

    x, sign = joined("x"), np.repeat([1.0, -1.0], counts)
    table = {
        "id": joined("id").astype(float)
        if "id_plus" in snapshot
        else np.arange(x.size, dtype=float),
        "sign": sign,
        "x": wrap(x),
        "x_unwrapped": x,
        "y": joined("y") if "y_plus" in snapshot else np.where(sign < 0, scales.plane_gap, 0.0),
    }
    if (immobile := results.run.problem().microstructure.immobile).size:
        table["immobile"] = np.isin(table["id"], immobile).astype(float)
    return table


def most_dislocations(results: Results) -> int:
    """In any one snapshot."""
    return int(np.max(sum(results.ddd.counts.values())))


def y_range(results: Results) -> tuple[float, float]:
    """One period of y, or where y is open the strip that holds every plane. It may be a line."""
    scales, parts = results.run.scales, results.run.problem().microstructure
    height = scales.geometry.height
    heights = [points.y for points in (parts.sources, parts.obstacles) if points is not None]
    if scales.spacing is not None:
        heights.append(np.array([0.0, scales.plane_height(-1, scales.layers - 1)]))
    else:
        heights.append(dislocation_table(results, 0)["y"])
    y = np.concatenate(heights)
    low, high = (float(y.min()), float(y.max())) if y.size else (0.0, 0.0)
    if height == math.inf:
        return low, high
    usual = (-height / 2, 0.0) if scales.spacing is None else ()
    bottom = next((b for b in usual if b <= low and high <= b + height), (low + high - height) / 2)
    return bottom, bottom + height
