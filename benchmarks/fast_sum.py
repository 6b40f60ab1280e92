"""The fast sum on any planes: time, error, memory, growth, ranks and messages.

python benchmarks/run_all.py --only fast_sum

With arguments, this is the process that the measurements on MPI ranks start.
"""

import json
import math
import resource
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# `report` limits the threads and saves the environment, so it comes before NumPy and MPI.
from report import CROWDED, Row, best_time, on_ranks, sent_by_ranks  # isort: skip

import numpy as np
from ddd_ranks import WORLD, speed_up

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.ddd.forces.multipole.domains import SAMPLES_PER_RANK
from pdisl.ddd.forces.multipole.essential import ROOT_BYTES
from pdisl.parallel.petsc import MPI
from pdisl.physics.stress_field import shear_stress
from pdisl.support.arrays import Array

# The hard cases are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from on_ranks.fast_cases import PATTERNS, arrangement, error_on_ranks, placed

CASES = [(pattern, 1.0) for pattern in PATTERNS] + [("random", h) for h in (None, 1e-3, 1e3)]
PER_RANK, COUNTED_SUMS = 20_000, 10


def measure(quick: bool) -> Iterator[Row]:
    large = 100_000 if quick else 1_000_000
    yield from _one_core(large)
    yield from _growth(large)
    yield _choice()
    for count, found in on_ranks(2, __file__, "speed_ups", 16_384, large).items():
        target = 1.7 if int(count) == 1_000_000 else None
        yield Row(f"Fast sum of {int(count):,}, random: speed-up on 2 ranks", found, target)
    for ranks in (4,) if quick else (8, 16):
        error = on_ranks(ranks, __file__, "worst_error", env=CROWDED)[0]
        name = f"Fast sum on {ranks} ranks: difference from the direct sum, over the largest force"
        yield Row(name, error, 1e-8, False, f"the worst of {len(CASES)} cases")
    yield from _messages(*((2, 4) if quick else (4, 16)))


def _held(
    count: int, pattern: str = "random", height: float | None = 1.0, comm: Any = MPI.COMM_SELF
) -> Dislocations:
    return placed(*arrangement(pattern, count, height), height, comm)


def _sum(dislocations: Dislocations, summation: str = "fast") -> Callable[[], Array]:
    """A function that returns this rank's stresses, already compiled."""
    method, out = choose_interaction(dislocations, summation), np.empty_like(dislocations.x)

    def evaluate() -> Array:
        if not method.stresses(dislocations.x, 0.0, out):
            raise RuntimeError("two dislocations of a benchmark are in one place")
        return out

    evaluate()
    return evaluate


def _one_core(count: int) -> Iterator[Row]:
    worst = 0.0
    for pattern, height in CASES:
        held = _held(count, pattern, height)
        evaluate, some = _sum(held), slice(None, None, count // 97)
        exact = shear_stress(held.geometry, held.x, held.y, held.sign, held.x[some], held.y[some])
        seconds, found = best_time(evaluate), evaluate()
        worst = max(worst, error := abs(found[some] - exact).max() / abs(found).max())
        name = f"Fast sum of {count:,}, {pattern}, {f'h = {height:g}' if height else 'open'}"
        yield Row(f"{name}: seconds", seconds, 5, False, f"error {error:.0e}")
    note = "the worst of these, against the direct sum at 98 dislocations"
    yield Row(f"Fast sum of {count:,}: error over the largest force", worst, 1e-8, False, note)


def _growth(count: int) -> Iterator[Row]:
    large, tenth, small = (best_time(_sum(_held(n))) for n in (count, count // 10, 16_384))
    yield Row("Fast sum of 16,384, random: milliseconds", 1e3 * small, None)
    name = f"Fast sum of {count:,}, random"
    yield Row(f"{name}: time over that of {count // 10:,}", large / tenth, 13, False)
    size = on_ranks(1, __file__, "memory", count)[0] / count
    note = "the growth of the peak memory, with the dislocations and their making"
    yield Row(f"{name}: bytes a dislocation", size, 1000, False, note)


def _choice() -> Row:
    slower = []
    for height in (1.0, 0.02, 60.0):
        for count in (1000, 2000, 4000, 8000, 16_000, 32_000):
            held = _held(count, height=height)
            times = {kind: best_time(_sum(held, kind), 0.1) for kind in ("direct", "fast")}
            slower.append(times[choose_interaction(held, "auto").name] / min(times.values()))
    note = "the worst of six counts from 1,000 to 32,000, in a square, a flat and a tall box"
    return Row('"auto" on any planes: time over the faster sum\'s', max(slower), None, False, note)


def _messages(few: int, many: int) -> Iterator[Row]:
    name, sent = "Fast sum on {:,} ranks: kB that a rank sends in a sum", {}
    for ranks in (few, many):
        with_sums, without = (
            np.array(sent_by_ranks(ranks, Path(__file__), "some_sums", sums)[1])
            for sums in (COUNTED_SUMS, 0)
        )
        messages, size = sent[ranks] = (with_sums - without).max(axis=0) / COUNTED_SUMS
        if not messages:
            note = "skipped: only Open MPI counts its messages"
            yield Row(name.format(ranks), math.nan, None, note=note)
            return
        note = f"{messages:.0f} messages; the busiest rank, with {PER_RANK:,} dislocations on each"
        yield Row(name.format(ranks), size / 1e3, None, False, note)
    # A rank's strip in y crosses √ranks domains. No other count of messages grows as quickly, so
    # this is an upper bound. Only the gathers' bytes grow: by a root and a sample for each rank.
    messages, size = sent[many]
    messages += (messages - sent[few][0]) * (1000**0.5 - many**0.5) / (many**0.5 - few**0.5)
    size += (ROOT_BYTES + 16 * SAMPLES_PER_RANK) * (1000 - many)
    note = f"a projection, not a measurement; at most {messages:.0f} messages"
    yield Row(name.format(1000), size / 1e3, None, False, note)


def speed_ups(*counts: int) -> dict[int, float]:
    return {
        n: speed_up(lambda comm, n=n: _sum(_held(n, comm=comm)), max(5, 2_000_000 // n))
        for n in counts
    }


def worst_error() -> list[float]:
    return [max(error_on_ranks(WORLD, pattern, 6000, height) for pattern, height in CASES)]


def memory(count: int) -> list[float]:
    peaks = []
    for each in (2000, count):
        _sum(_held(each))()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return [(peaks[1] - peaks[0]) * (1 if sys.platform == "darwin" else 1024)]


def some_sums(sums: int) -> list[int]:
    evaluate = _sum(_held(PER_RANK * WORLD.size, comm=WORLD))
    for _ in range(sums):
        evaluate()
    return [sums]


if __name__ == "__main__":
    tasks: dict[str, Any] = {
        task.__name__: task for task in (speed_ups, worst_error, memory, some_sums)
    }
    result = tasks[sys.argv[1]](*map(int, sys.argv[2:]))
    if WORLD.rank == 0:
        print(json.dumps(result))
