"""The subcell's equations of motion and its locked states.

    dx_i/dt = (w/2) [ Σ_same plane G(w Δx, 0) − Σ_other plane G(w Δx, w) ] ± τ,    w = s/λ

Positions are one array, the positives first. They are held in the frame that drifts with the
migration velocity v_m = gτ, in which a locked state is at rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.errors import InputError, RunError
from pdisl.physics.pair_stress import plane_constants, slope_from_sines, stress_fraction

# Outside these limits the pair stresses that must cancel are lost in rounding.
DENSITY_RANGE = (1e-3, 100.0)
MOST_DISLOCATIONS = 100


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

    def separation(self, positions: Array) -> Array:
        """The mean position of the positives less that of the negatives. It grows at 2 v_dc."""
        plus, minus = positions[..., : self.positives], positions[..., self.positives :]
        return plus.mean(axis=-1) - minus.mean(axis=-1)

    def evolve(self, positions: Array, load: float, times: Array) -> Array:
        """The positions at each of `times`, the first of which belongs to `positions`."""
        path, report = odeint(
            _velocities,
            positions,
            times,
            args=self._arguments(load),
            Dfun=_jacobian,
            rtol=1e-11,
            atol=1e-9 * self.fine_length,
            mxstep=10_000_000,
            full_output=True,
        )
        if not np.isfinite(path).all() or report["message"] != "Integration successful.":
            raise RunError(f"{self} could not be integrated at load {load:g}: {report['message']}")
        return path

    def locked_state(self, guess: Array, load: float, reach: float) -> Array | None:
        """The stable locked state within `reach` fine lengths of `guess`, if there is one."""
        positions, arguments = guess.copy(), self._arguments(load)
        for _ in range(30):
            # A common shift costs nothing. The constant term gives that mode a stiffness.
            stiffness = 1 / self.count - _jacobian(positions, 0.0, *arguments)
            eigenvalues, modes = np.linalg.eigh(stiffness)
            if eigenvalues[0] <= 0:
                return None
            residual = _velocities(positions, 0.0, *arguments)
            step = modes @ (residual @ modes / eigenvalues)
            positions += step
            if abs(positions - guess).max() > reach * self.fine_length:
                return None
            if abs(step).max() < 1e-9 * self.fine_length or abs(residual).max() < 1e-15:
                return positions
        return None

    def _arguments(self, load: float) -> tuple[int, float, float]:
        return self.positives, 1 / self.period, float(load)


@kernel
def _velocities(positions: Array, time: float, positives: int, gap: float, load: float) -> Array:
    count = positions.size
    sinh_squared, shear = plane_constants(gap)
    drift = load * (2 * positives - count) / count
    velocities = np.empty(count)
    for i in range(count):
        velocities[i] = (load if i < positives else -load) - drift
        for j in range(i):
            angle = math.pi * gap * (positions[i] - positions[j])
            across = 1.0 if j < positives <= i else 0.0
            top, bottom = stress_fraction(
                math.sin(angle), math.cos(angle), across * sinh_squared, across * shear
            )
            push = (0.5 - across) * gap * top / bottom
            velocities[i] += push
            velocities[j] -= push
    return velocities


@kernel
def _jacobian(positions: Array, time: float, positives: int, gap: float, load: float) -> Array:
    count = positions.size
    sinh_squared, shear = plane_constants(gap)
    jacobian = np.zeros((count, count))
    for i in range(count):
        for j in range(i):
            angle = math.pi * gap * (positions[i] - positions[j])
            across = 1.0 if j < positives <= i else 0.0
            slope = slope_from_sines(
                math.sin(angle), math.cos(angle), across * sinh_squared, across * shear
            )
            coupling = (0.5 - across) * gap * gap * slope
            jacobian[i, i] += coupling
            jacobian[j, j] += coupling
            jacobian[i, j] = jacobian[j, i] = -coupling
    return jacobian
