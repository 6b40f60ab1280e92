"""A PETSc TS whose errors are measured against the gaps, and which keeps each row in order."""

from typing import Any

import numpy as np

from pdisl.ddd.error_scale import ROUNDING, ErrorScale
from pdisl.ddd.implicit.newton import NewtonSolver
from pdisl.ddd.implicit.stride import Stride
from pdisl.ddd.implicit.tableau import default_scheme
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.options import default_options
from pdisl.parallel.petsc import PETSc, destroy
from pdisl.stepping.stepper import create_ts
from pdisl.support.errors import RunError

PREFIX = "ddd_"
DEFAULT_TOLERANCE = 1e-5
# A step that is taken back is tried this much shorter. All tries together span 24 decades, which is
# more than from a hold of hours to a burst.
RETRY_SHARE, MOST_RETRIES = 0.25, 40
# The next step aims at this share of the longest leap.
LEAP_AIM = 0.8
# The first step, as a share of the time in which the closest neighbours push each other away, and
# at its longest.
_FIRST_STEP_SHARE, _LONGEST_FIRST_STEP = 0.05, 1e-2
# Ahead of a burst Newton's method fails often, and PETSc's quarter would close in on it slowly.
_SHARE_AFTER_FAILED_SOLVE = "0.5"
# Bogacki and Shampine, "An efficient Runge–Kutta (4,5) pair", Comput. Math. Appl. 32(6) (1996) 15.
_EXPLICIT_SCHEME = "5bs"
_EXPLICIT_TYPES = ("rk", "euler", "ssp")
_LAST_STAGE_IS_FIRST = ("3bs", "5dp", "5bs")
# PETSC_ERR_FP, which petsc4py does not name.
_FLOATING_POINT_ERROR = 72


class StandIn:
    """Stands in for its TS, to which it passes every call that it does not define."""

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        # Steps that were taken back without the TS knowing.
        self.retries = 0

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.solver, name)
        if callable(value):
            setattr(self, name, value)
        return value

    def getStepRejections(self) -> int:
        return self.solver.getStepRejections() + self.retries

    @staticmethod
    def stuck(time: float) -> RunError:
        return RunError(
            f"at t = {time:.6g} even the shortest step leaves the dislocations of one plane "
            "out of order, or their positions not finite"
        )


class Integrator(StandIn):
    """One of PETSc's own methods.

    petsc4py cannot tell a TS that a state is outside the equation's domain, so `step` takes back
    a step in which two dislocations of one plane have met, and tries a shorter one.
    """

    def __init__(self, state: Any, velocity: Velocity, error_scale: ErrorScale, kind: str) -> None:
        self._state, self._velocity, self._error_scale = state, velocity, error_scale
        self._before = state.duplicate()
        self._allowed_errors = state.duplicate()
        super().__init__(ts := create_ts(state.comm, PREFIX))
        ts.setType(PETSc.Options(PREFIX).getString("ts_type", kind))
        if ts.getType() == "rk":
            ts.setRKType(_EXPLICIT_SCHEME)
        elif ts.getType() == "arkimex":
            ts.setARKIMEXType(default_scheme())
        ts.setSolution(state)
        ts.setTolerances(rtol=DEFAULT_TOLERANCE, atol=0.0)
        self.newton = None
        if ts.getType() in _EXPLICIT_TYPES:
            ts.setRHSFunction(self._right_hand_side, None)
        else:
            self.newton = NewtonSolver(ts, state, velocity, error_scale)
        first_step = _FIRST_STEP_SHARE * state.getSize() * error_scale.shortest**2
        ts.setTimeStep(min(first_step, _LONGEST_FIRST_STEP))
        # The largest error, not the mean: one dipole among a million may be breaking up.
        defaults = {"ts_adapt_wnormtype": "infinity"}
        if self.newton:
            # A step for which Newton's method needs a line search is too long.
            defaults["snes_linesearch_type"] = "basic"
            defaults["ts_adapt_scale_solve_failed"] = _SHARE_AFTER_FAILED_SOLVE
        with default_options(PREFIX, defaults):
            ts.setFromOptions()
        self.tolerance, self._absolute_tolerance = ts.getTolerances()
        ts.setTolerances(rtol=ROUNDING, atol=self._allowed_errors)
        self.stride = None
        if self.newton and PETSc.Options(PREFIX).getString("ts_adapt_type", "") != "none":
            self.stride = Stride(self.newton, velocity.dislocations, error_scale, self.tolerance)
        self._one_step_method = ts.getType() != "bdf"
        # A step can take over the last stage of the one before, if the load stays the same.
        self._reuses_stage = (
            velocity.constant_load
            and ts.getType() == "rk"
            and ts.getRKType() in _LAST_STAGE_IS_FIRST
        )
        self._last_stage: Any = None

    @property
    def implicit(self) -> bool:
        return self.newton is not None

    def step(self) -> None:
        ts, velocity = self.solver, self._velocity
        time, number = ts.getTime(), ts.getStepNumber()
        size, rejections = ts.getTimeStep(), self.getStepRejections()
        self._state.copy(self._before)
        allowed = self._allowed_errors.array_w
        np.multiply(self._error_scale.allowances, self.tolerance, out=allowed)
        if self._absolute_tolerance:
            allowed += self._absolute_tolerance
        if self.newton:
            self.newton.begin_step(self._state.array_r, allowed)
        # What is kept from the last step must be exactly what a restarted run would compute.
        if self._one_step_method and not self._can_reuse_stage():
            ts.restartStep()
        for _ in range(MOST_RETRIES):
            velocity.saw_disorder = False
            self._attempt(time)
            failed = ts.getConvergedReason() < 0
            if self._reuses_stage and not failed:
                # The two differ by rounding only.
                self._last_stage.copy(self._state)
            sound = not (velocity.saw_disorder or (self.newton and self.newton.unstable))
            if sound and (failed or self._stands(time, rejections)):
                return
            self.retries += 1
            size = min(size * RETRY_SHARE, ts.getTime() - time or size)
            self._before.copy(self._state)
            self._error_scale.update(self._state.array_r)
            ts.setTime(time)
            ts.setStepNumber(number)
            ts.setTimeStep(size)
            ts.setConvergedReason(0)
            ts.restartStep()
        raise self.stuck(time)

    def memory(self) -> dict[str, float]:
        return self.stride.memory() if self.stride else {}

    def resume(self, memory: dict[str, float]) -> None:
        if self.stride:
            self.stride.resume(memory)

    def destroy(self) -> None:
        if self.newton:
            self.newton.close()
        self._last_stage = None
        destroy(self.solver, self._before, self._allowed_errors)

    def _can_reuse_stage(self) -> bool:
        kept = self._reuses_stage and self._last_stage is not None
        return kept and self._state.equal(self._last_stage)

    def _stands(self, start: float, rejections: int) -> bool:
        """Whether the step just taken may stay, given the count of rejections before it."""
        ts, positions = self.solver, self._state.array_w
        if self._error_scale.flat:
            leap = self._error_scale.leap(positions - self._before.array_r)
            if leap > 1:
                return False
            if leap:
                ts.setTimeStep(min(ts.getTimeStep(), LEAP_AIM * (ts.getTime() - start) / leap))
        if self.stride:
            shortened = self.getStepRejections() > rejections
            before = self._before.array_r
            longest = self.stride.review(start, ts.getTime(), before, positions, shortened)
            if longest is None:
                return False
            ts.setTimeStep(min(ts.getTimeStep(), longest))
        return self._error_scale.update(positions)

    def _attempt(self, time: float) -> None:
        try:
            if self.newton:
                self.newton.begin_attempt()
                # The blocks of the preconditioner read their options when they are first used.
                with default_options(PREFIX, {"sub_pc_type": "lu"}):
                    self.solver.step()
            else:
                self.solver.step()
        except PETSc.Error as error:
            if error.ierr != _FLOATING_POINT_ERROR:
                raise
            raise RunError(f"the velocities are not finite after t = {time:.6g}") from error

    def _right_hand_side(self, ts: Any, time: float, positions: Any, out: Any) -> None:
        self._last_stage = positions
        self._velocity.evaluate(time, positions.array_r, out.array_w)
