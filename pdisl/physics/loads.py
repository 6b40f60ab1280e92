"""The applied stress τ_e, in scaled units."""

import bisect
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pdisl.arrays import Array


class History(ABC):
    """The uniform part of the load, as a function of time."""

    # Whether `stress` reads its second argument, which costs a reduction over all ranks.
    follows_slip = False

    @abstractmethod
    def stress(self, time: float, slip: float) -> float: ...

    def next_corner(self, time: float) -> float:
        """The first later time on which a step must land."""
        return math.inf

    def last_corner(self) -> float:
        """The time after which the load holds no surprises."""
        return 0.0


@dataclass(frozen=True)
class Constant(History):
    value: float

    def stress(self, time: float, slip: float) -> float:
        return self.value


@dataclass(frozen=True)
class PiecewiseLinear(History):
    """Straight lines between points at increasing times, level before and after them."""

    times: tuple[float, ...]
    stresses: tuple[float, ...]

    def stress(self, time: float, slip: float) -> float:
        after = bisect.bisect_right(self.times, time)
        if after in (0, len(self.times)):
            return self.stresses[0 if after == 0 else -1]
        (start, end), (first, second) = (
            values[after - 1 : after + 1] for values in (self.times, self.stresses)
        )
        return first + (second - first) * (time - start) / (end - start)

    def next_corner(self, time: float) -> float:
        after = bisect.bisect_right(self.times, time)
        return self.times[after] if after < len(self.times) else math.inf

    def last_corner(self) -> float:
        return self.times[-1]


@dataclass(frozen=True)
class Ramp(History):
    start: float
    rate: float

    def stress(self, time: float, slip: float) -> float:
        return self.start + self.rate * time


@dataclass(frozen=True)
class Cyclic(History):
    """A sine or triangle wave that starts at its mean, rising."""

    mean: float
    amplitude: float
    period: float
    triangle: bool

    def stress(self, time: float, slip: float) -> float:
        cycles = time / self.period
        if self.triangle:
            return self.mean + self.amplitude * (1 - 4 * abs((cycles + 0.25) % 1 - 0.5))
        return self.mean + self.amplitude * math.sin(2 * math.pi * cycles)

    def next_corner(self, time: float) -> float:
        # A sine has no corners, but a locked state takes steps long enough to miss its peaks.
        peak = math.floor(2 * time / self.period - 0.5)
        while (corner := (peak / 2 + 0.25) * self.period) <= time:
            peak += 1
        return corner


@dataclass(frozen=True)
class Machine(History):
    """A spring between the sample and a grip that moves at a steady rate."""

    start: float
    rate: float
    stiffness: float
    follows_slip = True

    def stress(self, time: float, slip: float) -> float:
        return self.start + self.stiffness * (self.rate * time - slip)


@dataclass(frozen=True)
class Ripple:
    """A steady stress that varies along the slip planes: amplitude · sin(2π mode x + phase)."""

    amplitude: float
    mode: int
    phase: float

    def stress(self, positions: Array) -> Array:
        return self.amplitude * np.sin(2 * np.pi * self.mode * positions + self.phase)


@dataclass(frozen=True)
class AppliedStress:
    """τ_e(x, t) = history(t) + ripple(x)."""

    history: History
    ripple: Ripple | None = None
