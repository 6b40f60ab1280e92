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
    DEPTH,
    END_NEAR,
    EXPONENT,
    FIELD,
    FIRST_NEAR,
    HIGH,
    IMAGINARY,
    REAL,
    SIGN,
    START,
    STOP,
    Indices,
    edge,
    gap,
)
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.simd import WIDTH, Vector, broadcast, load, store, totals, upper_half

# From one mode to before another.
Modes = tuple[int, int]
Complex = tuple[Vector, Vector]


@kernel
def add_far(
    points: Array,
    bands: Indices,
    sources: Array,
    source_bands: Indices,
    frame: Frame,
    side: int,
    modes: Modes,
    moments: Array,
    work: Array,
) -> None:
    """Add these modes of the field that leaves the sources' bands on one side."""
    width, span, walls = frame
    count, radians = len(source_bands), 2 * math.pi / width
    # `moments` has one more row, for what the images send and then for what a band receives.
    spare, direction = count, 1 if side == HIGH else -1
    first, last = (0, count - 1) if side == HIGH else (count - 1, 0)
    _clear(moments, spare, modes)
    for band in range(count):
        _emit(sources, source_bands, band, side, modes, walls, moments, work)
        if span < math.inf:
            ahead = gap(
                sources, source_bands, band, side, edge(sources, source_bands, last, side), span
            )
            _carry(moments, band, spare, radians * ahead, modes)
    if span < math.inf:
        _add_images(moments, spare, radians * span, modes)
    for band in range(first, last + direction, direction):
        place = edge(sources, source_bands, band, side)
        ahead = gap(sources, source_bands, band - direction, side, place, span)
        _carry(moments, spare if band == first else band - direction, band, radians * ahead, modes)
    for band in range(len(bands)):
        index = bands[band, FIRST_NEAR] - 1 if side == HIGH else bands[band, END_NEAR]
        ahead = gap(sources, source_bands, index, side, edge(points, bands, band, 1 - side), span)
        _clear(moments, spare, modes)
        felt = modes[0], _carry(moments, index % count, spare, radians * ahead, modes)
        if felt[1] > felt[0]:
            _receive(points, bands, band, 1 - side, felt, walls, moments[spare], work)


@kernel
def _clear(moments: Array, row: int, modes: Modes) -> None:
    for k in range(modes[1] - modes[0]):
        store(moments, row, WIDTH * k, broadcast(0.0))


@kernel
def _carry(moments: Array, source: int, target: int, distance: float, modes: Modes) -> int:
    """Add what is left of one row to another. Return the first mode of which nothing is."""
    end = int(min(modes[1], EXPONENT / distance + 1)) if distance > 0 else modes[1]
    decay, factor = math.exp(-distance), math.exp(-distance * modes[0])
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
def _emit(
    points: Array,
    bands: Indices,
    band: int,
    side: int,
    modes: Modes,
    walls: bool,
    moments: Array,
    work: Array,
) -> None:
    """A band's own moments. `work` holds each point's σ ζ^k."""
    start, zero = bands[band, START], broadcast(0.0)
    size = bands[band, STOP] - start
    for j in range(0, size, WIDTH):
        wave = load(points, REAL + side, start + j), load(points, IMAGINARY + side, start + j)
        power = _times_power((load(points, SIGN, start + j), zero), wave, modes[0])
        store(work, 0, j, power[0])
        store(work, 1, j, power[1])
    level = 0.0 if walls else 1.0
    for k in range(modes[0], modes[1]):
        real = imaginary = deep_real = deep_imaginary = zero
        for j in range(0, size, WIDTH):
            power, depth = (
                (load(work, 0, j), load(work, 1, j)),
                load(points, DEPTH + side, start + j),
            )
            real, imaginary = real + power[0], imaginary + power[1]
            deep_real, deep_imaginary = (
                deep_real + depth * power[0],
                deep_imaginary + depth * power[1],
            )
            wave = load(points, REAL + side, start + j), load(points, IMAGINARY + side, start + j)
            power = _times(power, wave)
            store(work, 0, j, power[0])
            store(work, 1, j, power[1])
        mode = totals(
            real * level - deep_real * k,
            imaginary * level - deep_imaginary * k,
            real * k,
            imaginary * k,
        )
        store(moments, band, WIDTH * (k - modes[0]), mode)


@kernel
def _receive(
    points: Array,
    bands: Indices,
    band: int,
    side: int,
    modes: Modes,
    walls: bool,
    moments: Array,
    work: Array,
) -> None:
    """Σ ζ^k (U − aV)* on a band, by Horner's rule."""
    start, zero = bands[band, START], broadcast(0.0)
    size = bands[band, STOP] - start
    for j in range(0, size, WIDTH):
        store(work, 0, j, zero)
        store(work, 1, j, zero)
    for k in range(WIDTH * (modes[1] - modes[0] - 1), -1, -WIDTH):
        u_real, u_imaginary, v_real, v_imaginary = (
            moments[k],
            -moments[k + 1],
            moments[k + 2],
            moments[k + 3],
        )
        for j in range(0, size, WIDTH):
            real, imaginary = (
                load(points, REAL + side, start + j),
                load(points, IMAGINARY + side, start + j),
            )
            a, b, depth = load(work, 0, j), load(work, 1, j), load(points, DEPTH + side, start + j)
            store(work, 0, j, (u_real - depth * v_real) + a * real - b * imaginary)
            store(work, 1, j, (u_imaginary + depth * v_imaginary) + a * imaginary + b * real)
    for j in range(0, size, WIDTH):
        wave = load(points, REAL + side, start + j), load(points, IMAGINARY + side, start + j)
        series = _times_power((load(work, 0, j), load(work, 1, j)), wave, modes[0])
        field = series[0] * (1.0 if side == HIGH else -1.0) if walls else series[1]
        store(points, FIELD, start + j, load(points, FIELD, start + j) + field)
