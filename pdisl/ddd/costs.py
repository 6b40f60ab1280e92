"""What the switch needs to know of DDD: how stiff a state is, and what implicit steps cost."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.implicit.linearised import Linearised
from pdisl.ddd.implicit.newton import NewtonSolver
from pdisl.ddd.multirate.integrator import MultirateIntegrator
from pdisl.ddd.velocity import Velocity

# Where the region of stability of -ts_rk_type 5bs ends on the negative axis.
STABILITY_LIMIT = 4.0
# At its limit of stability, an explicit step of seven sums is tried about twice.
_SUMS_IN_EXPLICIT_STEP = 14
# A multirate step has ten sums, and its substeps.
_SUMS_IN_MULTIRATE_STEP = 16
# The rate is needed only to some tens of per cent.
_POWER_ITERATIONS = 8


class Costs(ABC):
    def __init__(self, newton: NewtonSolver, sums_in_step: float) -> None:
        self._newton, self._sums_in_step = newton, sums_in_step

    def take_work(self) -> float:
        """That of the implicit steps since the last call, in steps of the other method."""
        sums, self._newton.work = self._newton.work, 0
        return sums / self._sums_in_step

    @abstractmethod
    def fastest_rate(self, time: float) -> float:
        """STABILITY_LIMIT over the longest stable step of the other method; zero if unknown."""


class MultirateCosts(Costs):
    def __init__(self, multirate: MultirateIntegrator, newton: NewtonSolver) -> None:
        super().__init__(newton, _SUMS_IN_MULTIRATE_STEP)
        self._multirate = multirate

    def fastest_rate(self, time: float) -> float:
        """That between the clusters, which only the steps themselves reveal."""
        return STABILITY_LIMIT / (self._multirate.held_step or math.inf)


class ExplicitCosts(Costs):
    def __init__(self, velocity: Velocity, error_scale: ErrorScale, newton: NewtonSolver) -> None:
        super().__init__(newton, _SUMS_IN_EXPLICIT_STEP)
        self._velocity, self._error_scale = velocity, error_scale
        self._positions = velocity.dislocations.x
        self._linearised = Linearised(velocity, error_scale)

    def fastest_rate(self, time: float) -> float:
        """The largest eigenvalue of ∂v/∂x, by power iteration from a fixed, irregular start."""
        product = np.empty_like(self._positions)
        self._velocity.evaluate(time, self._positions, product, balanced=True)
        self._linearised.move_to(time, self._positions, product)
        direction = self._velocity.dislocations.irregular() * self._error_scale.values
        rate = 1.0
        for _ in range(_POWER_ITERATIONS):
            self._linearised.apply(direction, product)
            rate = self._error_scale.size(product)
            if not 0 < rate < math.inf:
                return 0.0
            direction = product / rate
        return rate
