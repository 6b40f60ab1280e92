"""The DDD measurements that need a process of their own. `ddd.py` starts them under MPI."""

import contextlib
import json
import math
import resource
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pair_sum import difference, jittered_rows, our_sum

from pdisl.ddd.model import DiscreteModel
from pdisl.parallel.petsc import MPI
from pdisl.physics.loads import AppliedStress, Constant
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import Waves
from pdisl.physics.scales import Scales
from pdisl.stepping.stepper import Stepper
from pdisl.support.arrays import Array

EPSILON = math.pi / 20
WORLD = MPI.COMM_WORLD


def sine_problem(count: int, load: float) -> Problem:
    """The paper's start at the density of its instability case, which has a count of 200."""
    wave = Waves((1,), (EPSILON,), (0.0,))
    scales = Scales(250.0 * count, 100.0, count // 2, count // 2)
    return Problem(scales, AppliedStress(Constant(load)), wave, wave)


@contextlib.contextmanager
def stepping(problem: Problem, comm: Any = MPI.COMM_SELF, **choices: str) -> Iterator[Stepper]:
    with contextlib.closing(DiscreteModel(comm, problem, **choices)) as model:
        yield Stepper(model)


def run(problem: Problem, end: float, comm: Any = MPI.COMM_SELF, **choices: str) -> Array:
    """The final amplitude ratio and slip, and the number of steps."""
    with stepping(problem, comm, **choices) as stepper:
        while stepper.clock.time < end:
            stepper.step_towards(end)
        model = stepper.model
        return np.array([model.amplitude(1) / EPSILON, model.slip(), stepper.clock.steps])


def _best(function: Callable[[], object], comm: Any, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        comm.Barrier()
        start = time.perf_counter()
        function()
        times.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
    return min(times)


def speed_up(prepare: Callable[[Any], Callable[[], object]], repeats: int) -> float:
    """One rank's time, while the others sleep, over that of all ranks."""
    alone = _best(prepare(MPI.COMM_SELF), MPI.COMM_SELF, repeats) if WORLD.rank == 0 else 0.0
    _sleep_until_all_arrive()
    return alone / _best(prepare(WORLD), WORLD, repeats)


def speed_ups(direct_count: int, fast_count: int) -> dict[str, float]:
    tasks: dict[str, tuple[int, Callable[[Any], Callable[[], object]]]] = {
        "direct": (60, lambda comm: our_sum("direct", *jittered_rows(direct_count), comm)),
        "fast": (20, lambda comm: our_sum("fast", *jittered_rows(fast_count), comm)),
        "small": (3, lambda comm: lambda: run(sine_problem(200, 0.24), 2.0, comm)),
    }
    return {name: speed_up(prepare, repeats) for name, (repeats, prepare) in tasks.items()}


def _sleep_until_all_arrive() -> None:
    arrived = WORLD.Ibarrier()
    while not arrived.Test():
        time.sleep(0.02)


def memory(count: int) -> dict[str, float]:
    """How much an explicit step with the fast sum raises the process's peak memory."""
    peaks = []
    for each in (200, count):
        with stepping(sine_problem(each, 0.24), summation="fast", stepping="explicit") as stepper:
            stepper.step_towards(1.0)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return {"bytes": (peaks[1] - peaks[0]) * (1 if sys.platform == "darwin" else 1024)}


def errors() -> dict[str, Any]:
    """Differences from one rank, on the first half of the ranks and on all of them."""
    found = {}
    for ranks in (WORLD.size // 2, WORLD.size):
        comm = WORLD.Split(0 if WORLD.rank < ranks else MPI.UNDEFINED)
        if WORLD.rank < ranks:
            found[str(ranks)] = _errors(comm)
        _sleep_until_all_arrive()
    return found


def _errors(comm: Any) -> dict[str, float]:
    plus, minus, gap = jittered_rows(6000)
    rows = plus + 3.4, 0.1 * minus**3, gap
    parts = [our_sum(summation, *rows, comm)() for summation in ("direct", "fast")]
    alone = our_sum("direct", *rows)()
    # Each rank's positives come before its negatives, so sort to compare.
    sums = [np.sort(np.concatenate(comm.allgather(part))) for part in parts]
    runs = [
        run(sine_problem(120, 0.2), 0.005, group, stepping=method)[:2]
        for method in ("explicit", "implicit")
        for group in (comm, MPI.COMM_SELF)
    ]
    return {
        "sum error": max(difference(each, np.sort(alone)) for each in sums),
        "run error": float(abs(np.subtract(runs[::2], runs[1::2])).max()),
    }


def some_steps(summation: str, per_rank: int, steps: int) -> dict[str, int]:
    """Explicit steps in the worst case for traffic: no dislocation's partner is on its rank."""
    problem = sine_problem(per_rank * WORLD.size, 0.24)
    with stepping(problem, WORLD, summation=summation, stepping="explicit") as stepper:
        stepper.model.fields()["x_plus"] += 0.5
        stepper.model.resume({})
        for _ in range(steps):
            stepper.clock.step_size = 1e-9
            stepper.step_towards(1.0)
        return {"tries": steps + stepper.clock.rejected_steps}


if __name__ == "__main__":
    tasks: dict[str, Any] = {
        task.__name__: task for task in (speed_ups, memory, errors, some_steps)
    }
    result = tasks[sys.argv[1]](*(int(word) if word.isdigit() else word for word in sys.argv[2:]))
    if WORLD.rank == 0:
        print(json.dumps(result))
