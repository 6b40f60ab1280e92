"""The residual of a backward Euler step, and measures of how far an iterate is from done."""

import math
from typing import NamedTuple

import numpy as np

from pdisl.continuum.grid import Cells
from pdisl.continuum.slow.passed import squared_sizes
from pdisl.continuum.slow.slopes import DRAWING_SPEED, NET, TOTAL, Faces
from pdisl.continuum.transport import signal_speed
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The stress with which the mean field resists a unit of slip in the longest wave.
_RESISTANCE = math.pi
# No stress is asked for more exactly than this, which is well above the tangent's chord.
FINEST_STRESS = 1e-7
# A flux below this part of the terms that make it up is rounding, which must not add up to creep.
_ROUNDING = 8 * np.finfo(float).eps


@kernel
def draw_into_dips(ghosted: Cells, is_open: Array, fluxes: Array) -> None:
    """Add a flux that vanishes for any true solution, which has no negative density.

    At rest, a face of a pile-up has no stress or no density. Where its tail retreats, Newton's
    method keeps to the first and overshoots. This makes it change to the second.
    """
    for i in range(is_open.size):
        layer, face = divmod(i, ghosted.shape[1] - 3)
        left, right = ghosted[layer, face + 1], ghosted[layer, face + 2]
        speed = DRAWING_SPEED * is_open[i]
        fluxes[0, i] -= speed * (min(right.plus, 0.0) - min(left.plus, 0.0))
        fluxes[1, i] -= speed * (min(right.minus, 0.0) - min(left.minus, 0.0))


@kernel
def fill_trial(
    faces: Faces,
    fluxes: Array,
    passed: Array,
    step: float,
    spacing: float,
    trial: Array,
    compliance: Array,
) -> None:
    """The arguments of `Tangent.find`. `fluxes`, which lack v_dc, become TOTAL and NET."""
    cells = passed.shape[1] // 2 - 1
    for i in range(trial.size):
        layer, face = divmod(i, cells + 1)
        plus, minus = faces.means[0, i], faces.means[1, i]
        speed = signal_speed(faces.stress[i], faces.drift[i], faces.flow_stress[i])
        noise = _ROUNDING * (plus + minus) * speed
        total, net = fluxes[0, i] + fluxes[1, i], fluxes[0, i] - fluxes[1, i]
        fluxes[TOTAL, i], fluxes[NET, i] = total, net if abs(net) * spacing > noise else 0.0
        slipped = passed[layer, 2 * ((face - 1) % cells) + NET] + passed[layer, -1]
        slipped -= step * fluxes[NET, i]
        trial[i] = faces.seen_stress[i] + _RESISTANCE * spacing * slipped
        compliance[i] = _RESISTANCE * step * 4 * plus * minus / max(plus + minus, 1e-300)


@kernel
def fill_residual(
    faces: Faces,
    anchor: Array,
    flow_stress: Array,
    compliance: Array,
    fluxes: Array,
    all_passed: Array,
    step: float,
    spacing: float,
    resolution: float,
    residuals: Array,
) -> tuple[float, ...]:
    """Returns this rank's part of the sums from which `Errors` are found.

    A face with fewer dipoles than the `resolution` has no yield condition to meet.
    """
    cells = all_passed.shape[1] // 2 - 1
    guesses = np.zeros(residuals.shape)
    net_residual = all_mobility = above = along = excess = scale = 0.0
    for layer in range(len(all_passed)):
        passed, out, guess = all_passed[layer], residuals[layer], guesses[layer]
        for cell in range(cells):
            i = layer * (cells + 1) + cell + 1
            paired = compliance[i] / (_RESISTANCE * step)
            velocity = faces.decoupling[i] + faces.by_stress[i] * (faces.seen_stress[i] - anchor[i])
            total = passed[2 * cell + TOTAL] / step + passed[-2] - fluxes[TOTAL, i]
            net = (passed[2 * cell + NET] + passed[-1]) / step - fluxes[NET, i]
            net -= paired * velocity / spacing
            out[2 * cell + TOTAL], out[2 * cell + NET] = total, net
            mobility = paired * faces.by_stress[i]
            guess[2 * cell + TOTAL] = total / (1 / step + 4 * math.pi**2 * faces.diffusivity[i])
            guess[2 * cell + NET] = net / (1 / step + _RESISTANCE * mobility)
            net_residual += net
            all_mobility += mobility
            direction, stress = np.sign(faces.seen_stress[i]), abs(faces.seen_stress[i])
            scale += (stress + flow_stress[i] + _ROUNDING / FINEST_STRESS) ** 2
            if paired < resolution:
                continue
            above += max(-direction * guess[2 * cell + NET], 0.0) ** 2 if mobility else 0.0
            along += direction * (passed[2 * cell + NET] + passed[-1] - step * fluxes[NET, i])
            excess += max(stress - max(abs(anchor[i]), flow_stress[i]), 0.0) ** 2
        out[-2], out[-1] = passed[TOTAL:-2:2].mean(), passed[NET:-2:2].mean()
    means = net_residual / cells, all_mobility / cells, above / cells, along / cells
    return squared_sizes(guesses) + means + (excess, scale)


class Errors(NamedTuple):
    """How far an iterate is from done."""

    # The sizes of a cautious guess at the correction, which needs no linear solve.
    densities: float
    slips: float
    # The slip by which the yield condition is breached: by stress above it, or slip against it.
    breach: float
    # How far, relatively, the stress lies above the one at which the tangent was taken. That says
    # nothing of the slip up there, which in a long step can be of any size.
    overstress: float

    @classmethod
    def from_sums(cls, sums: list[float], step: float, stiffness: float) -> "Errors":
        """`sums` are those of `fill_residual`, as means over all layers."""
        densities, slips, residual, mobility, above, along, excess, scale = sums
        slips = max(math.sqrt(slips), abs(residual) / (1 / step + stiffness * mobility))
        breach = max(math.sqrt(above), -along)
        return cls(math.sqrt(densities), slips, breach, math.sqrt(excess / scale))
