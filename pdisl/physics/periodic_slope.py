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


def image_weights(height: float) -> Array:
    """For each mode, the factors of cosh ka and of a sinh ka in the slope of the images."""
    period = 2 * math.pi * max(height, 1 / height)
    k = np.arange(1, int(2 * _EXPONENT / period) + 1)
    series = 1 / np.expm1(k * period)
    return 8 * math.pi * np.array([k * series * (1 - k * period * (1 + series)), k * k * series])


@kernel
def periodic_slope(z: Vector, w: Vector, height: float, images: Array) -> Vector:
    """Given `image_weights`. It is zero where both offsets are, for none acts on itself."""
    z -= nearest_integer(z)
    if height < math.inf:
        w -= height * nearest_integer(w * (1 / height))
    along, across, scale = z, w, 1.0
    if height < 1:
        along, across, scale = w * (1 / height), z * (1 / height), 1 / height**2
    across = larger(0.0 - larger(across, -_FARTHEST), -_FARTHEST)
    (sine, cosine), (sinh, cosh) = sine_and_cosine(along), sinh_and_cosh(across)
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
    return where_zero(z * z + w * w, 0.0, slope * scale)
