"""The continuum measurements that need processes of their own: MEASUREMENT [NUMBER]..."""

import cProfile
import gc
import json
import pstats
import sys
import tempfile
import time
from typing import Any

import numba
import numpy as np
import psutil

import pdisl
from pdisl.continuum.model import ContinuumModel
from pdisl.ddd.model import DiscreteModel
from pdisl.parallel.petsc import MPI, PETSc, log_event
from pdisl.runfile import Run, shipped
from pdisl.stepping.stepper import Stepper

WORLD = MPI.COMM_WORLD
RUN = pdisl.load(shipped("instability"))


def stack(layers: int, pairs: int = 100) -> Run:
    """The paper's layers, L/20 apart in a periodic box, each with a wave of its own phase."""
    if layers == 1:
        return RUN
    length = 500 * pairs
    return RUN.changed(
        {
            "system.length": length,
            "system.pairs": pairs,
            "system.layers": layers,
            "system.layer_spacing": length / 20,
            "system.height": layers * length / 20,
            "initial.shift": np.random.default_rng(0).uniform(-0.5, 0.5, layers).tolist(),
        }
    )


def started(cells: int, steps: int, layers: int = 1) -> Stepper:
    stepper = Stepper(ContinuumModel(WORLD, stack(layers).problem(), cells, RUN.closure()))
    for _ in range(steps):
        stepper.step_towards(RUN.time.end)
    return stepper


def step_cost(cells: int, steps: int, layers: int = 1) -> dict[str, float]:
    """The median time of a step, and the memory that the largest rank needs for the model."""
    started(256, 2, min(layers, 2)).model.close()
    before = psutil.Process().memory_info().rss
    stepper, seconds = started(cells, 2, layers), []
    for _ in range(steps):
        WORLD.Barrier()
        start = time.perf_counter()
        stepper.step_towards(RUN.time.end)
        seconds.append(WORLD.allreduce(time.perf_counter() - start, MPI.MAX))
    memory = WORLD.allreduce(psutil.Process().memory_info().rss - before, MPI.MAX)
    return {"seconds": float(np.median(seconds)), "memory": memory}


def compiled_share(cells: int, steps: int) -> dict[str, float]:
    """By Python's profiler, which slows only the rest, and PETSc's log of its vector kernels."""
    PETSc.Log.begin()
    stepper = started(cells, 2)
    before = _vector_seconds()
    with cProfile.Profile() as profile:
        for _ in range(steps):
            stepper.step_towards(RUN.time.end)
    dispatcher = numba.core.dispatcher.Dispatcher
    codes = [
        item.py_func.__code__ for item in gc.get_objects() if issubclass(type(item), dispatcher)
    ]
    kernels = {(code.co_filename, code.co_firstlineno, code.co_name) for code in codes}
    table: Any = pstats.Stats(profile)
    own = {key: entry[2] / table.total_tt for key, entry in table.stats.items()}
    return {
        "kernels": sum(share for key, share in own.items() if key in kernels),
        "fft": sum(share for key, share in own.items() if key[0] == "~" and "fft" in key[2]),
        "petsc": (_vector_seconds() - before) / table.total_tt,
    }


def _vector_seconds() -> float:
    names = ("VecCopy", "VecSet", "VecAXPY", "VecAXPBYCZ", "VecMAXPY", "VecScatterBegin")
    return sum(log_event(name).getPerfInfo()["time"] for name in names)


def some_steps(cells: int, steps: int, layers: int) -> dict[str, Any]:
    stepper = started(cells, steps, layers)
    return {"tries": stepper.clock.steps + stepper.clock.rejected_steps}


def final_state(cells: int, layers: int = 1) -> list[float]:
    run = stack(layers).changed({"continuum.cells": cells, "time.end": 0.2, "time.snapshots": 1})
    series = pdisl.simulate(run, "continuum", all_ranks=True).models["continuum"]
    plus, minus = (series.field(name)[-1].ravel() for name in ("rho_plus", "rho_minus"))
    return [*plus, *minus, series.slip[-1]]


def whole_stack(layers: int, pairs: int, cells: int) -> dict[str, float]:
    settings = {"continuum": {"cells": cells, "closure": "subcell"}, "time.snapshots": 5}
    run = stack(layers, pairs).changed(settings)
    summary = pdisl.simulate(run, "continuum").summary["models"]["continuum"]
    return {name: summary[name] for name in ("seconds", "steps")}


def discrete_stack(layers: int, pairs: int) -> dict[str, float]:
    """The seconds that DDD would need to the end, at its pace once the dipoles have settled."""
    stepper, marks = Stepper(DiscreteModel(WORLD, stack(layers, pairs).problem())), []
    for end in (0.02, 0.04):
        while stepper.clock.time < end:
            stepper.step_towards(end)
        marks.append(time.process_time())
    return {"seconds": (marks[1] - marks[0]) * RUN.time.end / 0.02}


def default_run(repeats: int) -> dict[str, dict[str, float]]:
    """The summary of each model's fastest run, written to disk as `pdisl run` would."""
    with tempfile.TemporaryDirectory() as own:
        folder = WORLD.bcast(own)
        summaries = [
            pdisl.simulate(RUN, out=f"{folder}/{i}").summary["models"] for i in range(repeats + 1)
        ]
        WORLD.Barrier()
    return {
        name: min((summary[name] for summary in summaries), key=lambda entry: entry["seconds"])
        for name in summaries[0]
    }


if __name__ == "__main__":
    result = globals()[sys.argv[1]](*map(int, sys.argv[2:]))
    if WORLD.rank == 0:
        print(json.dumps(result))
