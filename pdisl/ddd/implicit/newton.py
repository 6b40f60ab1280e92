"""Newton's method for the stages of an implicit TS:  F(t, x, ẋ) = ẋ − v(t, x) = 0.

Up to some hundreds of dislocations, the whole Jacobian is factorised. Beyond that a Krylov method
sees it, at the cost of one pair sum for each product, preconditioned with the near neighbours'
part, which holds the stiffness. On several ranks that is solved by additive Schwarz, whose overlap
brings in each dislocation's partner on another plane whichever rank holds it.

Where that begins to do badly, `Fallback` has some thousands of dislocations factorised too.
"""

import math
from typing import Any

import numpy as np

from pdisl.ddd.error_scale import ErrorScale, largest_ratio
from pdisl.ddd.implicit.dense import DenseJacobian, factorisation_work
from pdisl.ddd.implicit.fallback import Fallback
from pdisl.ddd.implicit.growth import fastest_growth
from pdisl.ddd.implicit.linearised import Linearised
from pdisl.ddd.implicit.neighbours import NearJacobian
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc, destroy, log_event
from pdisl.support.arrays import Array

# About here a factorisation, which grows like the count cubed, costs as much as iterating.
_MOST_FOR_DENSE = 500
# Newton's method stops at this part of the error that a step is allowed.
_NEWTON_SHARE = 0.1
# A stage that needs more iterations is cheaper in a shorter step.
_MOST_NEWTON_ITERATIONS = 10
# Each Newton iteration gains about three digits, so a closer linear solve would be wasted. The
# bound on its iterations is met only if the preconditioner is useless.
_KRYLOV_TOLERANCE, _MOST_KRYLOV_ITERATIONS = 1e-3, 200
# The next step starts from the last stage's velocity, so its push must be within the tolerance.
_MOST_PUSH = 1.0
# A stage beyond this share of the step is at its end, but for rounding.
_END_OF_STEP = 0.99
# A factorisation is kept within a stage while each correction is at most this part of the last.
_FAST_CONTRACTION = 0.05
# Nor is it kept under a larger push. A path turns by a thousandth or more in a step, and old
# factors send that share of the push along any motion that nothing resists, like a domain wall's.
_MOST_PUSH_FOR_OLD_FACTORS = 1e3
# Corrections that shrink less than this are rounding, or are no guide to those that follow.
_SLOW_CONTRACTION = 0.5
# Work is counted in pair sums. A sum comes with a solve that costs as much again. Finding and
# factorising the near part costs _NEAR_WORK.
_SUM_WORK, _NEAR_WORK = 2, 50
_REASONS = PETSc.SNES.ConvergedReason


class NewtonSolver:
    def __init__(self, ts: Any, state: Any, velocity: Velocity, error_scale: ErrorScale) -> None:
        self._ts, self._velocity, self._error_scale = ts, velocity, error_scale
        self._linearised = Linearised(velocity, error_scale)
        self._time = self._shift = self._correction = math.nan
        self._scale, self._stale = 1.0, True
        # The least shift of the next linear solve, and whether it exceeded PETSc's in the last.
        self._least_shift, self._damped = 0.0, False
        self._step_shift = math.nan
        self._positions, self._velocities = np.empty((2, error_scale.values.size))
        self._allowed_errors: Array = np.empty(0)
        self._rounding: Array = np.empty(0)
        # Whether the present solve, and any of this step, met a state too unstable for the step.
        self.unstable = self.met_instability = False
        # The time and the positions of each stage that has converged in this attempt.
        self.stages: list[tuple[float, Array]] = []
        self.work = 0
        self._event = log_event("DDDNearJacobian")
        self._residual, self._work = state.duplicate(), state.duplicate()
        self._operator = PETSc.Mat().createPython((state.getSizes(),) * 2, self, comm=state.comm)
        self._operator.setUp()
        ts.setIFunction(self._function, self._residual)
        ts.setIJacobian(self._jacobian, self._operator, self._operator)
        if ts.getType() == "arkimex":
            # Without an explicit part, a newer PETSc spends a solve on each step's first slope.
            ts.setRHSFunction(lambda _ts, _time, _positions, out: out.zeroEntries(), None)
        snes = ts.getSNES()
        snes.setTolerances(max_it=_MOST_NEWTON_ITERATIONS)
        snes.setConvergenceTest(self._converged)
        ksp = snes.getKSP()
        ksp.setTolerances(rtol=_KRYLOV_TOLERANCE, max_it=_MOST_KRYLOV_ITERATIONS)
        # Only one of the two is in use at a time.
        self._dense: DenseJacobian | None = None
        self._near: NearJacobian | None = None
        self._krylov, self._kept_near = ksp, self._near
        chosen = PETSc.Options(ts.getOptionsPrefix()).hasName("pc_type")
        allowed = state.getSize() > _MOST_FOR_DENSE and not chosen
        self.fallback = Fallback(velocity, error_scale, self._linearised, allowed)
        if state.getSize() <= _MOST_FOR_DENSE and not chosen:
            ksp.setType("preonly")
            self._dense = DenseJacobian(velocity, ksp.getPC())
        else:
            ksp.getPC().setType("lu" if state.comm.size == 1 else "asm")
            self._near = self._kept_near = NearJacobian(velocity.dislocations, state)
            self._translation = PETSc.NullSpace().create(constant=True, comm=state.comm)

    def begin_step(self, positions: Array, allowed_errors: Array) -> None:
        """Keep nothing from earlier steps, which a restarted run would not have."""
        self._allowed_errors = allowed_errors
        self._stale, self.met_instability, self._least_shift = True, False, 0.0
        stiffness = 1 / (self._velocity.dislocations.geometry.pairs * self._error_scale.values**2)
        self._rounding = stiffness * np.spacing(np.maximum(abs(positions), 0.5))
        self.fallback.begin_step()
        if self._kept_near and self.fallback.active != bool(self._dense):
            self._change_solver()
        # A Krylov method of the user's choice needs a preconditioner that is linear.
        if self._dense and self._ts.getSNES().getKSP().getType() == "preonly":
            self._dense.watch_for_rest(positions, self._error_scale.shortest)
        if self._near:
            self.work += _NEAR_WORK
            free = self._velocity.keeps_centre
            self._operator.setNullSpace(self._translation if free else PETSc.NullSpace())
            self._event.begin()
            if self._near.move_to(positions):
                self._ts.getSNES().getKSP().getPC().reset()
                self._ts.setIJacobian(self._jacobian, self._operator, self._near.matrix)
            self._event.end()

    def begin_attempt(self) -> None:
        self.unstable = False
        self.stages.clear()

    def ends_unstable(self) -> bool:
        """Whether a disturbance of the last stage grows faster than the step can follow."""
        if self._near and self.stages:
            dislocations = self._velocity.dislocations
            growth = fastest_growth(dislocations, self._linearised, self._precondition)
            # The ranks' eigenvalues may differ by rounding.
            self.unstable = dislocations.layout.maximum(growth) > self._shift
            self.met_instability |= self.unstable
        return self.unstable

    def mult(self, _: Any, direction: Any, out: Any) -> None:
        """PETSc calls this for the product with shift − ∂v/∂x."""
        self.work += _SUM_WORK
        self.fallback.products += 1
        values, product = direction.array_r, out.array_w
        self._linearised.apply(values, product)
        np.subtract(self._shift * values, product, out=product)
        if self._scale != 1:
            product *= self._scale

    def scale(self, _: Any, factor: float) -> None:
        """PETSc's DIRK methods call this."""
        self._rescale(self._scale * factor)

    def close(self) -> None:
        destroy(self._operator, self._residual, self._work)
        if self._kept_near:
            self._kept_near.close()
            self._translation.destroy()
        self.fallback.close()
        self._krylov.destroy()

    def _change_solver(self) -> None:
        active = self.fallback.active
        ksp, self._dense = self.fallback.solver() if active else (self._krylov, None)
        self._near = None if active else self._kept_near
        self._ts.getSNES().setKSP(ksp)
        self._operator.setNullSpace(PETSc.NullSpace())

    def _precondition(self, values: Array) -> Array:
        self.work += 2 * _SUM_WORK  # It is called for every other product.
        self._residual.array_w[:] = values
        self._ts.getSNES().getKSP().getPC().apply(self._residual, self._work)
        return self._work.array_r.copy()

    def _function(self, ts: Any, time: float, positions: Any, rates: Any, out: Any) -> None:
        self.work += _SUM_WORK
        self._time = time
        self._positions[:] = positions.array_r
        self._velocity.evaluate(time, self._positions, self._velocities, balanced=True)
        np.subtract(rates.array_r, self._velocities, out=out.array_w)

    def _jacobian(self, ts: Any, time: float, x: Any, rates: Any, shift: float, *_: Any) -> None:
        self.fallback.solves += 1
        # PETSc has just asked for the function at this point.
        self._linearised.move_to(self._time, self._positions, self._velocities)
        self._step_shift, self._damped = shift, self._least_shift > shift
        shift = max(shift, self._least_shift)
        if self._near:
            self._near.set_shift(shift, scaled=self._scale != 1)
        elif self._dense and (self._stale or shift != self._shift):
            self.work += factorisation_work(self._velocity.layout.size)
            self._event.begin()
            self.unstable = not self._dense.update(self._positions, shift)
            self.met_instability |= self.unstable
            self._event.end()
        self._shift = shift
        self._rescale(1.0)

    def _rescale(self, scale: float) -> None:
        self._scale = scale
        if self._dense:
            self._dense.scale = scale

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Judge by the corrections: rounding keeps a stiff residual from ever being small."""
        velocity, (*_, residual_norm) = self._velocity, norms
        if velocity.saw_disorder or self.unstable or not math.isfinite(residual_norm):
            # PETSc itself now starts the step again, shorter.
            self.stages.clear()
            velocity.saw_disorder = self.unstable = False
            return _REASONS.DIVERGED_FUNCTION_DOMAIN
        if iteration == 0:
            self._stale, self._correction, self._least_shift = True, math.nan, 0.0
            return _REASONS.CONVERGED_FNORM_ABS if residual_norm == 0 else _REASONS.ITERATING
        update = snes.getSolutionUpdate().array_r
        correction = velocity.layout.maximum(largest_ratio(update, self._allowed_errors))
        if correction == 0 and self._dense and self._dense.at_rest:
            return self._accept_stage()
        contraction, self._correction = correction / self._correction, correction
        stalled = contraction > _SLOW_CONTRACTION
        # The corrections to come add up like a geometric series.
        series = contraction / (1 - contraction) if contraction < _SLOW_CONTRACTION else 1.0
        small = correction * series < _NEWTON_SHARE and not self._damped
        *_, most_iterations = snes.getTolerances()
        last = iteration >= most_iterations
        if small and (last or stalled or not self._ends_step() or self._settled(snes)):
            return self._accept_stage()
        if (contraction >= 1 and correction > _NEWTON_SHARE) or last:
            self.stages.clear()
            return _REASONS.DIVERGED_MAX_IT
        self._stale = contraction > _FAST_CONTRACTION or (
            correction > _NEWTON_SHARE
            and self._push(snes.getFunction()[0].array_r) > _MOST_PUSH_FOR_OLD_FACTORS
        )
        self._damp(snes, far=correction > 1)
        return _REASONS.ITERATING

    def _accept_stage(self) -> int:
        if self.stages and self._time < self.stages[-1][0]:
            self.stages.clear()  # PETSc has started again, with a shorter step.
        self.stages.append((self._time, self._positions.copy()))
        return _REASONS.CONVERGED_SNORM_RELATIVE

    def _damp(self, snes: Any, far: bool) -> None:
        """Far from the solution, let no correction go much further than the error scale.

        The shift is then at least the residual, as in the Levenberg–Marquardt method. Without that
        a long step's Jacobian is all but singular along any motion that nothing resists.
        """
        self._least_shift = self._error_scale.size(self._beyond_rounding(snes)) if far else 0.0
        if self._damped:
            self._correction = math.nan  # It says nothing of how fast the next ones will shrink.

    def _ends_step(self) -> bool:
        return self._time >= self._ts.getTime() + _END_OF_STEP * self._ts.getTimeStep()

    def _beyond_rounding(self, snes: Any) -> Array:
        """The residual, less what rounded positions leave of it. That is much in a close pair."""
        return np.maximum(abs(snes.getFunction()[0].array_r) - self._rounding, 0.0)

    def _settled(self, snes: Any) -> bool:
        return self._push(self._beyond_rounding(snes)) < _MOST_PUSH

    def _push(self, residual: Array) -> float:
        """How far the residual would carry a free dislocation in a stage, in allowed errors.

        However stiff the residual's direction, a turning path lets some of it act in full.
        """
        speed = largest_ratio(residual, self._allowed_errors)
        return self._velocity.layout.maximum(speed) / self._step_shift
