"""The residual of a backward Euler step, and measures of how far an iterate is from done."""

import math

import numpy as np

from pdisl.continuum.slow.passed import sizes
from pdisl.continuum.slow.slopes import NET, TOTAL, Faces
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
    cells = trial.size - 1
    for i in range(cells + 1):
        plus, minus = faces.means[0, i], faces.means[1, i]
        noise = (
            _ROUNDING * (plus + minus) * signal_speed(faces.stress[i], 0.0, faces.flow_stress[i])
        )
        total, net = fluxes[0, i] + fluxes[1, i], fluxes[0, i] - fluxes[1, i]
        fluxes[TOTAL, i], fluxes[NET, i] = total, net if abs(net) * spacing > noise else 0.0
        slipped = passed[2 * ((i - 1) % cells) + NET] + passed[-1] - step * fluxes[NET, i]
        trial[i] = faces.seen_stress[i] + _RESISTANCE * spacing * slipped
        compliance[i] = _RESISTANCE * step * 4 * plus * minus / max(plus + minus, 1e-300)


@kernel
def overstress(faces: Faces, anchor: Array, flow_stress: Array) -> float:
    """How far, relatively, the stress lies above the one at which the tangent was taken.

    The tangent says nothing of the slip up there, which in a long step can be of any size.
    """
    excess = scale = 0.0
    for i in range(anchor.size):
        stress = abs(faces.seen_stress[i])
        excess += max(stress - max(abs(anchor[i]), flow_stress[i]), 0.0) ** 2
        scale += (stress + flow_stress[i] + _ROUNDING / FINEST_STRESS) ** 2
    return math.sqrt(excess / scale)


@kernel
def fill_residual(
    faces: Faces,
    anchor: Array,
    compliance: Array,
    fluxes: Array,
    passed: Array,
    step: float,
    spacing: float,
    stiffness: float,
    out: Array,
) -> tuple[float, float, float]:
    """Returns `sizes` of a cautious guess at the correction, which needs no linear solve.

    Also the slip by which the yield condition is breached: by stress above it, or slip against it.
    """
    cells = anchor.size - 1
    guess = np.zeros(out.size)
    mean_residual = mean_mobility = above = along = 0.0
    for cell in range(cells):
        i = cell + 1
        paired = compliance[i] / (_RESISTANCE * step)
        velocity = faces.decoupling[i] + faces.by_stress[i] * (faces.seen_stress[i] - anchor[i])
        total = passed[2 * cell + TOTAL] / step + passed[-2] - fluxes[TOTAL, i]
        net = (passed[2 * cell + NET] + passed[-1]) / step - fluxes[NET, i]
        net -= paired * velocity / spacing
        out[2 * cell + TOTAL], out[2 * cell + NET] = total, net
        mobility = paired * faces.by_stress[i]
        guess[2 * cell + TOTAL] = total / (1 / step + 4 * math.pi**2 * faces.diffusivity[i])
        guess[2 * cell + NET] = net / (1 / step + _RESISTANCE * mobility)
        direction = np.sign(faces.seen_stress[i])
        above += max(-direction * guess[2 * cell + NET], 0.0) ** 2 if mobility else 0.0
        along += direction * (passed[2 * cell + NET] + passed[-1] - step * fluxes[NET, i])
        mean_residual += net / cells
        mean_mobility += mobility / cells
    out[-2], out[-1] = passed[TOTAL:-2:2].mean(), passed[NET:-2:2].mean()
    densities, slips = sizes(guess)
    slips = max(slips, abs(mean_residual) / (1 / step + stiffness * mean_mobility))
    return densities, slips, max(math.sqrt(above / cells), -along / cells)
