"""Newton–Krylov solves for the stages of an implicit TS:  F(t, x, ẋ) = ẋ − v(t, x) = 0.

The Krylov method sees the whole Jacobian, at the cost of one pair sum for each product. It is
preconditioned with the near neighbours' part, which holds the stiffness. On several ranks that is
solved by additive Schwarz, whose overlap brings in each dislocation's partner on the other plane
whichever rank holds it.
"""

import math
from typing import Any

import numpy as np

from pdisl.arrays import Array
from pdisl.ddd.lengths import Lengths
from pdisl.ddd.linearised import Linearised
from pdisl.ddd.neighbours import near_jacobian
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc, log_event

# Newton's method stops at this part of the error that a step is allowed.
_NEWTON_SHARE = 0.1


class StageSolver:
    def __init__(self, ts: Any, state: Any, velocity: Velocity, lengths: Lengths) -> None:
        self._ts, self._velocity = ts, velocity
        self._comm, self._sizes = state.comm, (state.getSizes(),) * 2
        self._linearised = Linearised(velocity, lengths)
        self._time = self._shift = self._last_residual = math.nan
        self._scale = 1.0
        self._positions, self._velocities = np.empty((2, lengths.values.size))
        self._columns: np.ndarray = np.empty((0, 0), PETSc.IntType)
        self._slopes: Array = np.empty((0, 0))
        self._allowed_errors: Array = np.empty(0)
        self._event = log_event("DDDNearJacobian")
        self._residual = state.duplicate()
        self._operator = PETSc.Mat().createPython(self._sizes, self, comm=self._comm)
        self._operator.setUp()
        self._near: Any = None
        ts.setIFunction(self._function, self._residual)
        ts.setIJacobian(self._jacobian, self._operator, self._operator)
        if ts.getType() == "arkimex":
            # Without an explicit part, a newer PETSc spends a solve on each step's first slope.
            ts.setRHSFunction(lambda _ts, _time, _positions, out: out.zeroEntries(), None)
        snes = ts.getSNES()
        snes.setTolerances(max_it=8)
        snes.setConvergenceTest(self._converged)
        snes.getKSP().setTolerances(rtol=1e-3, max_it=200)
        snes.getKSP().getPC().setType("lu" if self._comm.size == 1 else "asm")

    def begin_step(self, positions: Array, allowed_errors: Array) -> None:
        """Build the preconditioner from this state alone, as a restarted run would."""
        self._event.begin()
        layout = self._velocity.layout
        columns, self._slopes = near_jacobian(layout, positions, self._velocity.plane_gap)
        if layout.maximum(not np.array_equal(columns, self._columns)):
            self._columns = columns.astype(PETSc.IntType)
            self._allocate()
        self._allowed_errors = allowed_errors
        self._shift = math.nan
        self._event.end()

    def mult(self, _: Any, direction: Any, out: Any) -> None:
        """PETSc calls this for the product with shift − ∂v/∂x."""
        values, product = direction.array_r, out.array_w
        self._linearised.apply(values, product)
        np.subtract(self._shift * values, product, out=product)
        if self._scale != 1:
            product *= self._scale

    def scale(self, _: Any, factor: float) -> None:
        """PETSc's DIRK methods call this."""
        self._scale *= factor

    def close(self) -> None:
        for item in (self._operator, self._residual, self._near):
            if item is not None:
                item.destroy()

    def _allocate(self) -> None:
        """Only when a dislocation has changed its neighbours on the other plane."""
        self._ts.getSNES().getKSP().getPC().reset()
        if self._near is not None:
            self._near.destroy()
        rows, width = self._columns.shape
        self._starts = np.arange(rows + 1, dtype=PETSc.IntType) * width
        pattern = self._starts, np.sort(self._columns).ravel()
        self._near = PETSc.Mat().createAIJ(self._sizes, csr=pattern, comm=self._comm)
        self._near.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._ts.setIJacobian(self._jacobian, self._operator, self._near)

    def _function(self, ts: Any, time: float, positions: Any, rates: Any, out: Any) -> None:
        self._time = time
        self._positions[:] = positions.array_r
        self._velocity.evaluate(time, self._positions, self._velocities)
        np.subtract(rates.array_r, self._velocities, out=out.array_w)

    def _jacobian(self, ts: Any, time: float, x: Any, rates: Any, shift: float, *_: Any) -> None:
        # PETSc has just asked for the function at this point.
        self._linearised.move_to(self._time, self._positions, self._velocities)
        if shift != self._shift or self._scale != 1:
            self._shift, self._scale = shift, 1.0
            values = -self._slopes
            values[:, 0] += shift
            self._near.setValuesCSR(self._starts, self._columns.ravel(), values.ravel())
            self._near.assemble()

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Judge by the last correction: rounding keeps a stiff residual from ever being small."""
        reasons = PETSc.SNES.ConvergedReason
        if self._velocity.saw_disorder or not math.isfinite(norms[2]):
            return reasons.DIVERGED_FUNCTION_DOMAIN
        if iteration == 0:
            self._last_residual = norms[2]
            return reasons.CONVERGED_FNORM_ABS if norms[2] == 0 else reasons.ITERATING
        # What is left is about the correction times the factor by which the residual fell.
        left = np.abs(snes.getSolutionUpdate().array_r / self._allowed_errors).max()
        fall, self._last_residual = norms[2] / self._last_residual, norms[2]
        if self._velocity.layout.maximum(left) * min(10 * fall, 1.0) < _NEWTON_SHARE:
            return reasons.CONVERGED_SNORM_RELATIVE
        return (
            reasons.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else reasons.ITERATING
        )
