"""All bands beyond the near ones, and all their images, by Fourier series.

At the angles θ along and a > 0 across, a row and a wall exert

    G = 2 Σ_k (1 − ka) exp(−ka) sin kθ,    hW = 2 Σ_k ka exp(−ka) cos kθ.

So at the distance a beyond an edge, mode k of everything behind it is (U − aV) exp(−ka). These
moments are carried from band to band, once upwards and once downwards. A SIMD vector holds one
mode's Re U, Im U, Re V and Im V.
"""

import math

from pdisl.physics.bands.near import Frame
from pdisl.physics.bands.table import (
    BEYOND,
    DEPTH,
    EXPONENT,
    FIELD,
    FROM_BEYOND,
    FROM_PREVIOUS,
    GROUP,
    HIGH,
    IMAGINARY,
    REAL,
    SIGN,
    START,
    STOP,
    TO_LAST,
    Indices,
)
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, Vector, broadcast, element, load, store, totals, upper_half

# From one mode to before another.
Modes = tuple[int, int]
Complex = tuple[Vector, Vector]
Mode = tuple[float, float, float, float]


@kernel
def add_far(
    points: Array,
    bands: Indices,
    angles: Array,
    sources: Array,
    source_bands: Indices,
    source_angles: Array,
    frame: Frame,
    side: int,
    modes: Modes,
    moments: Array,
) -> None:
    """Add these modes of the field that leaves the sources' bands on one side."""
    (width, span, walls), count, facing = frame, len(source_bands), 1 - side
    # `moments` has one more row, for what the images send and then for what a band receives.
    spare = previous = count
    _clear(moments, spare, modes)
    for band in range(count):
        _clear(moments, band, modes)
        for j in range(source_bands[band, START], source_bands[band, STOP], GROUP):
            _emit(sources, j, source_bands[band, STOP], side, modes, walls, moments, band)
        if span < math.inf:
            _carry(moments, band, spare, source_angles[band, side, TO_LAST], modes)
    _add_images(moments, spare, 2 * math.pi * span / width, modes)
    for k in range(count):
        band = k if side == HIGH else count - 1 - k
        _carry(moments, previous, band, source_angles[band, side, FROM_PREVIOUS], modes)
        previous = band
    for band in range(len(bands)):
        beyond, distance = bands[band, BEYOND + facing], angles[band, facing, FROM_BEYOND]
        _clear(moments, spare, modes)
        felt = modes[0], _carry(moments, beyond, spare, distance, modes)
        if felt[1] > felt[0]:
            for j in range(bands[band, START], bands[band, STOP], GROUP):
                _receive(points, j, bands[band, STOP], facing, felt, walls, moments, spare)


@kernel
def _clear(moments: Array, row: int, modes: Modes) -> None:
    for k in range(modes[1] - modes[0]):
        store(moments, row, WIDTH * k, broadcast(0.0))


@kernel
def _carry(moments: Array, source: int, target: int, distance: float, modes: Modes) -> int:
    """Add what is left of one row to another. Return the first mode of which nothing is."""
    end = int(min(modes[1], EXPONENT / distance + 1)) if distance > 0 else modes[1]
    decay = math.exp(-distance)
    factor = decay if modes[0] == 1 else math.exp(-distance * modes[0])
    for k in range(0, WIDTH * (end - modes[0]), WIDTH):
        old = load(moments, source, k)
        new = load(moments, target, k) + (old - upper_half(old) * distance) * factor
        store(moments, target, k, new)
        factor *= decay
    return end


@kernel
def _add_images(moments: Array, row: int, period: float, modes: Modes) -> None:
    """The geometric series of carrying a row on by any number of periods."""
    for k in range(modes[0], int(min(modes[1], EXPONENT / period + 1))):
        rest, column = 1 / math.expm1(k * period), WIDTH * (k - modes[0])
        old = load(moments, row, column)
        store(moments, row, column, (old - upper_half(old) * (period * rest)) * (1 + rest))


@kernel
def _times(left: Complex, right: Complex) -> Complex:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


@kernel
def _times_power(value: Complex, base: Complex, power: int) -> Complex:
    while power:
        if power & 1:
            value = _times(value, base)
        base, power = _times(base, base), power >> 1
    return value


@kernel
def _wave(points: Array, side: int, j: int) -> Complex:
    return load(points, REAL + side, j), load(points, IMAGINARY + side, j)


@kernel
def _first_power(points: Array, side: int, j: int, stop: int, mode: int) -> Complex:
    """σ ζ^mode, or nothing beyond the band."""
    sign = load(points, SIGN, j) if j < stop else broadcast(0.0)
    return _times_power((sign, broadcast(0.0)), _wave(points, side, j), mode)


@kernel
def _emit(
    points: Array, j: int, stop: int, side: int, modes: Modes, walls: bool, moments: Array, row: int
) -> None:
    """Add the moments of a group. Its four vectors keep the processor busy while each waits."""
    j1, j2, j3, level = j + WIDTH, j + 2 * WIDTH, j + 3 * WIDTH, 0.0 if walls else 1.0
    a, b = (
        _first_power(points, side, j, stop, modes[0]),
        _first_power(points, side, j1, stop, modes[0]),
    )
    c, d = (
        _first_power(points, side, j2, stop, modes[0]),
        _first_power(points, side, j3, stop, modes[0]),
    )
    step = upper_half(broadcast(-2.0)) + 1.0
    weights = step * modes[0]
    for k in range(0, WIDTH * (modes[1] - modes[0]), WIDTH):
        p, q = load(points, DEPTH + side, j), load(points, DEPTH + side, j1)
        r, s = load(points, DEPTH + side, j2), load(points, DEPTH + side, j3)
        sums = totals(
            p * a[0] + q * b[0] + r * c[0] + s * d[0],
            p * a[1] + q * b[1] + r * c[1] + s * d[1],
            (a[0] + b[0]) + (c[0] + d[0]),
            (a[1] + b[1]) + (c[1] + d[1]),
        )
        # U = Σ (level − k · depth) σ ζ^k, and V = Σ k σ ζ^k.
        store(moments, row, k, load(moments, row, k) + sums * weights + upper_half(sums) * level)
        a, b = _times(a, _wave(points, side, j)), _times(b, _wave(points, side, j1))
        c, d = _times(c, _wave(points, side, j2)), _times(d, _wave(points, side, j3))
        weights += step


@kernel
def _horner(points: Array, side: int, j: int, series: Complex, mode: Mode) -> Complex:
    """series · ζ + U − aV, with ζ and the series conjugated."""
    (real, imaginary), depth = _wave(points, side, j), load(points, DEPTH + side, j)
    return (
        (mode[0] - depth * mode[2]) + series[1] * imaginary + series[0] * real,
        (mode[1] - depth * mode[3]) - series[0] * imaginary + series[1] * real,
    )


@kernel
def _receive(
    points: Array, j: int, stop: int, side: int, modes: Modes, walls: bool, moments: Array, row: int
) -> None:
    """Add Σ ζ^k (U − aV)* to the field on a group: the imaginary part, or for walls the real."""
    j1, j2, j3 = j + WIDTH, j + 2 * WIDTH, j + 3 * WIDTH
    a = b = c = d = broadcast(0.0), broadcast(0.0)
    for k in range(modes[1] - modes[0] - 1, -1, -1):
        all_four = load(moments, row, WIDTH * k)
        mode = (
            element(all_four, 0),
            element(all_four, 1),
            element(all_four, 2),
            element(all_four, 3),
        )
        a, b = _horner(points, side, j, a, mode), _horner(points, side, j1, b, mode)
        c, d = _horner(points, side, j2, c, mode), _horner(points, side, j3, d, mode)
    for conjugate in (a, b, c, d):
        if j < stop:
            series = _times_power(
                (conjugate[0], 0.0 - conjugate[1]), _wave(points, side, j), modes[0]
            )
            field = series[0] * (1.0 if side == HIGH else -1.0) if walls else series[1]
            store(points, FIELD, j, load(points, FIELD, j) + field)
        j += WIDTH
