"""A subcell: its geometry, its motion and its locked states."""

import math
from dataclasses import dataclass

import numpy as np

from pdisl.analysis.subcell.kernels import advance, stiffness, velocities
from pdisl.arrays import Array
from pdisl.errors import InputError, RunError

# Sparser cells are lost in rounding; denser ones have no flow stress; larger ones take minutes.
DENSITY_RANGE = (1e-3, 10.0)
MOST_DISLOCATIONS = 40


@dataclass(frozen=True)
class Subcell:
    """n⁺ and n⁻ dislocations in one period, at the density u = ρ_tot s."""

    positives: int
    negatives: int
    density: float

    def __post_init__(self) -> None:
        if min(self.positives, self.negatives) < 0 or not 0 < self.count <= MOST_DISLOCATIONS:
            raise InputError(
                f"positives = {self.positives}, negatives = {self.negatives}: neither may be "
                f"negative, and a subcell holds 1 to {MOST_DISLOCATIONS} dislocations in all."
            )
        if not DENSITY_RANGE[0] <= self.density <= DENSITY_RANGE[1]:
            raise InputError(
                f"density = {self.density:g}: give u = ρ_tot s between {DENSITY_RANGE[0]:g} "
                f"and {DENSITY_RANGE[1]:g}."
            )

    @classmethod
    def shortest(cls, positives: int, negatives: int, density: float) -> "Subcell":
        """The paper's subcell for this ratio: the one with coprime counts."""
        divisor = math.gcd(positives, negatives) if min(positives, negatives) >= 0 else 1
        return cls(positives // max(divisor, 1), negatives // max(divisor, 1), density)

    @property
    def count(self) -> int:
        return self.positives + self.negatives

    @property
    def period(self) -> float:
        """λ/s."""
        return self.count / self.density

    @property
    def gnd_fraction(self) -> float:
        return (self.positives - self.negatives) / self.count

    @property
    def has_both_signs(self) -> bool:
        return min(self.positives, self.negatives) > 0

    @property
    def fine_length(self) -> float:
        """The shortest length over which the stresses change: s, or the mean gap."""
        return min(1.0, 1 / self.density)

    def start(self) -> Array:
        """Two even rows, disturbed so that no symmetry holds them on an unstable equilibrium."""
        disturbance = 0.2 * np.sin(np.arange(1, self.count + 1) ** 2)
        rows = np.concatenate([np.arange(self.positives), np.arange(self.negatives) + 0.25])
        counts = np.repeat([self.positives, self.negatives], [self.positives, self.negatives])
        return (rows + 0.5 + disturbance) / counts * self.period

    def advance(
        self, positions: Array, load: float, duration: float, distance: float = math.inf
    ) -> tuple[Array, float, bool]:
        """Hold `load` for `duration`, or until the rows have slid `distance` past each other.

        Returns the positions, the time that passed, and whether the distance was reached.
        Positions are in the frame that drifts at v_m, the positives first.
        """
        moved = positions.copy()
        limits = float(duration), float(distance), 1e-6 * self.fine_length
        time, reached = advance(moved, self.positives, 1 / self.period, float(load), *limits)
        if math.isnan(time):
            raise RunError(f"The motion of {self} could not be integrated at load {load:g}.")
        return moved, time, reached

    def locked_state(self, guess: Array, load: float, reach: float) -> Array | None:
        """The stable locked state within `reach` fine lengths of `guess`, if there is one."""
        positions, gap = guess.copy(), 1 / self.period
        for _ in range(30):
            eigenvalues, modes = np.linalg.eigh(stiffness(positions, self.positives, gap))
            if eigenvalues[0] <= 0:
                return None
            residual = velocities(positions, self.positives, gap, float(load))
            step = modes @ (residual @ modes / eigenvalues)
            positions += step
            if abs(positions - guess).max() > reach * self.fine_length:
                return None
            if abs(step).max() < 1e-9 * self.fine_length or abs(residual).max() < 1e-15:
                return positions
        return None
