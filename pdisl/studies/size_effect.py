"""The yield stress and the grain size of a sweep's points, and the Hall–Petch line through them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdisl.physics.loads import Constant
from pdisl.results.reading import Series, read_series
from pdisl.runfile import Run
from pdisl.studies.sweep_table import Row
from pdisl.support.arrays import Array


def grain_size(run: Run) -> float | None:
    """The widest free stretch between two walls, in b."""
    if not (walls := run.problem().microstructure.walls):
        return None
    widest = float(np.diff([*walls.x, walls.x[0] + 1]).max())
    return (widest - walls.thickness) * run.scales.length


def yield_stress(series: Series, strain: float) -> float | None:
    """|τ_e| when the size of the plastic strain first reaches `strain`; None if it never does."""
    assert series.strain is not None
    curve = series.history or {"strain": series.strain, "stress": series.stress}
    beyond = np.flatnonzero(abs(curve["strain"]) >= strain)
    if not beyond.size:
        return None
    last_step = slice(max(beyond[0] - 1, 0), beyond[0] + 1)
    strains = curve["strain"][last_step]
    return abs(float(np.interp(strain, strains * np.sign(strains[-1]), curve["stress"][last_step])))


def size_columns(folder: Path, run: Run, row: Row, strain: float) -> Row:
    """What a row of the table gains. Scaled stresses of boxes that differ cannot be compared."""
    found: Row = {}
    if size := grain_size(run):
        found["grain_size"] = size
        if run.material:
            found["grain_size_si"] = size * run.material.burgers_vector
    if run.scales.height and not isinstance(run.problem().load.history, Constant):
        stored = read_series(folder, run) if row["status"] == "finished" else {}
        stress = yield_stress(stored[row["model"]], strain) if row["model"] in stored else None
        found["yield_stress"] = stress
        for name, units in (("natural", run.scales.natural_units()), ("si", run.si_units)):
            if units:
                found[f"yield_stress_{name}"] = stress and stress * units["stress"]
    return found


class SizeLaw(NamedTuple):
    """τ = intercept + slope · d^(−1/2), and beside it τ ∝ d^exponent, both by least squares."""

    intercept: float
    slope: float
    exponent: float


def fit_size_law(sizes: Array, stresses: Array) -> SizeLaw | None:
    known = np.isfinite(stresses) & (stresses > 0)
    sizes, stresses = sizes[known], stresses[known]
    if np.unique(sizes).size < 2:
        return None
    slope, intercept = np.polyfit(sizes**-0.5, stresses, 1)
    return SizeLaw(intercept, slope, np.polyfit(np.log(sizes), np.log(stresses), 1)[0])
