"""Adaptive implicit steps: two halves of backward Euler, checked against one whole step.

Backward Euler is exact where the state only follows the load, and it cannot overshoot when faces
lock, as every scheme with more stages can. The difference between the halves and the whole is the
error estimate, and adding it makes the step second order (Richardson extrapolation).

A layer's system is a band, whose solve does not divide well. So ranks share the layers, and of
those that share one layer, the first takes its step.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdisl.continuum.grid import Grid, densities_of
from pdisl.continuum.integrator import PREFIX
from pdisl.continuum.slow.backward_euler import BackwardEuler, Tolerances
from pdisl.continuum.slow.passed import mean_slip, sizes
from pdisl.parallel.petsc import PETSc, log_event
from pdisl.physics.closures.interface import Closure
from pdisl.physics.loads import History
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array

_STEP = log_event("SlowStep")

_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.8, 0.1, 8.0
_AFTER_FAILURE = 0.25
_MOST_REJECTIONS = 50
# The cost of a factored Jacobian and of a Krylov iteration, in evaluations of the fluxes.
_JACOBIAN_WORK, _KRYLOV_WORK = 20.0, 0.5
# An evaluation's overhead is that of this many cells, so a Jacobian counts for less on few.
_OVERHEAD_CELLS = 600
# The work done in a step is summed along straight lines. Its error may be this many times
# the stress times the tolerance of the slip.
_WORK_TOLERANCE = 5.0
# The part of the densities' tolerance by which a step may push one below zero.
_DIP_TOLERANCE = 0.02
_FAILED = np.empty(0), 0.0, math.inf


class SlowSteps:
    """Stands in for a TS, which keeps the time, the limits and the monitors."""

    def __init__(
        self,
        ts: Any,
        grid: Grid,
        state: Any,
        problem: Problem,
        closure: Closure,
        book: Callable[[float, float], None],
    ) -> None:
        """`book` is told the length and the work of each step."""
        self._book = book
        cells = grid.cells * grid.layers
        self._jacobian_work = _JACOBIAN_WORK * cells / (cells + _OVERHEAD_CELLS)
        self._ts, self._grid, self._state = ts, grid, state
        self._solver = None
        if grid.row.rank == 0:
            self._solver = BackwardEuler(grid.column, problem, grid.cells, closure)
        options = PETSc.Options(PREFIX)
        self._longest = options.getReal("ts_adapt_dt_max", math.inf)
        self._watched = options.getBool("ts_adapt_monitor", False) and grid.comm.rank == 0
        self._rejections = self._iterations = self._linear_iterations = 0
        # The slip rate at the end of the last slow step, and that step's number.
        self._slip_rate, self._last_step = 0.0, -2.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ts, name)

    def getStepRejections(self) -> int:
        return self._rejections

    def getSNESIterations(self) -> int:
        return self._iterations

    def getKSPIterations(self) -> int:
        return self._linear_iterations

    def memory(self) -> dict[str, float]:
        return {"slip_rate": self._slip_rate, "slow_step_number": self._last_step}

    def resume(self, memory: dict[str, float]) -> None:
        self._slip_rate = memory.get("slip_rate", 0.0)
        self._last_step = memory.get("slow_step_number", -2.0)

    def prepare(self, history: History, tolerances: Tolerances) -> None:
        self._history, self._tolerances = history, tolerances

    def step(self) -> None:
        _STEP.begin()
        ts, outcome = self._ts, np.empty(7)
        time, step = ts.getTime(), min(ts.getTimeStep(), self._longest)
        with self._grid.whole_layers(self._state.array_w) as numbers:
            if self._solver:
                self._cells = self._solver.grid.cells_in(numbers)
                outcome[:] = self._advance(self._solver, time, step)
        self._grid.comm.Bcast(outcome)
        taken, proposed, self._slip_rate = outcome[:3].tolist()
        self._last_step = float(ts.getStepNumber())
        rejections, residuals, iterations, linear_iterations = outcome[3:].tolist()
        self._rejections += int(rejections)
        self._iterations += int(iterations)
        self._linear_iterations += int(linear_iterations)
        self._book(
            taken, residuals + self._jacobian_work * iterations + _KRYLOV_WORK * linear_iterations
        )
        ts.setTime(time + taken)
        ts.setTimeStep(min(proposed, self._longest))
        ts.setConvergedReason(0 if taken else PETSc.TS.ConvergedReason.DIVERGED_STEP_REJECTED)
        _STEP.end()

    def close(self) -> None:
        if self._solver:
            self._solver.close()

    def _advance(self, solver: BackwardEuler, time: float, step: float) -> tuple[float, ...]:
        """The step taken (0 if none could be), the next one, the slip rate, and counts of work."""
        solver.residuals = solver.iterations = solver.linear_iterations = 0
        solver.level(self._cells, self._tolerances)
        taken, slip_rate, rejections = 0.0, 0.0, 0
        while not taken and rejections < _MOST_REJECTIONS:
            passed, slip_rate, error = self._attempt(solver, time, step)
            if self._watched:
                verdict = "accepted" if error <= 1 else "rejected"
                print(f"      slow step {verdict} dt={step:.3e} error={error:.3g}", flush=True)
            factor = _SAFETY / math.sqrt(error + 1e-10) if error < math.inf else _AFTER_FAILURE
            if error <= 1:
                self._cells[:], taken = solver.moved(self._cells, passed), step
            else:
                rejections += 1
            step *= min(max(factor, _LEAST_FACTOR), 1.0 if rejections else _GREATEST_FACTOR)
        work = solver.residuals, solver.iterations, solver.linear_iterations
        return taken, step, slip_rate, rejections, *work

    def _attempt(
        self, solver: BackwardEuler, time: float, step: float
    ) -> tuple[Array, float, float]:
        """What passes the faces, the slip rate at the end, and the error over the tolerance."""
        grid, history, tolerances = solver.grid, self._history, self._tolerances
        start = solver.start_from(self._cells, history, time, tolerances)
        first = solver.solve(start, step / 2, solver.even_slip(self._slip_rate * step / 2))
        if first is None:
            return _FAILED
        middle = solver.start_from(
            solver.moved(self._cells, first), history, time + step / 2, tolerances
        )
        second = solver.solve(middle, step / 2, first)
        if second is None:
            return _FAILED
        halves = first + second
        halves[:, -2] /= 2
        whole = solver.solve(start, step, halves, settle=False)
        if whole is None:
            return _FAILED
        densities, slips = map(
            _after_extrapolation, sizes(grid, halves - whole), sizes(grid, halves)
        )
        early, late = mean_slip(grid, first), mean_slip(grid, second)
        if self._last_step == self._ts.getStepNumber() - 1:
            # Simpson's rule sees sliding that ended before the middle. A spring damps that error.
            curvature = self._slip_rate * step / 2 - 2 * early + late
            slips = max(slips, abs(curvature) / 3 / (1 + solver.stiffness * step))
        slip = start.slip + (early + late)
        of_slip = tolerances.of_slip(max(abs(start.slip), abs(slip)))
        loads = start.load, middle.load, solver.load(history, time + step, slip)
        bulge = (loads[1] - loads[0]) * late - (loads[2] - loads[1]) * early
        work = abs(bulge) / 2 / (_WORK_TOLERANCE * max(*map(abs, loads), 1e-300))
        passed = 2 * halves - whole
        if not solver.walls:
            # Beside an empty region the mean error says too little: dips below zero would add up.
            # Between walls they are refilled.
            states = self._cells, solver.moved(self._cells, passed)
            before, after = grid.largest(*(-densities_of(cells).min() for cells in states))
            densities = max(densities, (after - max(before, 0.0)) / _DIP_TOLERANCE)
        error = max(densities / tolerances.density, max(slips, work) / of_slip)
        return passed, 2 * late / step, error if math.isfinite(error) else math.inf


def _after_extrapolation(difference: float, change: float) -> float:
    """The error left, if each order in the step is as much smaller than the last.

    For an exponential it is 8/3 of difference²/change. As `change` may be mostly of another
    origin, no more than a factor of ten is trusted.
    """
    return difference * min(max(4 * difference / (change + 1e-300), 0.1), 1.0)
