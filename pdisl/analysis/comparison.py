"""How far one model's history is from another's."""

from dataclasses import dataclass

import numpy as np

from pdisl.errors import InputError
from pdisl.results.reading import Series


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
    # Single precision lets one time match itself after different roundings.
    times, reference_times = (side.t.astype(np.float32) for side in (series, reference))
    _, mine, theirs = np.intersect1d(times, reference_times, return_indices=True)
    if mine.size < 2 <= min(times.size, reference_times.size):
        raise InputError(
            "the results share no snapshot time but 0. Run them with the same snapshot interval."
        )
    ratio_gap = series.amplitude_ratio[mine] - reference.amplitude_ratio[theirs]
    slip_gap = series.slip[mine] - reference.slip[theirs]
    last = mine[-1]
    values = series.t[last], series.amplitude_ratio[last], series.slip[last]
    gaps = ratio_gap[-1], slip_gap[-1], abs(ratio_gap).max(), abs(slip_gap).max()
    return Difference(*map(float, (*values, *gaps)))
