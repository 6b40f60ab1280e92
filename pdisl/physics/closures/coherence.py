"""Sliding dipoles are phase-coherent unless excess dislocations lie between them.

Rows slide past each other in stick-slip. Its phase, θ = 2πN ∫ρ_g dx, advances by 2π from one excess
dislocation (a discommensuration) to the next. A subcell describes a box with many of those. With
less than one, all dipoles slip together, and so does their own mean field, which then moves them as
if they were free.
"""

import math
from typing import Any

import numpy as np
from scipy.special import j0, j1, jv

from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel


def phase_spread(scales: Scales, variance: Any = 0.0) -> Any:
    """Θ, √2 times the standard deviation of θ over the box.

    `variance` is that of ∫(ρ_g − its mean) dx. Unequal counts add that of an even ramp.
    """
    ramp = (scales.positives - scales.negatives) ** 2 / 12
    return 2 * math.pi * np.sqrt(2 * (scales.pairs**2 * variance + ramp))


def coherent_share(spread: Array | float) -> Array | float:
    """J₀²(Θ) + J₁²(Θ): the part of a layer's own field that acts coherently, if θ = Θ cos kx.

    Harmonic n of exp(iθ) brings J²ₙ₋₁ − J²ₙ₊₁, and this is their sum.
    """
    return j0(spread) ** 2 + j1(spread) ** 2


def coherent_share_of_others(spread: Array | float) -> Array | float:
    """J₀²(Θ) − J₂²(Θ): the same for other layers' field, of which only the first harmonic counts.

    Harmonic n fades as exp(−nk · distance), and needs their waves in line n times as closely.
    """
    return j0(spread) ** 2 - jv(2, spread) ** 2


@kernel
def mobility_when_coherent(fraction: float, stress: float, decoupling: float) -> float:
    """That of a free dislocation, unless the excess ones are slower: pinned ones stay so."""
    return min(abs(decoupling) / (abs(fraction * stress) + 1e-300), 1.0)
