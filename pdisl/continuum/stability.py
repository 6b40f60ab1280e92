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
DAMPING_WEIGHT = 0.04


class Stability:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # At each face: the signal speed, |τ_m|, ρ_tot, g² and ∂v_dc/∂τ_m.
        self.response = np.empty((5, grid.faces))
        self.mobility = 0.0

    def survey(self) -> None:
        """Sum up `response` over all ranks. `mobility` becomes the root mean square of M."""
        grid = self._grid
        speed, mobility, slope, *squares = _survey(self.response)
        self._speed, largest, slope = grid.largest(speed, mobility, slope)
        self.mobility, mean_slope = np.sqrt(grid.total(*squares) / grid.cells)
        # Beside a yield front M can be almost infinite, but only over a face or two.
        self._peak_mobility = min(largest, 4 * self.mobility)
        # A locked face can start to slide within the step, if others slide already.
        self._least_slope = max(mean_slope, min(slope, 1.0))

    def stabilise(self, step: float, both_signs: Array, net: Array) -> None:
        """Fill in ν and ν_g."""
        _stabilise(self.response, self._least_slope, step, 1 / self._grid.cells, both_signs, net)

    def advection_rate(self) -> float:
        """Of the shortest wave, under the third-order flux."""
        return float(4 / 3 * self._speed * self._grid.cells)

    def mean_field_rate(self) -> float:
        """Of the shortest wave."""
        return float(math.pi / 2 * self._peak_mobility * self._grid.cells)


@kernel
def _survey(response: Array) -> tuple[float, float, float, float, float]:
    speed, density, g_squared, slope = response[0], response[2], response[3], response[4]
    top_speed = top_mobility = top_slope = mobility_squares = slope_squares = 0.0
    for i in range(1, speed.size):
        mobility = density[i] * (g_squared[i] + (1 - g_squared[i]) * slope[i])
        top_speed, top_slope = max(top_speed, speed[i]), max(top_slope, slope[i])
        top_mobility = max(top_mobility, mobility)
        mobility_squares += mobility**2
        slope_squares += slope[i] ** 2
    return top_speed, top_mobility, top_slope, mobility_squares, slope_squares


@kernel
def _stabilise(
    response: Array, least_slope: float, step: float, width: float, both_signs: Array, net: Array
) -> None:
    """Decoupling moves only ρ_g, so its share of M, which may be huge, is kept away from ρ_tot."""
    speed, stress, density = response[0], response[1], response[2]
    g_squared, slope = response[3], response[4]
    # Short steps are stable as they are.
    allowance = 0.25 * width * width / step
    for i in range(net.size):
        yielding = g_squared[i] + (1 - g_squared[i]) * max(slope[i], least_slope)
        migration, mobility = density[i] * g_squared[i], density[i] * yielding
        wave = stress[i] * min(1.0, 2 * math.sqrt(yielding))
        # The less the mean field damps a wave, the more it needs.
        advection = step * wave * wave * min(wave / (mobility + 1e-100), 4.0)
        shared = advection + 0.25 * width * speed[i] - allowance
        both = shared + (DAMPING_WEIGHT * step * migration + 0.25 * width) * migration
        whole = shared + (DAMPING_WEIGHT * step * mobility + 0.25 * width) * mobility
        both_signs[i] = max(both, 0.0)
        net[i] = max(whole, 0.0) - max(both, 0.0)
