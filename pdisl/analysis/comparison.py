"""How far one model's history is from another's."""

from dataclasses import dataclass

import numpy as np

from pdisl.analysis.waves import alignment, layer_waves, lining_up_time
from pdisl.physics.hysteresis import CYCLE_FIGURES
from pdisl.results.cycles import Columns
from pdisl.results.reading import Results, Series
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

# Lets one time match itself after different roundings.
_SAME_TIME = 1e-7


@dataclass(frozen=True)
class Difference:
    """Values at the last time that both have, and the largest gaps up to then."""

    time: float
    amplitude_ratio: float
    slip: float
    amplitude_ratio_difference: float
    slip_difference: float
    largest_amplitude_ratio_difference: float
    largest_slip_difference: float


def difference(series: Series, reference: Series) -> Difference:
    """Compared at the snapshot times that the two share; nothing is interpolated."""
    nearest = _nearest(reference.t, series.t)
    mutual = _nearest(series.t, reference.t)[nearest] == np.arange(nearest.size)
    mine = np.flatnonzero(mutual & np.isclose(series.t, reference.t[nearest], _SAME_TIME, 0))
    theirs = nearest[mine]
    share_cycles = series.cycles["cycle"].size and reference.cycles["cycle"].size
    if mine.size < 2 <= min(series.t.size, reference.t.size) and not share_cycles:
        raise InputError(
            "the results share no snapshot time but 0. Run them with the same snapshot interval."
        )
    ratio_gap = series.amplitude_ratio[mine] - reference.amplitude_ratio[theirs]
    slip_gap = series.slip[mine] - reference.slip[theirs]
    last = mine[-1]
    values = series.t[last], series.amplitude_ratio[last], series.slip[last]
    gaps = ratio_gap[-1], slip_gap[-1], abs(ratio_gap).max(), abs(slip_gap).max()
    return Difference(*map(float, (*values, *gaps)))


def cycle_difference(table: Columns, reference: Columns) -> dict[str, float]:
    """The figures of the last cycle that both have, their gaps, and the largest up to then."""
    cycles, mine, theirs = np.intersect1d(table["cycle"], reference["cycle"], return_indices=True)
    if not cycles.size:
        return {}
    gaps = {name: table[name][mine] - reference[name][theirs] for name in CYCLE_FIGURES}
    return {
        "cycle": int(cycles[-1]),
        **{name: float(table[name][mine[-1]]) for name in CYCLE_FIGURES},
        **{f"{name}_difference": float(gap[-1]) for name, gap in gaps.items()},
        **{f"largest_{name}_difference": float(abs(gap).max()) for name, gap in gaps.items()},
    }


def stack_figures(results: Results, model: str, mode: int, time: float) -> dict[str, float]:
    """Of one mode in the layers at `time`, and when the waves lined up; NaN if not by then."""
    t = results.models[model].t
    t = t[: 1 + int(abs(t - time).argmin())]
    waves = layer_waves(results, model, [mode], range(t.size))[..., 0]
    aligned = alignment(waves)
    return {
        "mode": mode,
        "layer_amplitude": float(abs(waves[-1]).mean()),
        "alignment": float(aligned[-1]),
        "lined_up_at": lining_up_time(t, aligned),
    }


def _nearest(times: Array, wanted: Array) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
