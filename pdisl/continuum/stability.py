"""What keeps the explicit terms stable: a stabiliser for the default scheme, or a short step.

The net flux is F⁺ − F⁻ = ρ_tot (g² τ_m + (1 − g²) v_dc). Its slope M = ∂/∂τ_m is the mobility,
and the mean field damps mode k of ρ_g at the rate M|k|/2. Advection turns it at the rate ak.
An implicit diffusion ν ∝ (M² or a²) Δt outweighs these wherever the step is too long for them,
whatever the grid, and is of no account on the long waves that the step resolves.
"""

import math

import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.continuum.grid import Grid

# The least that keeps the default scheme stable under pure damping is 0.0175.
_DAMPING_WEIGHT = 0.04


class Stability:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # At each face: the signal speed, |τ_m|, ρ_tot, g², ∂v_dc/∂τ_m, τ_f and the kinks' speed.
        self.response = np.zeros((7, grid.faces))
        self.mobility = 0.0

    def survey(self) -> None:
        """Sum up `response` over all ranks. `mobility` becomes the root mean square of M."""
        grid = self._grid
        speed, mobility, *squares = _survey(self.response)
        self._speed, largest = grid.largest(speed, mobility)
        self.mobility, mean_slope = np.sqrt(grid.total(*squares) / grid.cells)
        # Beside a yield front M can be almost infinite, but only over a face or two.
        self._peak_mobility = min(largest, 4 * self.mobility)
        # A locked face can start to slide within the step.
        self._least_slope = max(mean_slope, 1.0)

    def stabilise(self, step: float, both_signs: Array, net: Array) -> None:
        """Fill in ν and ν_g."""
        _stabilise(self.response, self._least_slope, step, 1 / self._grid.cells, both_signs, net)

    def load_to_yield(self, overshoot: float) -> float:
        """The change of load that unlocks a face, plus `overshoot` times a typical stress."""
        gap = -self._grid.largest(-_smallest_gap(self.response[5], self.response[1]))[0]
        return float(gap + overshoot * self._speed / 3)

    def explicit_rate(self, largest_mobility: float = math.inf) -> float:
        """The rate of the stiffest explicit term, leaving out any mobility beyond the given."""
        mobility = min(self._peak_mobility, largest_mobility)
        return _damping(self._speed, mobility) * self._grid.cells


@kernel
def _survey(response: Array) -> tuple[float, float, float, float]:
    speed, density, g_squared, slope = response[0], response[2], response[3], response[4]
    top_speed = top_mobility = mobility_squares = slope_squares = 0.0
    for i in range(1, speed.size):
        mobility = density[i] * (g_squared[i] + (1 - g_squared[i]) * slope[i])
        top_speed, top_mobility = max(top_speed, speed[i]), max(top_mobility, mobility)
        mobility_squares += mobility**2
        slope_squares += slope[i] ** 2
    return top_speed, top_mobility, mobility_squares, slope_squares


@kernel
def _smallest_gap(flow_stress: Array, stress: Array) -> float:
    gap = math.inf
    for i in range(stress.size):
        if stress[i] < flow_stress[i]:
            gap = min(gap, flow_stress[i] - stress[i])
    return gap


@kernel
def _stabilise(
    response: Array, least_slope: float, step: float, width: float, both_signs: Array, net: Array
) -> None:
    """Decoupling moves only ρ_g, so its share of M, which may be huge, is kept away from ρ_tot."""
    speed, stress, density = response[0], response[1], response[2]
    g_squared, slope = response[3], response[4]
    for i in range(net.size):
        yielding = g_squared[i] + (1 - g_squared[i]) * max(slope[i], least_slope)
        migration, mobility = density[i] * g_squared[i], density[i] * yielding
        wave = stress[i] * min(1.0, 2 * math.sqrt(g_squared[i] + slope[i]))
        # The less the mean field damps a wave, the more it needs.
        advection = step * wave * wave * min(wave / (mobility + 1e-100), 4.0)
        both = _needed(speed[i], migration, advection, step, width)
        both_signs[i] = both
        kinks = response[6, i]
        advection += step * kinks * kinks * min(kinks / (mobility + 1e-100), 1.0)
        net[i] = max(_needed(speed[i] + kinks, mobility, advection, step, width) - both, 0.0)


@kernel
def _needed(speed: float, mobility: float, advection: float, step: float, width: float) -> float:
    """Nothing for a step that is stable as it is, which it is up to a stiffness of 2.1."""
    stiffness = _damping(speed, mobility) * step / width
    share = min(max(2 * stiffness - 3, 0.0), 1.0)
    return share * (
        advection + _DAMPING_WEIGHT * step * mobility**2 + 0.25 * width * (speed + mobility)
    )


@kernel
def _damping(speed: float, mobility: float) -> float:
    """The rate at which the flux and the mean field damp the shortest wave, times dx."""
    return 4 / 3 * speed + math.pi / 2 * mobility
