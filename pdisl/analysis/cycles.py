"""One row of numbers for each whole cycle of a cyclic load."""

import numpy as np

from pdisl.arrays import Array
from pdisl.results import Series

# With fewer, the snapshots no longer trace a loop.
FEWEST_SNAPSHOTS_PER_CYCLE = 8


def resolves_cycles(series: Series, period: float) -> bool:
    longest = np.diff(series.t).max(initial=0.0)
    return bool(longest * FEWEST_SNAPSHOTS_PER_CYCLE <= period * (1 + 1e-9))


def cycle_table(series: Series, period: float) -> dict[str, Array]:
    """Each cycle's number, the pattern's amplitude at its end, its range of slip and ∮ τ d(slip).

    The last two are NaN where the snapshots are too far apart to show them.
    """
    count = int(series.t[-1] / period + 1e-9)
    ends = period * np.arange(count + 1)
    slip_range, work = np.full((2, count), np.nan)
    if resolves_cycles(series, period):
        times = np.union1d(series.t, ends)
        slip, stress = (np.interp(times, series.t, y) for y in (series.slip, series.stress))
        steps = np.diff(slip) * (stress[1:] + stress[:-1]) / 2
        marks = np.searchsorted(times, ends)
        for cycle in range(count):
            slip_range[cycle] = np.ptp(slip[marks[cycle] : marks[cycle + 1] + 1])
            work[cycle] = steps[marks[cycle] : marks[cycle + 1]].sum()
    return {
        "cycle": np.arange(1.0, count + 1),
        "amplitude": np.interp(ends[1:], series.t, series.amplitude),
        "amplitude_ratio": np.interp(ends[1:], series.t, series.amplitude_ratio),
        "slip_range": slip_range,
        "work": work,
    }
