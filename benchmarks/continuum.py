"""The continuum solver against NumPy and SciPy, on large grids and on many ranks."""

import functools
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import continuum_baseline
import numpy as np
from report import CROWDED, Row, best_time, on_ranks, sent_by_ranks

import pdisl
from pdisl.runfile import Run, shipped
from pdisl.support.arrays import Array

SCRIPT = Path(__file__).with_name("continuum_ranks.py")
# Every solver gets the loosest tolerance, in powers of ten, that keeps the root mean square error
# of the densities below the first of these; and again, that of the worst cell below the second.
MEAN_ERROR, WORST_ERROR = 1e-5, 1e-4
# The network of the projection: seconds a message, and bytes a second for each rank.
LATENCY, BANDWIDTH = 1.5e-6, 1e9


def measure(quick: bool) -> Iterator[Row]:
    shorter = 10 if quick else 1
    # RK23 gets further for each evaluation than RK45 does, when stability sets the step.
    yield _race("RK23", 1024, 5 / shorter, 10)
    yield _race("RK23", 8192, 0.05 / shorter, 100)
    for method in ("BDF", "LSODA"):
        # The mean field makes their Jacobian dense, so on more cells they fall further behind.
        yield _race(method, 256, 2 / shorter, 1)
    yield _rejections()
    for cells, steps in [(8192, 60)] if quick else [(8192, 60), (2**20, 3)]:
        share = on_ranks(1, SCRIPT, "compiled_share", cells, steps)
        yield Row(
            f"Continuum: % of the time in compiled kernels and FFTs, {cells:,} cells",
            100 * sum(share.values()),
            50,
            note=f"ours {share['kernels']:.0%}, FFTs {share['fft']:.0%}, "
            f"PETSc's vector kernels {share['petsc']:.0%}",
        )
    cells = 2**17 if quick else 2**20
    large = on_ranks(1, SCRIPT, "step_cost", cells, 7)
    yield from _scaling(cells, large)
    yield from _many_ranks(quick, large["seconds"] / cells)


def _instability(cells: int, end: float) -> Run:
    changes = {"continuum.cells": cells, "time.end": end, "time.snapshots": 1}
    return pdisl.load(shipped("instability"), changes)


def _densities(run: Run, tolerance: float, snapshot: int = -1) -> Array:
    series = pdisl.simulate(run, "continuum", petsc_options=f"-ts_rtol {tolerance}").continuum
    return np.array([series.field(name)[snapshot] for name in ("rho_plus", "rho_minus")])


def _times_to_accuracy(
    solve: Callable[[float], Array], exact: Array, loosest: int
) -> tuple[float, float]:
    """The seconds to meet MEAN_ERROR and WORST_ERROR, trying tolerances from 10^−loosest down."""
    mean = worst = 0.0
    for power in range(loosest, 10):
        attempt = functools.partial(solve, 10.0**-power)
        start = time.perf_counter()
        error = abs(attempt() - exact)
        seconds = time.perf_counter() - start
        if seconds < 1:
            seconds = min(seconds, best_time(attempt, 0.5))
        if not mean and np.sqrt(np.mean(error**2)) <= MEAN_ERROR:
            mean = seconds
        if not worst and error.max() <= WORST_ERROR:
            worst = seconds
        if mean and worst:
            return mean, worst
    raise RuntimeError(f"a solver misses the converged densities by {error.max():.2g}")


def _race(method: str, cells: int, end: float, target: float) -> Row:
    run = _instability(cells, end)
    first, exact = _densities(run, 1e-4, snapshot=0), _densities(run, 1e-7)
    ours = _times_to_accuracy(functools.partial(_densities, run), exact, 4)
    baseline = functools.partial(continuum_baseline.solve, run, first, method)
    # At its stability limit an explicit method costs the same at any tolerance.
    theirs = _times_to_accuracy(baseline, exact, 6 if method == "RK23" else 4)
    return Row(
        f"Continuum: times faster than NumPy with {method}, {cells:,} cells to t = {end:g}",
        theirs[0] / ours[0],
        target,
        note=f"{ours[0]:.2g} s against {theirs[0]:.3g} s for an RMS error of {MEAN_ERROR:.0e}; "
        f"{theirs[1] / ours[1]:.0f} times for {WORST_ERROR:.0e} in the worst cell",
    )


def _rejections() -> Row:
    worst = 0.0
    for name in ("instability", "dense", "overload", "locked"):
        for cells in (256, 1024, 8192):
            run = pdisl.load(shipped(name), {"continuum.cells": cells, "time.snapshots": 1})
            summary = pdisl.simulate(run, "continuum").summary["models"]["continuum"]
            rejected = summary["rejected_steps"]
            worst = max(worst, rejected / (rejected + summary["steps"]))
    note = "the worst of the four cases at 256, 1,024 and 8,192 cells"
    return Row("Continuum: % of steps rejected", 100 * worst, 10, False, note)


def _scaling(cells: int, one: dict[str, float]) -> Iterator[Row]:
    smaller = cells // 1024 * 100
    small, tenfold = (on_ranks(1, SCRIPT, "step_cost", n, 7) for n in (smaller, 10 * smaller))
    two = on_ranks(2, SCRIPT, "step_cost", cells, 7)
    size = f"{one['memory'] / cells:.0f} bytes a cell"
    yield Row(f"Continuum: seconds a step, {cells:,} cells", one["seconds"], None, note=size)
    yield Row(
        f"Continuum: cost of a step, {10 * smaller:,} cells over {smaller:,}",
        tenfold["seconds"] / small["seconds"],
        13,
        at_least=False,
    )
    name = f"2 ranks over 1, {cells:,} cells"
    yield Row(f"Continuum: speed, {name}", one["seconds"] / two["seconds"], 1.4)
    yield Row(f"Continuum: memory a rank, {name}", two["memory"] / one["memory"], 0.6, False)


def _many_ranks(quick: bool, seconds_per_cell: float) -> Iterator[Row]:
    alone = np.array(on_ranks(1, SCRIPT, "final_state", 1000))
    for ranks in (8,) if quick else (8, 16):
        shared = on_ranks(ranks, SCRIPT, "final_state", 1000, env=CROWDED)
        name = f"Continuum: largest difference of {ranks} ranks from 1"
        yield Row(name, abs(shared - alone).max(), 1e-7, False, f"on {os.cpu_count()} cores")

    cells, counts = 2**14, np.array([2, 4] if quick else [4, 8, 16])
    sent = np.array([traffic(ranks, cells) for ranks in counts])
    yield from traffic_rows("Continuum", counts, sent, f", at {cells:,} cells")
    if not sent.all():
        return

    def volume_terms(ranks: Array, cells: int) -> Array:
        """The transposes move a rank's cells; the tridiagonal solves, a few numbers a rank."""
        return np.array([cells / ranks * (1 - 1 / ranks), ranks - 1]).T

    weights = np.linalg.lstsq(volume_terms(counts, cells), sent[:, 1], rcond=None)[0].clip(0)
    messages = np.polyval(np.polyfit(counts, sent[:, 0], 1), 1000)
    for total in (2**24, 2**28):
        volume = volume_terms(np.array(1000.0), total) @ weights
        work = seconds_per_cell * total / 1000
        yield Row(
            f"Continuum, projected: % parallel efficiency, 1,000 ranks, {total:,} cells",
            efficiency(work, messages, volume),
            None,
            note=f"not measured: {messages:,.0f} messages and {volume / 1e6:.0f} MB a rank and "
            f"step, at {LATENCY * 1e6:g} µs and {BANDWIDTH / 1e9:g} GB/s",
        )


def traffic_rows(group: str, counts: Array, sent: Array, remark: str = "") -> Iterator[Row]:
    name = f"{group}: messages a rank and step"
    if not sent.all():
        yield Row(name, np.nan, None, note="needs Open MPI")
        return
    for ranks, (messages, volume) in zip(counts, sent, strict=True):
        yield Row(f"{name}, {ranks} ranks", messages, None, note=f"{volume / 1e3:.0f} kB{remark}")


def efficiency(work: float, messages: float, volume: float) -> float:
    """In %, of a step whose work takes so many seconds."""
    return 100 * work / (work + messages * LATENCY + volume / BANDWIDTH)


def traffic(ranks: int, cells: int, layers: int = 1) -> Array:
    """Messages and bytes that the busiest rank sends in a step, as Open MPI counts them."""
    (short, before), (long, after) = (
        sent_by_ranks(ranks, SCRIPT, "some_steps", cells, steps, layers) for steps in (1, 6)
    )
    return np.subtract(after, before).max(axis=0) / (long["tries"] - short["tries"])
