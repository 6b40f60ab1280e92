"""DDD of random systems against 2D4 (github.com/danieltuzes/2D4), on one core and at equal error.

    python benchmarks/peers.py [--2d4 PROGRAM] [--quick]

The environment variable PDISL_2D4 may name the program too. Without it, only pdisl is measured.
Its times leave out starting Python and compiling.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

# `report` limits the threads and saves the environment, so it comes before NumPy and MPI.
from report import ENVIRONMENT, Row, best_time, on_ranks  # isort: skip

import numpy as np
from run_all import hardware, table_line

import pdisl
from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.parallel.petsc import MPI
from pdisl.runfile import shipped
from pdisl.support.arrays import Array

# Ours, from the loosest that is tried to the default.
TOLERANCES = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5)
CONVERGED = 1e-8


class Case(NamedTuple):
    """The end is in multiples of π."""

    count: int
    end: float
    seed: int = 1
    target: float | None = None
    # 2D4's -u, the range of its Jacobian, about where it is quickest.
    cutoff: str = "0.1"

    def __str__(self) -> str:
        return f"{self.count:,} random dislocations (seed {self.seed}) to t = {self.end:g}π"

    def changes(self) -> dict[str, Any]:
        """To the example, which then stores only its start and its end."""
        return {
            "system.pairs": self.count // 2,
            "initial.seed": self.seed,
            "time": {"end": self.end * math.pi, "snapshots": 1},
        }

    def run(self) -> Any:
        return pdisl.load(shipped("relaxation"), self.changes())

    def dislocations(self) -> Dislocations:
        return Dislocations.of(MPI.COMM_SELF, self.run().problem())


QUICK_CASES = (Case(64, 1), Case(64, 1000, cutoff="1"), Case(256, 10, target=20))
OTHER_CASES = (Case(256, 10, 11, 20), Case(256, 10, 12, 20), Case(1024, 1, target=50))


def measure(quick: bool, program: str | None = None) -> Iterator[Row]:
    program = program or os.environ.get("PDISL_2D4")
    # This compiles all that the others need.
    _ours(Case(64, 100), 1e-3)
    yield from _pair_cost(program)
    for case in QUICK_CASES + (() if quick else OTHER_CASES):
        yield from _whole_run(case, program)
    yield from _large_run(Case(4096 if quick else 16_384, 1))


def _ours(case: Case, tolerance: float) -> tuple[Array, float]:
    """The last positions, and the processor's seconds from the run file to the results."""
    start = time.process_time()
    results = pdisl.simulate(case.run(), "ddd", petsc_options=f"-ts_rtol {tolerance}")
    last = results.ddd.snapshot(-1)
    return np.concatenate([last["x_plus"], last["x_minus"]]), time.process_time() - start


def _theirs(case: Case, program: str) -> tuple[Array, float]:
    """Likewise. Its time is ours over 2πN."""
    dislocations, end = case._replace(end=1).dislocations(), repr(case.end / case.count)
    # It lands on the end only if it is also to store the state there.
    limit = ("-t", end, "-T", end) if case.end else ("--time-limit=-1",)
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([dislocations.x, dislocations.y, dislocations.sign])
        np.savetxt(Path(folder, "start.dconf"), table, fmt=("%.17g", "%.17g", "%d"))
        files = ("-I", "start.dconf", "-O", "end.dconf", "-L", "log", "-o", "./", "-N", "1000000")
        command = [Path(program).resolve(), *files, *limit, "-u", case.cutoff, "-P", "1e-5"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, check=True)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        x, y, sign = np.loadtxt(Path(folder, "end.dconf")).T
    return x[np.lexsort((y, -sign))], seconds


def _error(found: Array, exact: Array) -> float:
    """The largest, in L. 2D4 wraps positions into the box."""
    return float(abs((found - exact + 0.5) % 1 - 0.5).max())


def _pair_cost(program: str | None) -> Iterator[Row]:
    theirs = math.nan
    if program:
        # Without a step it sums once. Half of the count tells how much of the time is not that.
        small, large = (_theirs(Case(count, 0), program)[1] for count in (2048, 4096))
        theirs = (large - small) / (math.comb(4096, 2) - math.comb(2048, 2))
    for count in (64, 256, 1024):
        ours = _sum_seconds(Case(count, 1).dislocations()) / math.comb(count, 2)
        name = f"DDD doubly periodic direct sum of {count:,}"
        if program:
            note = f"{ours * 1e9:.2f} against {theirs * 1e9:.0f} ns an unordered pair"
            yield Row(
                f"{name}: times faster than 2D4",
                theirs / ours,
                30 if count > 64 else None,
                note=note,
            )
        else:
            yield Row(f"{name}: ns an unordered pair", ours * 1e9, None, at_least=False)


def _sum_seconds(dislocations: Dislocations) -> float:
    method, out = choose_interaction(dislocations, "direct"), np.empty_like(dislocations.x)
    return best_time(lambda: method.stresses(dislocations.x, 0.0, out), 0.3)


def _whole_run(case: Case, program: str | None) -> Iterator[Row]:
    exact = _ours(case, CONVERGED)[0]
    errors, seconds = [], []
    for tolerance in TOLERANCES:
        tries = [_ours(case, tolerance) for _ in range(3)]
        errors.append(_error(tries[0][0], exact))
        seconds.append(min(taken for _, taken in tries))
    note = f"largest error {errors[-1]:.0e} L"
    yield Row(f"DDD of {case}: seconds at the default tolerance", seconds[-1], None, False, note)
    name = f"DDD of {case}: times faster than 2D4 at equal error"
    if not program:
        yield Row(name, math.nan, None, note="skipped: give --2d4 or PDISL_2D4")
        return
    positions, their_seconds = _theirs(case, program)
    their_error = _error(positions, exact)
    # A tolerance counts only if every tighter one is good enough too, so that luck does not.
    good = [k for k in range(len(errors)) if max(errors[k:]) <= their_error]
    k = good[0] if good else -1
    note = (
        f"{seconds[k]:.3f} s at -ts_rtol {TOLERANCES[k]:g} against {their_seconds:.3g} s; largest "
        f"errors {errors[k]:.0e} and {their_error:.0e} L"
    )
    yield Row(name, their_seconds / seconds[k], case.target, note=note)


def _large_run(case: Case) -> Iterator[Row]:
    for ranks in (1, 2):
        found = on_ranks(ranks, __file__, "--large", case.count)
        note = f"the default tolerance; {found['steps']} steps; N · slip = {found['slip']:.6f}"
        yield Row(f"DDD of {case}: seconds on {ranks} rank(s)", found["seconds"], None, False, note)


def _time_on_all_ranks(count: int) -> None:
    for case in (Case(count, 1e-6), Case(count, 1)):
        start = time.perf_counter()
        results = pdisl.simulate(case.run(), "ddd", all_ranks=True)
    found = {
        "seconds": time.perf_counter() - start,
        "steps": results.summary["models"]["ddd"]["steps"],
        "slip": results.ddd.slip[-1] * count / 2,
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--2d4", dest="program", help="the path of a compiled 2D4")
    parser.add_argument("--quick", action="store_true", help="smaller problems")
    parser.add_argument("--large", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.large:
        _time_on_all_ranks(arguments.large)
        return
    if arguments.program and not os.access(arguments.program, os.X_OK):
        sys.exit(f"--2d4 {arguments.program} is not a program that can be run.")
    print(f"{hardware()}\n\n| what | measured | note |\n| --- | ---: | --- |")
    for row in measure(arguments.quick, arguments.program):
        print(table_line(row), flush=True)


if __name__ == "__main__":
    main()
