"""What keeps the explicit terms stable: a stabiliser for the default scheme, or a short step.

The net flux is F⁺ − F⁻ = ρ_tot (g² τ_m + (1 − g²) v_dc). Its slope M = ∂/∂τ_m is the mobility,
and the mean field damps mode k of ρ_g at the rate M|k|/2. Advection turns it at the rate ak.
An implicit diffusion ν ∝ (M² or a²) Δt outweighs these wherever the step is too long for them,
whatever the grid, and is of no account on the long waves that the step resolves.
"""

import math

import numpy as np

from pdisl.continuum.grid import Grid, of_layer
from pdisl.continuum.response import Response
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The rates at which the third-order upwind flux and the mean field damp the shortest wave, times
# dx: for each unit of the signal speed, and of the mobility.
_UPWIND_DAMPING, _MEAN_FIELD_DAMPING = 4 / 3, math.pi / 2
# The default scheme's explicit half is stable up to a stiffness, rate times step, of 2.1. So ν
# sets in at the first of these, and has its full size at the second.
_FIRST_STIFFNESS, _FULL_STIFFNESS = 1.5, 2.0
# ν over M²Δt. The least that keeps the scheme stable under pure damping is 0.0175.
_DAMPING_WEIGHT = 0.04
# ν over dx times the speeds. It steadies the shortest waves in steps that are only just too long.
_GRID_WEIGHT = 0.25
# ν over a²Δt is a/M, as the mean field helps to damp a wave. These cap it where M vanishes, for
# waves of density and for excess dislocations.
_MOST_WAVE_WEIGHT, _MOST_EXCESS_WEIGHT = 4.0, 1.0
# Beside a yield front M can be almost infinite, but only over a face or two. It counts up to this
# many times its root mean square.
_PEAK_MOBILITY = 4
# Near yield the signal speed |τ_m| + 2τ_f is this many times the stress.
_SPEED_PER_STRESS = 3
# Keeps a quotient finite on a locked face.
_TINY = 1e-100


class Stabiliser:
    def __init__(self, grid: Grid, has_dipoles: bool) -> None:
        self._grid, self._has_dipoles = grid, has_dipoles
        self.response = Response.zeros(grid.faces)
        self.mobility = 0.0
        self._squares = np.empty((len(grid.own_layers), 2))

    def survey(self) -> None:
        """Sum up `response` over all ranks.

        `mobility` becomes the root mean square of M in the most mobile layer.
        """
        grid, squares = self._grid, self._squares
        tops = _survey(self.response, squares)
        found = grid.largest(*tops, *grid.row_total(squares).max(axis=0))
        self._speed, largest = found[:2]
        self.mobility, mean_slope = np.sqrt(found[2:] / grid.cells)
        self._peak_mobility = min(largest, _PEAK_MOBILITY * self.mobility)
        # A locked face can start to slide within the step, as readily as a free dislocation.
        self._least_slope = max(mean_slope, 1.0)

    def stabilise(self, step: float, both_signs: Array, net: Array) -> None:
        """Fill in ν and ν_g."""
        _stabilise(self.response, self._least_slope, step, 1 / self._grid.cells, both_signs, net)
        if not self._has_dipoles:
            net.fill(0.0)  # Even a rounding would leave some of the absent sign.

    def load_to_yield(self, overshoot: float) -> float:
        """The change of load that unlocks a face, plus `overshoot` times a typical stress."""
        own_gap = _smallest_gap(self.response.flow_stress, self.response.stress)
        gap = -self._grid.largest(-own_gap)[0]
        return float(gap + overshoot * self._speed / _SPEED_PER_STRESS)

    def explicit_rate(self, largest_mobility: float = math.inf) -> float:
        """The rate of the stiffest explicit term, leaving out any mobility beyond the given."""
        mobility = min(self._peak_mobility, largest_mobility)
        return _damping(self._speed, mobility) * self._grid.cells


@kernel
def _survey(response: Response, squares: Array) -> tuple[float, float]:
    """The largest speed and M. Each layer's row of `squares` gets the sums of M² and the slope²."""
    faces = response.slope.size // len(squares)
    top_speed = top_mobility = 0.0
    for layer in range(len(squares)):
        speed = of_layer(response.signal_speed, layer, faces)
        density = of_layer(response.density, layer, faces)
        g_squared = of_layer(response.g_squared, layer, faces)
        slope = of_layer(response.slope, layer, faces)
        mobility_squares = slope_squares = 0.0
        for i in range(1, faces):
            mobility = density[i] * (g_squared[i] + (1 - g_squared[i]) * slope[i])
            top_speed, top_mobility = max(top_speed, speed[i]), max(top_mobility, mobility)
            mobility_squares += mobility**2
            slope_squares += slope[i] ** 2
        squares[layer, 0], squares[layer, 1] = mobility_squares, slope_squares
    return top_speed, top_mobility


@kernel
def _smallest_gap(flow_stress: Array, stress: Array) -> float:
    gap = math.inf
    for i in range(stress.size):
        if stress[i] < flow_stress[i]:
            gap = min(gap, flow_stress[i] - stress[i])
    return gap


@kernel
def _stabilise(
    response: Response, least_slope: float, step: float, width: float, both_signs: Array, net: Array
) -> None:
    """Decoupling moves only ρ_g, so its share of M, which may be huge, is kept away from ρ_tot."""
    speed, stress, density = response.signal_speed, response.stress, response.density
    g_squared, slope = response.g_squared, response.slope
    for i in range(net.size):
        yielding = g_squared[i] + (1 - g_squared[i]) * max(slope[i], least_slope)
        migration, mobility = density[i] * g_squared[i], density[i] * yielding
        # A wave of density travels at most as fast as a free dislocation, and not at all if locked.
        wave = stress[i] * min(1.0, 2 * math.sqrt(g_squared[i] + slope[i])) + response.drift[i]
        advection = step * wave * wave * min(wave / (mobility + _TINY), _MOST_WAVE_WEIGHT)
        both = _needed(speed[i], migration, advection, step, width)
        both_signs[i] = both
        fronts = response.excess_speed[i]
        advection += step * fronts * fronts * min(fronts / (mobility + _TINY), _MOST_EXCESS_WEIGHT)
        net[i] = max(_needed(speed[i] + fronts, mobility, advection, step, width) - both, 0.0)


@kernel
def _needed(speed: float, mobility: float, advection: float, step: float, width: float) -> float:
    """ν, which is zero for a step that is stable as it is."""
    stiffness = _damping(speed, mobility) * step / width
    share = (stiffness - _FIRST_STIFFNESS) / (_FULL_STIFFNESS - _FIRST_STIFFNESS)
    share = min(max(share, 0.0), 1.0)
    return share * (
        advection + _DAMPING_WEIGHT * step * mobility**2 + _GRID_WEIGHT * width * (speed + mobility)
    )


@kernel
def _damping(speed: float, mobility: float) -> float:
    """The rate at which the flux and the mean field damp the shortest wave, times dx."""
    return _UPWIND_DAMPING * speed + _MEAN_FIELD_DAMPING * mobility
