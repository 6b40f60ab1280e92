"""∂G/∂z of one dislocation and all its images, for SIMD vectors of offsets.

At the angles θ along a row and a across it, the row's slope is 4π Σ_k k (1 − ka) exp(−ka) cos kθ.
A wall's is the same function, with z and w swapped and measured in heights. The nearest row or
wall is taken in closed form, and for all others this series is a geometric one.
"""

import math

import numpy as np

from pdisl.physics.pair_stress import slope_from_sines
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import Vector, broadcast, larger, nearest_integer, where_zero
from pdisl.support.trigonometry import sine_and_cosine, sinh_and_cosh

# In its own periods, the distance beyond which a row's or a wall's slope is below a rounding.
_FARTHEST = 8.0
# The modes of the images are kept until they have decayed by this exponent.
_EXPONENT = 34.0
# An offset in periods, and the sine and cosine of π times that: hyperbolic ones if it is across.
Terms = tuple[Vector, Vector, Vector]


def image_weights(height: float) -> Array:
    """For each mode, the factors of cosh ka and of a sinh ka in the slope of the images."""
    period = 2 * math.pi * max(height, 1 / height)
    k = np.arange(1, int(2 * _EXPONENT / period) + 1)
    series = 1 / np.expm1(k * period)
    return 8 * math.pi * np.array([k * series * (1 - k * period * (1 + series)), k * k * series])


@kernel
def plane_terms(w: Vector, height: float) -> Terms:
    """What the slope needs of the offset in y, which all dislocations of a plane share."""
    if height < math.inf:
        w -= height * nearest_integer(w * (1 / height))
    return _along(w * (1 / height)) if height < 1 else _across(w)


@kernel
def _along(offset: Vector) -> Terms:
    sine, cosine = sine_and_cosine(offset)
    return offset, sine, cosine


@kernel
def _across(offset: Vector) -> Terms:
    offset = larger(0.0 - larger(offset, -_FARTHEST), -_FARTHEST)
    sinh, cosh = sinh_and_cosh(offset)
    return offset, sinh, cosh


@kernel
def periodic_slope(z: Vector, plane: Terms, height: float, images: Array) -> Vector:
    """Given `image_weights`. It is zero where both offsets are, for none acts on itself."""
    z -= nearest_integer(z)
    if height < 1:
        along, sine, cosine = plane
        across, sinh, cosh = _across(z * (1 / height))
    else:
        along, sine, cosine = _along(z)
        across, sinh, cosh = plane
    angle, cos_one = across * (2 * math.pi), 1.0 - 2.0 * sine * sine
    slope = slope_from_sines(sine, cosine, sinh * sinh, angle * sinh * cosh)
    # Each of the three follows Chebyshev's recurrence from mode to mode.
    cosh_one, one = 1.0 + 2.0 * sinh * sinh, broadcast(1.0)
    last, now = (one, one, broadcast(0.0)), (cos_one, cosh_one, 2.0 * angle * sinh * cosh)
    twice_cos, twice_cosh = 2.0 * cos_one, 2.0 * cosh_one
    for k in range(images.shape[1]):
        slope += now[0] * (images[0, k] * now[1] + images[1, k] * now[2])
        following = (
            twice_cos * now[0] - last[0],
            twice_cosh * now[1] - last[1],
            twice_cosh * now[2] - last[2],
        )
        last, now = now, following
    return where_zero(along * along + across * across, 0.0, slope * max(1 / height**2, 1.0))
