"""DDD against what a researcher would otherwise write or install, at equal accuracy."""

import contextlib
import io
import math
import time
from collections.abc import Iterator
from pathlib import Path

# `report` limits the threads and saves the environment, so it comes before NumPy and MPI.
from report import CROWDED, Row, best_time, on_ranks, sent_by_ranks  # isort: skip

import numba
import numpy as np
from ddd_ranks import EPSILON, run, sine_problem
from pair_sum import (
    COUNT,
    broadcasting,
    difference,
    jittered_rows,
    our_sum,
    stress,
    thrifty_broadcasting,
    two_rows,
)
from scipy.integrate import solve_ivp

from pdisl.ddd.forces.choice import choose_interaction
from pdisl.ddd.forces.direct import DirectSum
from pdisl.parallel.petsc import PETSc
from pdisl.support.arrays import Array

RANKS_SCRIPT = Path(__file__).with_name("ddd_ranks.py")
PER_RANK = 2000
# Absolute tolerances with which solve_ivp is about as accurate as our default, and no more so.
RK45_TOLERANCE, BDF_TOLERANCE = 3e-9, 1e-7


def measure(quick: bool) -> Iterator[Row]:
    """`quick` takes smaller sizes and spans; targets that are stated for the full ones drop out."""
    large = 100_000 if quick else 1_000_000
    yield from _direct_sum()
    yield from _fast_sum(large, quick)
    yield from _instability_run(0.5 if quick else 5.0)
    yield from _locked_run(15.0 if quick else 150.0)
    yield from _two_ranks(large)
    yield from _many_ranks(4 if quick else 16)


def _direct_sum() -> Iterator[Row]:
    rows = jittered_rows(COUNT)
    ours = our_sum("direct", *rows)
    seconds = best_time(ours)
    for baseline, name, target in (
        (broadcasting, "NumPy broadcasting", 300),
        (thrifty_broadcasting, "NumPy with cotangents and each cross pair once", None),
    ):
        theirs = best_time(lambda baseline=baseline: baseline(*rows))
        note = (
            f"{seconds / COUNT**2 * 1e9:.3f} against {theirs / COUNT**2 * 1e9:.1f} ns an ordered "
            f"pair; results differ by {difference(ours(), baseline(*rows)):.0e}"
        )
        yield Row(
            f"DDD direct sum of 1,000: times faster than {name}",
            theirs / seconds,
            target,
            note=note,
        )
    yield _against_pylabdd(rows, seconds, ours())
    divisors = np.linspace(1, 2, 2048)
    _divide(divisors, 1)
    division = best_time(lambda: _divide(divisors, 100), 0.3) / (100 * divisors.size)
    divisions = COUNT**2 / 2 / 4
    yield Row(
        "DDD direct sum of 1,000: time over that of its divisions alone",
        seconds / (divisions * division),
        None,
        at_least=False,
        note=f"a vectorised division takes {division * 1e9:.2f} ns; four unordered pairs share one",
    )


@numba.njit(fastmath={"reassoc"}, error_model="numpy")
def _divide(divisors: Array, rounds: int) -> float:
    result = 0.0
    for numerator in range(rounds):
        for i in range(divisors.size):
            result += (numerator + 0.5) / divisors[i]
    return result


def _against_pylabdd(rows: tuple[Array, Array, float], seconds: float, ours: Array) -> Row:
    name = "DDD direct sum of 1,000: times faster than pyLabDD"
    try:
        # It compiles its Fortran on the first import, and talks about it.
        with contextlib.redirect_stdout(io.StringIO()):
            import pylabdd
    except ImportError:
        return Row(name, math.nan, None, note="skipped: `pip install pylabdd`; it needs gfortran")
    if not pylabdd.FORT_AVAIL:
        return Row(name, math.nan, None, note="skipped: its Fortran did not compile (no gfortran?)")
    plus, minus, gap = rows
    x, signs = np.concatenate([plus, minus]), np.repeat([1.0, -1.0], [plus.size, minus.size])

    def theirs() -> Array:
        # Its box is periodic in y too; at this height the images add nothing.
        arguments = x, gap * (signs < 0), signs, np.zeros(COUNT), 0.0, 1.0, 10.0, COUNT, COUNT
        return pylabdd.calc_fpk_pbc(*arguments)[0] / (np.pi * COUNT)

    note = (
        "it does more for a pair: three stress components, seven images across the planes, any "
        f"Burgers vector; glide forces differ by {difference(theirs(), ours):.0e}"
    )
    return Row(name, best_time(theirs) / seconds, 1, note=note)


def _fast_sum(count: int, quick: bool) -> Iterator[Row]:
    rows = jittered_rows(count)
    fast = our_sum("fast", *rows)
    seconds = best_time(fast, 2.0)
    theirs = _sampled_direct_seconds(*rows)
    yield Row(
        f"DDD fast sum of {count:,}: times faster than the direct sum",
        theirs / seconds,
        None if quick else 200,
        note=f"{seconds:.3f} s against {theirs:.0f} s, from an even sample of the targets",
    )
    yield Row(
        f"DDD fast sum of {count:,}: error over the largest force",
        _sampled_error(*rows, fast()),
        1e-10,
        at_least=False,
        note="at 20 targets, against NumPy",
    )
    tenth = best_time(our_sum("fast", *jittered_rows(count // 10)))
    name = f"DDD fast sum of {count:,} over that of {count // 10:,}"
    yield Row(f"{name}: time", seconds / tenth, 13, at_least=False)
    small, large = (on_ranks(1, RANKS_SCRIPT, "memory", n)["bytes"] for n in (count // 10, count))
    note = f"the peak of a whole step: {large / count:.0f} bytes a dislocation"
    target = None if quick else 11
    yield Row(f"{name}: memory", large / max(small, 1), target, at_least=False, note=note)
    slower = []
    for size in (200, 1000, 2000, 3000, 5000, 10_000):
        methods = {kind: our_sum(kind, *jittered_rows(size)) for kind in ("direct", "fast")}
        times = {kind: best_time(method, 0.1) for kind, method in methods.items()}
        chosen = choose_interaction(two_rows(*jittered_rows(size)), "auto").name
        slower.append(times[chosen] / min(times.values()))
    note = "the worst of six counts from 200 to 10,000"
    yield Row('DDD "auto": time over that of the faster sum', max(slower), None, False, note)


def _sampled_direct_seconds(plus: Array, minus: Array, gap: float) -> float:
    """The direct sum's time, from the share of the pairs that one of many ranks would take."""
    method = DirectSum(two_rows(plus, minus, gap))
    positions = np.concatenate([plus, minus])
    out, parts = np.empty_like(positions), positions.size // 2000

    def seconds(part: int, parts: int) -> float:
        return best_time(lambda: method.share(positions, 0.0, part, parts, out), 0.5)

    preparing = seconds(positions.size, 1)
    return preparing + parts * (seconds(parts // 2, parts) - preparing)


def _sampled_error(plus: Array, minus: Array, gap: float, found: Array) -> float:
    targets = np.linspace(0, plus.size - 1, 22).astype(int)[1:-1]
    expected = [
        stress(np.delete(plus[i] - plus, i), 0.0).sum() - stress(plus[i] - minus, gap).sum()
        for i in targets
    ]
    return float(abs(found[targets] - np.divide(expected, found.size)).max() / abs(found).max())


def _converged(load: float, end: float) -> Array:
    options = PETSc.Options("ddd_")
    options.setValue("ts_rtol", 1e-8)
    try:
        return run(sine_problem(200, load), end)[:2]
    finally:
        options.delValue("ts_rtol")


def _with_solve_ivp(load: float, end: float, method: str, tolerance: float) -> Array:
    """The final amplitude ratio and slip, and the number of pair sums."""
    problem, signs = sine_problem(200, load), np.repeat([1, -1], 100)
    gap = problem.scales.plane_gap
    start = np.concatenate([problem.starting_places(sign, range(100))[0] for sign in (1, -1)])
    sums = 0

    def velocities(_: float, x: Array) -> Array:
        nonlocal sums
        sums += 1
        return broadcasting(x[:100], x[100:], gap) + signs * load

    x = solve_ivp(velocities, (0, end), start, method, [end], rtol=1e-13, atol=tolerance).y[:, -1]
    ratio = 2 * abs(np.exp(-2j * np.pi * x).mean()) / EPSILON
    return np.array([ratio, signs @ (x - start) / 100, sums])


def _against_scipy(load: float, end: float, method: str, tolerance: float) -> tuple[float, str]:
    exact, ours = _converged(load, end), run(sine_problem(200, load), end)
    seconds = best_time(lambda: run(sine_problem(200, load), end), 2.0)
    start = time.perf_counter()
    theirs = _with_solve_ivp(load, end, method, tolerance)
    their_seconds = time.perf_counter() - start
    errors = [abs(found[:2] - exact).max() for found in (ours, theirs)]
    return their_seconds / seconds, (
        f"{seconds:.2f} s against {their_seconds:.1f} s; errors in amplitude ratio or slip "
        f"{errors[0]:.0e} and {errors[1]:.0e}"
    )


def _instability_run(end: float) -> Iterator[Row]:
    ratio, note = _against_scipy(0.24, end, "RK45", RK45_TOLERANCE)
    name = f"DDD instability case to t = {end:g}: times faster than NumPy with solve_ivp (RK45)"
    yield Row(name, ratio, 50, note=note)


def _locked_run(end: float) -> Iterator[Row]:
    name, problem = f"DDD locked case to t = {end:g}", sine_problem(200, 0.2)
    auto, start = run(problem, end), time.perf_counter()
    explicit = run(problem, end, stepping="explicit")
    ratio = (time.perf_counter() - start) / best_time(lambda: run(problem, end))
    note = (
        f"{auto[2]:.0f} steps against {explicit[2]:.0f}; "
        f"results differ by {abs(auto - explicit)[:2].max():.0e}"
    )
    yield Row(f"{name}: times faster than with explicit steps only", ratio, 1, note=note)
    ratio, note = _against_scipy(0.2, end, "BDF", BDF_TOLERANCE)
    yield Row(f"{name}: times faster than NumPy with solve_ivp (BDF)", ratio, 1, note=note)


def _two_ranks(count: int) -> Iterator[Row]:
    found = on_ranks(2, RANKS_SCRIPT, "speed_ups", 20_000, count)
    yield Row("DDD direct sum of 20,000: speed-up on 2 ranks", found["direct"], 1.7)
    yield Row(f"DDD fast sum of {count:,}: speed-up on 2 ranks", found["fast"], 1.7)
    yield Row("DDD run of 200: time on 2 ranks over that on 1", 1 / found["small"], None, False)


def _many_ranks(most: int) -> Iterator[Row]:
    for ranks, found in on_ranks(most, RANKS_SCRIPT, "errors", env=CROWDED).items():
        name = f"DDD on {ranks} ranks: difference from 1 rank"
        yield Row(f"{name}, both sums", found["sum error"], 1e-10, at_least=False)
        yield Row(f"{name}, explicit and implicit run", found["run error"], 1e-6, at_least=False)
    for summation in ("direct", "fast"):
        name = f"DDD {summation} sum on {most // 2} ranks: kB that a rank sends in a step"
        messages, size = _traffic(summation, most // 2)
        if not messages:
            yield Row(name, math.nan, None, note="skipped: only Open MPI counts its messages")
            return
        note = f"{messages:.0f} messages; the busiest rank, with {PER_RANK:,} dislocations on each"
        yield Row(name, size / 1e3, None, at_least=False, note=note)


def _traffic(summation: str, ranks: int) -> Array:
    """Messages and bytes for each of 20 steps, set-up included, as Open MPI counts them."""
    done, sent = sent_by_ranks(ranks, RANKS_SCRIPT, "some_steps", summation, PER_RANK, 20)
    return np.max(sent, axis=0) / done["tries"]
