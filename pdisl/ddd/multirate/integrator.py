"""The multirate scheme as a PETSc TS, which holds its time, step size, options and monitors."""

import math
from typing import Any

from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.integrator import (
    DEFAULT_TOLERANCE,
    LEAP_AIM,
    MOST_RETRIES,
    PREFIX,
    RETRY_SHARE,
    StandIn,
)
from pdisl.ddd.multirate.scheme import ORDER, Scheme
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc, destroy
from pdisl.stepping.stepper import create_ts

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.1, 3.0
# The first step, as a share of the time in which two at the widest link push each other away.
_FIRST_STEP_SHARE = 0.01
# A step in which two of one plane would meet is cut to this share of the time until then.
_SHORT_OF_MEETING = 0.95
# Steps are held by their stability if they no longer grow by this factor, although no dislocation
# moves by more than _CALM links in one.
_STALLED, _CALM = 1.5, 0.005


class MultirateIntegrator(StandIn):
    implicit = False

    def __init__(self, state: Any, velocity: Velocity, error_scale: ErrorScale) -> None:
        super().__init__(create_ts(state.comm, PREFIX))
        self._dislocations, self._error_scale = velocity.dislocations, error_scale
        self._scheme = Scheme(velocity, error_scale.longest)
        ts, options = self.solver, PETSc.Options(PREFIX)
        ts.setType("python")
        ts.setPythonContext(Multirate())
        ts.setSolution(state)
        ts.setTolerances(rtol=DEFAULT_TOLERANCE, atol=0.0)
        ts.setTimeStep(_FIRST_STEP_SHARE * self._scheme.radius**2 / self._scheme.strength)
        ts.setFromOptions()
        self._tolerances = ts.getTolerances()
        self._adaptive = options.getString("ts_adapt_type", "basic") != "none"
        self._longest = options.getReal("ts_adapt_dt_max", math.inf)
        self._reports = options.getBool("ts_adapt_monitor", False)
        ts.setTimeStep(min(ts.getTimeStep(), self._longest))
        # The last step, if stability and not accuracy seems to have limited it; else zero.
        self.held_step = 0.0

    def step(self) -> None:
        ts, scheme = self.solver, self._scheme
        time, most = ts.getTime(), _MOST_FACTOR
        size = wanted = ts.getTimeStep()
        scheme.begin(time)
        for _ in range(MOST_RETRIES):
            reached, error = scheme.attempt(time, size, *self._tolerances)
            leap = self._error_scale.leap(scheme.shifts) if error < math.inf else math.inf
            stands = (error <= 1 or not self._adaptive) and leap <= 1 and self._move()
            if self._reports:
                self._report(time, size, error, stands)
            factor = max(_SAFETY * error ** (-1 / ORDER), _LEAST_FACTOR) if error else math.inf
            if stands:
                break
            self.retries += 1
            if reached < 1:
                # That says nothing of how long the step after the meeting can be.
                size *= _SHORT_OF_MEETING * reached or RETRY_SHARE
            elif self._adaptive:
                size *= factor if 1 < error < math.inf else RETRY_SHARE
                wanted, most = size, 1.0
            else:
                size *= RETRY_SHARE
        else:
            raise self.stuck(time)
        if self._adaptive and size == wanted:
            wanted *= min(factor, most, LEAP_AIM / leap if leap else most)
        ts.setTime(time + size)
        ts.setStepNumber(ts.getStepNumber() + 1)
        ts.setTimeStep(min(wanted, self._longest))
        farthest = self._dislocations.layout.maximum(abs(scheme.shifts).max(initial=0.0))
        self.held_step = size if factor < _STALLED and farthest < _CALM * scheme.radius else 0.0

    def memory(self) -> dict[str, float]:
        return {"link_radius": self._scheme.radius, "held_step": self.held_step}

    def resume(self, memory: dict[str, float]) -> None:
        self._scheme.radius = memory.get("link_radius", self._scheme.reach)
        self.held_step = memory.get("held_step", 0.0)

    def destroy(self) -> None:
        destroy(self.solver)

    def _move(self) -> bool:
        x, planes = self._dislocations.x, self._dislocations.planes
        if planes.shared and not planes.in_order(x + self._scheme.shifts):
            return False
        x += self._scheme.shifts
        return True

    def _report(self, time: float, size: float, error: float, stands: bool) -> None:
        ts = self.solver
        PETSc.Sys.Print(
            f"      TSAdapt multirate step {ts.getStepNumber():3d} "
            f"{'accepted' if stands else 'rejected'} t={time:<11g}+{size:10.3e} wlte={error:5.3g}",
            comm=ts.comm,
        )


class Multirate:
    """What -ts_view names as the method."""
