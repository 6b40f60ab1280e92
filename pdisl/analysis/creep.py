"""The rate of creep on a logarithmic time axis, and the power law that fits it."""

import math
from dataclasses import dataclass

import numpy as np

from pdisl.results import Results
from pdisl.support.arrays import Array

ANDRADE_EXPONENT = 2 / 3

_INTERVALS_PER_DECADE = 5
# Once this share of its final slip is made, a sample that jams has left the power law.
_FITTED_SHARE = 0.95
_FEWEST_INTERVALS = 5


@dataclass(frozen=True)
class CreepLaw:
    """slip rate = `factor` · t^(−`exponent`) from `start` to `end`, in scaled units.

    `error` is the exponent's standard error in this one sample. Samples differ by more.
    """

    exponent: float
    error: float
    factor: float
    start: float
    end: float


def creep_rates(t: Array, slip: Array, start: float, end: float) -> tuple[Array, Array]:
    """The middles of intervals in equal ratios, and the mean rate in each, along the net slip."""
    count = max(round(_INTERVALS_PER_DECADE * math.log10(end / start)), 1)
    edges = np.geomspace(start, end, count + 1)
    made = np.diff(np.interp(edges, t, slip)) * np.sign(slip[-1])
    return np.sqrt(edges[1:] * edges[:-1]), made / np.diff(edges)


def fit_creep(t: Array, slip: Array, start: float, end: float | None = None) -> CreepLaw | None:
    """Least squares in the logarithms. None if less than a decade has a forward rate."""
    if end is None:
        end = float(t[np.argmax(slip * np.sign(slip[-1]) >= _FITTED_SHARE * abs(slip[-1]))])
    if not 0 < start < (end := min(end, float(t[-1]))):
        return None
    times, rates = creep_rates(t, slip, start, end)
    if np.sum(forward := rates > 0) < _FEWEST_INTERVALS:
        return None
    (slope, level), spread = np.polyfit(np.log(times[forward]), np.log(rates[forward]), 1, cov=True)
    return CreepLaw(-float(slope), math.sqrt(spread[0, 0]), math.exp(level), start, end)


def creep_law(
    results: Results, start: float | None = None, end: float | None = None
) -> CreepLaw | None:
    """The power law that fits DDD's slip rate, or None if there is too little creep for one.

    Args:
        results: With DDD under a constant stress.
        start: The scaled time at which the fit begins. By default it is t₀, in which a dislocation
            glides one mean spacing under its neighbour's stress; that needs a `height`.
        end: By default the time at which 95 % of the final slip is made.
    """
    series, units = results.ddd, results.run.scales.density_units()
    if start is None and units is None:
        return None
    history = series.history or {"t": series.t, "slip": series.slip}
    return fit_creep(history["t"], history["slip"], start or (units or {})["time"], end)
