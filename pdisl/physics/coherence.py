"""Sliding dipoles keep in step between two kinks, and that changes their mobility.

A kink is one excess dislocation. Rows that slide past each other do so in jerks, and the phase of
the jerks advances by 2π from one kink to the next. A subcell describes waves that span many kinks.
Within a shorter wave all dipoles jerk together, and its stress moves them as if they were free.
"""

import numpy as np
from scipy.special import j0, j1

from pdisl.arrays import Array
from pdisl.compiled import kernel


def in_phase_share(phase_spread: Array) -> Array:
    """J₀²(Θ) + J₁²(Θ): the part of a wave that acts in step, if the phase varies by ±Θ along it.

    A wave of ρ_g with the amplitude A in mode m has Θ = NA/m.
    """
    return np.asarray(j0(phase_spread) ** 2 + j1(phase_spread) ** 2)


@kernel
def in_phase_mobility(fraction: float, stress: float, decoupling: float) -> float:
    """That of a free dislocation, unless the kinks themselves are slower: pinned ones stay so."""
    return min(abs(decoupling) / (abs(fraction * stress) + 1e-300), 1.0)
