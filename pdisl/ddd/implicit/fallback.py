"""When some thousands of dislocations leave the Krylov method for the whole Jacobian's factors.

The longer a step, the more iterations it takes. And their products are finite differences, too
coarse for the slowest motions: a very long step then fails, or misses an instability.
"""

from typing import Any

from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.implicit.dense import DenseJacobian, factorisation_work
from pdisl.ddd.implicit.linearised import Linearised
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import PETSc

# Here a factorisation takes about a second, and 70 MB on every rank.
_MOST_DISLOCATIONS = 4096
# A step is very long beyond this many times that in which a product's error could matter.
_VERY_LONG = 100
# In pair sums, the products that are as costly as a factorisation: each comes with a solve and a
# share of the preconditioner, and one factorisation serves about two linear systems.
_WORK_OF_PRODUCT = 10
# The Krylov method is tried again at this share of the step that was too costly for it.
_RETURN_SHARE = 0.25


class Fallback:
    def __init__(
        self, velocity: Velocity, error_scale: ErrorScale, linearised: Linearised, allowed: bool
    ) -> None:
        self._velocity, self._error_scale, self._linearised = velocity, error_scale, linearised
        self._allowed = allowed and velocity.layout.size <= _MOST_DISLOCATIONS
        self._solver: tuple[Any, DenseJacobian] | None = None
        # The factors are used until a step is shorter than this. Zero while they are not.
        self.least_step = 0.0
        # Of the present step.
        self.products = self.solves = 0

    @property
    def active(self) -> bool:
        return self._allowed and self.least_step > 0

    def begin_step(self) -> None:
        self.products = self.solves = 0

    def end_step(self, length: float, shortened: bool) -> None:
        if self.active or not self._allowed:
            self.least_step *= length >= self.least_step
            return
        dislocations, shortest = self._velocity.dislocations, self._error_scale.shortest
        stiffest = dislocations.stress_constant / shortest**2
        very_long = _VERY_LONG / (stiffest * self._linearised.relative_error)
        factors = self.solves * factorisation_work(dislocations.layout.size)
        if self.products * _WORK_OF_PRODUCT > factors:
            self.least_step = min(length * _RETURN_SHARE, very_long)
        elif shortened and length > very_long:
            self.least_step = very_long

    def solver(self) -> tuple[Any, DenseJacobian]:
        """A KSP and its preconditioner, made when they are first needed."""
        if self._solver is None:
            ksp = PETSc.KSP().create(self._velocity.layout.comm)
            ksp.setType("preonly")
            self._solver = ksp, DenseJacobian(self._velocity, ksp.getPC())
        return self._solver

    def close(self) -> None:
        if self._solver:
            self._solver[0].destroy()
