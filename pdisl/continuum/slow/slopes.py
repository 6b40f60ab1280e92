"""How the fluxes through each face answer a change of what has passed the faces.

Both are taken as a sum and a difference of the two signs:

    TOTAL   F⁺ + F⁻ = ρ_g τ_m + ρ_tot δ − 2D ∂ₓρ_d − Lax-Friedrichs term
    NET     F⁺ − F⁻ = ρ_tot (g² τ_m + (1 − g²) v_dc) + ρ_g δ − Lax-Friedrichs term

D, the flow stress in the signal speed, and the coherent share and mobility are fixed during a step.
"""

from typing import Any, NamedTuple

import numpy as np

from pdisl.continuum.transport import face_value, signal_speed
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

TOTAL, NET = 0, 1
# A flux depends on this many faces to either side.
REACH = 2
# Below this g is rounding error, and |g| has no slope worth following.
_NO_EXCESS = 1e-13
_EMPTY = 1e-300
# Between walls, a negative density draws on its neighbours at this speed. See `draw_into_dips`.
DRAWING_SPEED = 1.0


class Slopes(NamedTuple):
    """Derivatives of the two fluxes of one layer, by face and flux."""

    # By what has passed the faces within reach, at fixed stress: face, flux, neighbour, flux.
    nearby: Array
    by_internal_stress: Array
    by_other_stress: Array
    by_drift: Array
    by_load: Array
    # With coherent sliding, by the mean of |ρ_g|; and that mean's own, by what has passed.
    by_mean_excess: Array
    of_mean_excess: Array

    @classmethod
    def empty(cls, cells: int) -> "Slopes":
        return cls(np.empty((cells, 2, 2 * REACH + 1, 2)), *np.empty((6, cells, 2)))


class Faces(NamedTuple):
    """What `Transport` and `Tangent` found. Stresses are in the closure's units."""

    means: Array
    jumps: Array
    stress: Array
    drift: Array
    seen_stress: Array
    seen_fraction: Array
    flow_stress: Array
    diffusivity: Array
    decoupling: Array
    by_stress: Array
    by_state: Array
    coherent_mobility: Array


@kernel
def _face_weights(
    behind: float, own: float, ahead: float, sees_behind: bool
) -> tuple[float, float, float]:
    """The gradient of `face_value`. Beside a wall, `own` stands in for `behind`."""
    value = face_value(behind if sees_behind else own, own, ahead)
    if own == 0:
        # The flux has a corner here. Plain upwinding keeps Newton's method from ringing around it.
        return 0.0, 1.0, 0.0
    if value == 2 * own and own > 0:
        return 0.0, 2.0, 0.0
    if value > 0:
        return (-1 / 6, 5 / 6, 2 / 6) if sees_behind else (0.0, 4 / 6, 2 / 6)
    return 0.0, 0.0, 0.0


@kernel
def fill_slopes(
    densities: Array,
    faces: Faces,
    layer: int,
    is_open: Any,
    drawing_speed: float,
    spacing: float,
    shares: tuple[float, float],
    coherent: bool,
    slopes: Slopes,
) -> None:
    """`densities` has a row for each cell of the layer, with the ghosts.

    `is_open` is for its faces and one more on each side. The coherent `shares` are those of its own
    field and of the others'.
    """
    share = shares[0]
    cells = len(slopes.nearby)
    slopes.nearby[:] = 0.0
    slopes.of_mean_excess[:] = 0.0
    by_mean, by_jump = np.empty((2, 2)), np.empty((2, 2))  # flux, sign
    for cell in range(cells):
        i = layer * (cells + 1) + cell + 1
        total = max(faces.means[0, i] + faces.means[1, i], _EMPTY)
        net = faces.means[0, i] - faces.means[1, i]
        net_jump = faces.jumps[0, i] - faces.jumps[1, i]
        fraction, stress, decoupling = net / total, faces.stress[i], faces.decoupling[i]
        side = np.sign(fraction) if abs(fraction) > _NO_EXCESS else 0.0
        paired = total * (1 - fraction**2)

        # The closure's |g| is (share · mean |ρ_g| + (1 − share) · |ρ_g| here) / ρ_tot.
        by_excess = (1 - fraction**2) * faces.by_state[1, i] if faces.seen_fraction[i] else 0.0
        downwind = np.sign(faces.seen_stress[i]) * abs(side) if coherent else 0.0
        by_own_excess = (1 - share) * by_excess if abs(net) > downwind * net_jump else 0.0
        by_total = (
            (1 + fraction**2) * decoupling
            - fraction**2 * stress
            + paired * spacing * faces.by_state[0, i]
            - by_excess * abs(faces.seen_fraction[i])
        )
        by_net = 2 * fraction * (stress - decoupling) + side * by_own_excess
        if total <= _EMPTY:
            # Whichever sign arrives first glides freely.
            by_total, by_net = stress, 0.0
        speed = signal_speed(stress, faces.drift[i], faces.flow_stress[i])
        for sign in range(2):
            charge = 1 - 2 * sign
            by_mean[TOTAL, sign], by_mean[NET, sign] = charge * stress, by_total + charge * by_net
            by_mean[TOTAL, sign] += faces.drift[i]
            by_mean[NET, sign] += charge * faces.drift[i]
            by_jump[TOTAL, sign] = -speed
            by_jump[NET, sign] = -charge * (speed + downwind * by_own_excess)

        direction, sliding = np.sign(stress), paired * faces.by_stress[i]
        total_jump = faces.jumps[0, i] + faces.jumps[1, i]
        carried, migrating = net - direction * total_jump, net * fraction - direction * net_jump
        slopes.by_load[cell, TOTAL] = carried
        slopes.by_internal_stress[cell, TOTAL] = slopes.by_other_stress[cell, TOTAL] = carried
        slopes.by_load[cell, NET] = loaded = migrating + sliding
        coherently = paired * faces.coherent_mobility[i] - sliding
        slopes.by_internal_stress[cell, NET] = loaded + share * coherently
        slopes.by_other_stress[cell, NET] = loaded + shares[1] * coherently
        slopes.by_drift[cell, TOTAL] = total - np.sign(faces.drift[i]) * total_jump
        slopes.by_drift[cell, NET] = net - np.sign(faces.drift[i]) * net_jump
        slopes.by_mean_excess[cell, TOTAL] = 0.0
        slopes.by_mean_excess[cell, NET] = share * by_excess / spacing

        if not is_open[cell + 2]:
            continue
        for sign in range(2):
            charge, rho = 1 - 2 * sign, densities[cell + 1 :, sign]
            left = (*_face_weights(rho[0], rho[1], rho[2], is_open[cell + 1]), 0.0)
            right = (*_face_weights(rho[3], rho[2], rho[1], is_open[cell + 3]), 0.0)
            for k in range(4):
                mean, jump = 0.5 * (left[k] + right[3 - k]), 0.5 * (right[3 - k] - left[k])
                for flux in range(2):
                    slope = (by_mean[flux, sign] * mean + by_jump[flux, sign] * jump) / spacing
                    if flux == TOTAL and k in (1, 2):
                        excess = densities[cell + 1 + k, 0] - densities[cell + 1 + k, 1]
                        larger = np.sign(excess) if abs(excess) > _NO_EXCESS else 0.0
                        rise = (2 * k - 3) * cells * (1 - charge * larger)
                        slope -= faces.diffusivity[i] * rise
                    if k in (1, 2) and rho[k] < 0:
                        slope -= (2 * k - 3) * drawing_speed * (charge if flux == NET else 1)
                    _spread(slopes.nearby[cell, flux], k, k + 1, charge, slope * cells)
                before, after = (cell + k - REACH) % cells, (cell + k + 1 - REACH) % cells
                _spread(slopes.of_mean_excess, before, after, charge, side * charge * mean)


@kernel
def _spread(row: Array, before: int, after: int, charge: int, slope: float) -> None:
    """A cell gains what passes the face `before` it, and loses what passes the one `after`."""
    row[before, TOTAL] += 0.5 * slope
    row[after, TOTAL] -= 0.5 * slope
    row[before, NET] += 0.5 * charge * slope
    row[after, NET] -= 0.5 * charge * slope
