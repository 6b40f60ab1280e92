"""The stress of a periodic row of edge dislocations.

    G(z, w) = sin 2πz · (C − 2πw sinh 2πw) / C²,    C = 2 (sinh² πw + sin² πz)

z and w are the offsets along and across the slip plane, in periods. The plain form of C,
cosh 2πw − cos 2πz, would cancel badly when w is small.
"""

import math

import numpy as np

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Here G is below 1e-79, and a little further on the squares below would overflow.
_WIDEST_GAP = 30.0


@kernel
def plane_constants(gap: float) -> tuple[float, float]:
    """The two numbers through which w enters G: sinh² πw and πw sinh 2πw."""
    angle = math.pi * min(gap, _WIDEST_GAP)
    return math.sinh(angle) ** 2, angle * math.sinh(2 * angle)


@kernel
def stress_fraction(
    sine: float, cosine: float, sinh_squared: float, shear: float
) -> tuple[float, float]:
    """Numerator and denominator of G, from sin πz, cos πz and `plane_constants`.

    They come apart so that a pair loop can share one division among several pairs.
    """
    half_c = sinh_squared + sine * sine
    return sine * cosine * (half_c - shear), half_c * half_c


@kernel
def slope_from_sines(sine: float, cosine: float, sinh_squared: float, shear: float) -> float:
    """∂G/∂z, from the same arguments as `stress_fraction`."""
    half_c = sinh_squared + sine * sine
    first = (cosine * cosine - sine * sine) * (half_c - shear) * half_c
    second = 2 * (sine * cosine) * (sine * cosine) * (2 * shear - half_c)
    return math.pi * (first + second) / (half_c * half_c * half_c)


@kernel
def pair_stress(offset: float, gap: float) -> float:
    """G(z, w). On the dislocations' own plane, w = 0, this is cot πz."""
    sinh_squared, shear = plane_constants(gap)
    angle = math.pi * offset
    top, bottom = stress_fraction(math.sin(angle), math.cos(angle), sinh_squared, shear)
    return top / bottom


@kernel
def pair_stress_slope(offset: float, gap: float) -> float:
    """∂G/∂z."""
    sinh_squared, shear = plane_constants(gap)
    angle = math.pi * offset
    return slope_from_sines(math.sin(angle), math.cos(angle), sinh_squared, shear)


@kernel
def pair_stresses(offsets: Array, gap: float) -> Array:
    """G(z, w) along a one-dimensional array of z."""
    stresses = np.empty(offsets.size)
    for i in range(offsets.size):
        stresses[i] = pair_stress(offsets[i], gap)
    return stresses
