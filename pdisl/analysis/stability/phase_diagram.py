"""Where in the plane of density and load a wave grows, decays, or sits in a locked state."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pdisl.analysis.columns import Columns, stack, table
from pdisl.analysis.stability.measured import COSTS, measured_rate
from pdisl.analysis.stability.smooth import (
    check_uniform_state,
    mean_state,
    smooth_rates,
    uniform_flow_stress,
)
from pdisl.analysis.stability.spectrum import NEUTRAL_RATE
from pdisl.parallel.tasks import Progress, share_out
from pdisl.physics.flow_stress import published_flow_stress
from pdisl.runfile import Run
from pdisl.runfile.analysis_arguments import DENSITIES, LOAD_RATIOS, check_phase_grid


def phase_diagram(
    run: Run,
    densities: Sequence[float] = DENSITIES,
    load_ratios: Sequence[float] = LOAD_RATIOS,
    ddd: bool = True,
    comm: Any = None,
    progress: Progress | None = None,
) -> Columns:
    """A row for each point and model. Every rank of `comm` (by default all) calls this.

    The density u is varied through the spacing s; counts, length, closure, amplitude and duration
    are the run's. Loads are `load_ratios` times (1 − |g|)² f(u), with the exact f. DDD visits every
    second density and load. The columns load and flow_stress are τs in μb/(1−ν).

    Args:
        run: Gives all but the spacing and the load.
        densities: The values of u.
        load_ratios: The loads, as multiples of that flow stress.
        ddd: Whether to run DDD too.
        comm: An mpi4py communicator, whose ranks share the runs.
        progress: Called with the share of the work that is done.
    """
    models = {"continuum": COSTS[run.continuum.closure]} | ({"ddd": COSTS["ddd"]} if ddd else {})
    tasks = {model: phase_tasks(run, model, densities, load_ratios) for model in models}
    costs = [cost for model, cost in models.items() for _ in tasks[model]]
    return stack(share_out(comm, list(itertools.chain(*tasks.values())), costs, progress))


def phase_tasks(
    run: Run, model: str, densities: Sequence[float], load_ratios: Sequence[float]
) -> list[Callable[[], Columns]]:
    """One calculation for each of a model's points."""
    check_uniform_state(run)
    check_phase_grid(run, densities, load_ratios)
    visited = slice(1, None, 2) if model == "ddd" else slice(None)
    grid = itertools.product(sorted(set(densities))[visited], sorted(set(load_ratios))[visited])
    return [partial(_point, run, model, float(density), float(ratio)) for density, ratio in grid]


def _point(run: Run, model: str, density: float, ratio: float) -> Columns:
    spacing = density / 2
    run = run.changed({"system.spacing": spacing * run.scales.length / run.scales.pairs})
    reference = float(published_flow_stress(*mean_state(run.scales), True)[0])
    load = ratio * reference
    run = run.changed({"load.stress": load / spacing})
    flow_stress = reference if model == "ddd" else uniform_flow_stress(run) * spacing
    rate = measured_rate(run, model)
    return table(
        model=model,
        density=density,
        load_ratio=ratio,
        load=load,
        flow_stress=flow_stress,
        rate=rate,
        smooth_rate=np.nan if model == "ddd" else smooth_rates(run, np.array([1]))[0],
        phase="growing" if rate > NEUTRAL_RATE else "locked" if load <= flow_stress else "decaying",
    )
