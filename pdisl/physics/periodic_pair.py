"""What one dislocation and all its images do to another: the stress G, and their energy.

z and w are the offsets along and across the slip plane, and h is the box's height, all in L. The
images form rows, Σ_m G(z, w + mh), and also walls, Σ_m W(z + m, w), where with b = 2πz/h

    W = (b/h) (cosh b cos(2πw/h) − 1) / (cosh b − cos(2πw/h))².

Both sums converge exponentially to the same number, rows faster in a tall box and walls in a flat
one. An infinite height leaves the one row.
"""

import math

from pdisl.physics.pair_stress import pair_stress
from pdisl.support.compiled import kernel

# A row this far away, or a wall this many heights away, adds less than a rounding.
_FARTHEST = 7.0


@kernel
def periodic_stress(z: float, w: float, height: float) -> float:
    """G. It is undefined where both offsets vanish."""
    offset, across, period, images = _images(z, w, height)
    total = 0.0
    for m in range(-images, images + 1):
        if height < 1:
            total += wall_stress(across + m * period, offset, height)
        else:
            total += pair_stress(offset, abs(across + m * period))
    return total


@kernel
def periodic_energy(z: float, w: float, height: float) -> float:
    """E, with ∂E/∂z = −G and no mean over z. Glide at no load lowers Σ σ_i σ_j E over the pairs."""
    offset, across, period, images = _images(z, w, height)
    total = 0.0
    if height < 1:
        share = abs(offset) / height
        total -= 2 * height * (share * share - share + 1 / 6)
    for m in range(-images, images + 1):
        if height < 1:
            total += _line_energy(offset / height, (across + m * period) / height, -1.0)
        else:
            total += _line_energy(offset, across + m * period, 1.0)
    return total


@kernel
def wall_fraction(angle: float, sinh_squared: float, sine_squared: float) -> tuple[float, float]:
    """Numerator and denominator of hW, from πz/h, sinh² πz/h and sin² πw/h."""
    half_c = sinh_squared + sine_squared
    return angle * (
        sinh_squared - sine_squared - 2.0 * sinh_squared * sine_squared
    ), half_c * half_c


@kernel
def wall_stress(z: float, w: float, height: float) -> float:
    """W, the stress of one endless wall."""
    if abs(z) > _FARTHEST * height:
        return 0.0
    angle = math.pi * z / height
    top, bottom = wall_fraction(angle, math.sinh(angle) ** 2, math.sin(math.pi * w / height) ** 2)
    return top / bottom / height


@kernel
def _line_energy(along: float, across: float, turn: float) -> float:
    """Of a row (`turn` = 1) or a wall (−1), with the offsets in its own period."""
    depth = 2 * math.pi * abs(across)
    decay, sine_squared = math.exp(-depth), math.sin(math.pi * along) ** 2
    rest = -math.expm1(-depth)
    distance = rest * rest + 4 * decay * sine_squared
    shear = depth * 2 * decay * (rest - 2 * sine_squared) / distance
    return -(math.log(distance) + turn * shear) / (2 * math.pi)


@kernel
def _images(z: float, w: float, height: float) -> tuple[float, float, float, int]:
    """The least offsets along and across the rows or walls, their spacing, and how many a side."""
    z -= round(z)
    if height == math.inf:
        return z, w, 0.0, 0
    w -= height * round(w / height)
    if height < 1:
        return w, z, 1.0, int(_FARTHEST * height + 0.5)
    return z, w, height, int(_FARTHEST / height + 0.5)
