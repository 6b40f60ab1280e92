"""Growth rates of the real equations, measured by solving them."""

import math
from dataclasses import replace

import numpy as np

from pdisl.analysis.stability.across import check_cross_mode, phases, shortest_stack
from pdisl.analysis.stability.smooth import check_uniform_state
from pdisl.analysis.waves import layer_waves
from pdisl.driver.simulate import solve_alone
from pdisl.physics.scales import Scales
from pdisl.results import Results
from pdisl.runfile import Run, describe
from pdisl.runfile.analysis_arguments import check_modes

# Small enough that only the corner at g = 0 is left of the nonlinearity.
SMALL_AMPLITUDE = 1e-4
_PAPERS_AMPLITUDE = math.pi / 20
_CELLS_PER_WAVE = 64
_SNAPSHOTS = 20
# Rough relative run times, for sharing runs among ranks.
COSTS = {"published": 0.1, "subcell": 0.3, "ddd": 1.5}


def own_amplitude(run: Run) -> float:
    """The size of the run's wave, or the paper's if it does not start from one."""
    amplitude = abs(run.initial.amplitude) if run.initial.kind == "sine" else 0.0
    return amplitude or _PAPERS_AMPLITUDE


def measured_rate(
    run: Run,
    model: str = "continuum",
    mode: int = 1,
    amplitude: float | None = None,
    cross_mode: int = 0,
) -> float:
    """The slope of ln(amplitude) in a run from one sine wave, solved by the calling rank alone.

    The run lasts `time.end`/`mode`, and the first half is left out as a transient. A wave that
    falls below 1 % of its start is measured up to that time.

    Args:
        run: Gives the mean state.
        model: "continuum" or "ddd".
        mode: The wave's number of periods in the box.
        amplitude: Its relative size at the start; by default the run's own, else π/20.
        cross_mode: Its periods across a stack; at 0 all layers are in phase.
    """
    check_uniform_state(run)
    check_cross_mode(run.scales, cross_mode)
    check_modes(run, [mode])
    scales, across = shortest_stack(run.scales, cross_mode)
    scales, waves = _piece(scales, mode) if model == "continuum" else (scales, mode)
    turns = phases(scales, across)
    sine = {"kind": "sine", "mode": waves, "phase": turns.tolist() if across else 0.0}
    cells = max(run.continuum.cells, _CELLS_PER_WAVE * waves)
    probe = describe(
        system=vars(scales),
        initial=sine | {"amplitude": amplitude or own_amplitude(run)},
        load={"stress": run.load.stress},
        time={"end": run.time.end / waves, "snapshots": _SNAPSHOTS},
        continuum=run.continuum.model_dump() | {"cells": cells},
        ddd=run.ddd.model_dump(exclude={"end", "cycles"}),
    )
    faded = 1e-2 * probe.initial.amplitude
    if across:
        # The run's own amplitude is that of all layers together, in which this wave cancels.
        series = solve_alone(probe, model)
        found = layer_waves(Results(probe, {}, {model: series}), model, [waves])[..., 0]
        sizes = abs(found @ np.exp(-1j * turns)) / scales.layers
    else:
        series = solve_alone(probe, model, lambda now: now.time > 0 and now.amplitude < faded)
        sizes = series.amplitude
    last = min(np.flatnonzero(sizes[1:] < faded) + 1, default=sizes.size - 1)
    window = slice(last // 2, last + 1)
    slope = np.polyfit(series.t[window], np.log(sizes[window]), 1)[0]
    return float(slope) * mode / waves


def _piece(scales: Scales, mode: int) -> tuple[Scales, int]:
    """A part of a large box that holds fewer of the same waves, and how many.

    It keeps enough dislocations that rounding their numbers changes N and g by at most 0.1 %.
    """
    excess = abs(scales.positives - scales.negatives)
    waves = min(mode, math.ceil(mode * 1000 / min(scales.pairs, excess or math.inf)))
    positives, negatives = (round(n * waves / mode) for n in (scales.positives, scales.negatives))
    length = scales.length * (positives + negatives) / (2 * scales.pairs)
    return replace(scales, length=length, positives=positives, negatives=negatives), waves
