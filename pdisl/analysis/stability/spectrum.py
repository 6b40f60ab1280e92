"""The growth rate against wavenumber, the fastest mode, and the band of loads that is unstable."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import bisect

from pdisl.analysis.columns import Columns, select, table
from pdisl.analysis.stability.across import Walls, cross_modes, cross_wavenumber, walls_of
from pdisl.analysis.stability.measured import COSTS, SMALL_AMPLITUDE, measured_rate, own_amplitude
from pdisl.analysis.stability.smooth import (
    check_uniform_state,
    mean_state,
    smooth_rates,
    uniform_flow_stress,
)
from pdisl.parallel.tasks import Progress, share_out
from pdisl.runfile import Run
from pdisl.runfile.analysis_arguments import check_modes
from pdisl.support.arrays import Array

# Loads at which to look for growth, over the flow stress. Rates jump at 1, so the edges close in.
_SCAN = np.array(
    [0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.999, 1.001, 1.02, 1.05, 1.1, 1.2, 1.35, 1.6, 2, 3]
)
# Slower growth is rounding error on a neutral state.
NEUTRAL_RATE = 1e-7

Band = tuple[float, float]


@dataclass(frozen=True)
class Stability:
    """One uniform state, judged by several methods, which name the columns and the keys.

    "smooth" drops the corner at g = 0. "small_wave" and "own_wave" solve the continuum equations
    from a wave of 10⁻⁴ and of `amplitude`. "ddd", if asked for, also starts from `amplitude`.

    Attributes:
        density: The state's u.
        gnd_fraction: Its g.
        load: Its applied stress.
        flow_stress: Its τ_f.
        amplitude: The relative size of the run's own wave.
        by_mode: Each method's growth rate against the mode.
        by_load: The rate of mode 1, which is the first to grow, against the size of the load.
        fastest_mode: Among the modes of `by_mode`; None if none of them grows.
        unstable_loads: The bands of loads in which mode 1 grows. One that is still open at the
            last load of `by_load` ends at infinity.
        cross_mode: In a stack, the periods across it of the fastest wave of the smooth estimate.
            The four attributes above are for this one.
        by_wave: The rates against the mode and the cross mode; None for a lone layer. They are
            measured on the two lines through that fastest wave, and NaN elsewhere.
        walls: What that wave makes of a stack; None if it does not grow.
    """

    density: float
    gnd_fraction: float
    load: float
    flow_stress: float
    amplitude: float
    by_mode: Columns
    by_load: Columns
    fastest_mode: dict[str, int | None]
    unstable_loads: dict[str, list[Band]]
    cross_mode: int = 0
    by_wave: Columns | None = None
    walls: Walls | None = None

    def across_stack(self) -> Columns:
        """The rows of `by_wave` at the mode that is fastest in the smooth estimate."""
        assert self.by_wave is not None
        return select(self.by_wave, mode=self.by_mode["mode"][np.argmax(self.by_mode["smooth"])])

    def method_names(self) -> dict[str, str]:
        names = {
            "smooth": "smooth estimate",
            "small_wave": f"equations, ε = {SMALL_AMPLITUDE:g}",
            "own_wave": f"equations, ε = {self.amplitude:.3g}",
            "ddd": f"DDD, ε = {self.amplitude:.3g}",
        }
        return {method: names[method] for method in self.fastest_mode}


def stability(
    run: Run,
    modes: Sequence[int] | None = None,
    ddd: bool = False,
    comm: Any = None,
    progress: Progress | None = None,
) -> Stability:
    """Analyse the mean state of `run`. Every rank of `comm` (by default all) calls this.

    By default the modes reach to three times the fastest one of the smooth estimate.

    Args:
        run: Gives the counts, the geometry, the constant load and the closure.
        modes: The waves to try, by their number of periods in the box.
        ddd: Also measure the rates in DDD, which takes much longer.
        comm: An mpi4py communicator, whose ranks share the runs.
        progress: Called with the share of the work that is done.

    Returns:
        The growth rates and the unstable loads.
    """
    check_uniform_state(run)
    modes = sorted(set(modes or _default_modes(run)))
    check_modes(run, modes)
    methods = ["smooth", "small_wave", "own_wave", *(["ddd"] if ddd else [])]
    flow_stress = uniform_flow_stress(run)
    loads = _SCAN * (uniform_flow_stress(run, dipoles_only=True) or abs(run.load.stress) or 1.0)
    if run.scales.positives != run.scales.negatives:
        loads = np.union1d(loads, flow_stress * _SCAN[_SCAN > 0.99])

    crossings, smooth = cross_modes(run.scales), _smooth_map(run, modes)
    row, column = map(int, np.unravel_index(np.argmax(smooth), smooth.shape))
    across, stress = crossings[row], run.load.stress
    points = [(mode, across, stress) for mode in modes] + [(1, across, load) for load in loads]
    points += [(modes[column], other, stress) for other in crossings if other != across]
    grid = list(itertools.product(methods, points))
    tasks = [partial(_rate, run, method, *point) for method, point in grid]
    costs = [_cost(run, method) for method, _ in grid]
    rates = np.reshape(share_out(comm, tasks, costs, _part(progress, 0)), (len(methods), -1))
    parts = np.split(rates, [len(modes), len(modes) + len(loads)], axis=1)
    by_mode, by_load = (dict(zip(methods, part, strict=True)) for part in parts[:2])

    by_wave = walls = None
    if not run.scales.lone_layer:
        maps = np.full((len(methods), *smooth.shape), np.nan)
        maps[0], maps[:, row] = smooth, parts[0]
        maps[:, np.not_equal(crossings, across), column] = parts[2]
        by_wave = _wave_table(run, modes, dict(zip(methods, maps, strict=True)))
        if smooth.max() > NEUTRAL_RATE:
            walls = walls_of(run.scales, modes[column], across, float(smooth.max()))

    growing = {method: own > NEUTRAL_RATE for method, own in by_load.items()}
    brackets = [(method, i) for method in methods for i in np.flatnonzero(np.diff(growing[method]))]
    searches = [partial(_edge, run, method, across, *loads[i : i + 2]) for method, i in brackets]
    costs = [_cost(run, method) for method, _ in brackets]
    edges = {method: [0.0] if growing[method][0] else [] for method in methods}
    found = share_out(comm, searches, costs, _part(progress, 1))
    for (method, _), edge in zip(brackets, found, strict=True):
        edges[method].append(edge)

    density, fraction = mean_state(run.scales)
    return Stability(
        density=float(density[0]),
        gnd_fraction=float(fraction[0]),
        load=run.load.stress,
        flow_stress=flow_stress,
        amplitude=own_amplitude(run),
        by_mode=table(mode=modes, wavenumber=2 * np.pi * np.array(modes), **by_mode),
        by_load=table(load=loads, **by_load),
        fastest_mode={
            method: modes[np.argmax(own)] if own.max() > NEUTRAL_RATE else None
            for method, own in by_mode.items()
        },
        unstable_loads={
            method: list(zip(own[::2], [*own[1::2], np.inf], strict=False))
            for method, own in edges.items()
        },
        cross_mode=across,
        by_wave=by_wave,
        walls=walls,
    )


def _smooth_map(run: Run, modes: ArrayLike) -> Array:
    """The smooth estimate, as cross mode × mode."""
    return np.array([smooth_rates(run, modes, None, across) for across in cross_modes(run.scales)])


def _wave_table(run: Run, modes: Sequence[int], maps: dict[str, Array]) -> Columns:
    along, across = (axis.ravel() for axis in np.meshgrid(modes, cross_modes(run.scales)))
    return table(
        mode=along,
        cross_mode=across,
        wavenumber=2 * np.pi * along,
        cross_wavenumber=[cross_wavenumber(run.scales, each) for each in across],
        **{method: rates.ravel() for method, rates in maps.items()},
    )


def _default_modes(run: Run) -> list[int]:
    # A wave shorter than ten gaps is outside the continuum's reach.
    candidates = np.unique(np.geomspace(1, max(run.scales.pairs // 10, 1), 10_000).round())
    fastest = int(candidates[np.argmax(_smooth_map(run, candidates).max(axis=0))])
    highest = min(max(3 * fastest, 6), int(candidates[-1]))
    even = np.linspace(1, highest, 10).round().astype(int).tolist()
    # The corner moves the peak to somewhat lower modes.
    return [*even, fastest, *(max(round(fastest * part), 1) for part in (0.8, 0.9))]


def _rate(run: Run, method: str, mode: int, across: int, load: float) -> float:
    if method == "smooth":
        return float(smooth_rates(run, np.array([mode]), load, across)[0])
    model = "ddd" if method == "ddd" else "continuum"
    amplitude = SMALL_AMPLITUDE if method == "small_wave" else None
    return measured_rate(run.changed({"load.stress": float(load)}), model, mode, amplitude, across)


def _edge(run: Run, method: str, across: int, lower: float, upper: float) -> float:
    """The load between these two at which mode 1 changes from growth to decay, or back."""

    def growth(load: float) -> float:
        return _rate(run, method, 1, across, load) - NEUTRAL_RATE

    return float(bisect(growth, lower, upper, rtol=1e-6 if method == "smooth" else 5e-4))


def _cost(run: Run, method: str) -> float:
    return (
        0.001 if method == "smooth" else COSTS["ddd" if method == "ddd" else run.continuum.closure]
    )


def _part(progress: Progress | None, number: int) -> Progress | None:
    """Progress through one of two halves of the work."""
    return (lambda fraction: progress((number + fraction) / 2)) if progress else None
