"""Waves across a stack. Layer l of M holds exp(2πi (mode · x + cross mode · l/M))."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pdisl.physics.mean_field import LayerCoupling, Spectra
from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError

# A taller stack is tried at this many cross modes, and measured on at most this many layers.
_MOST_LAYERS = 16


@dataclass(frozen=True)
class Walls:
    """The crests of the fastest wave.

    Attributes:
        mode: Its periods along the box.
        cross_mode: Its periods across the stack.
        rate: Its growth rate.
        spacing: From wall to wall along a slip plane, in L.
        tilt: In degrees from the normal to the planes; positive if x rises with y along a wall.
    """

    mode: int
    cross_mode: int
    rate: float
    spacing: float
    tilt: float


def walls_of(scales: Scales, mode: int, cross_mode: int, rate: float) -> Walls:
    tilt = math.atan2(cross_wavenumber(scales, -cross_mode), 2 * math.pi * mode)
    return Walls(mode, cross_mode, rate, 1 / mode, math.degrees(tilt))


def cross_modes(scales: Scales) -> list[int]:
    """All that differ, or an even choice among them."""
    count = min(scales.layers, _MOST_LAYERS)
    return [int(n * scales.layers / count) for n in range(-((count - 1) // 2), count // 2 + 1)]


def cross_wavenumber(scales: Scales, cross_mode: int) -> float:
    return 2 * math.pi * cross_mode / scales.plane_height(1, scales.layers) if cross_mode else 0.0


def check_cross_mode(scales: Scales, cross_mode: int) -> None:
    if abs(cross_mode) > scales.layers // 2 or cross_mode != int(cross_mode):
        raise InputError(
            f"cross_mode = {cross_mode}: with system.layers = {scales.layers}, give a whole "
            f"number of periods across the stack, at most {scales.layers // 2} in size."
        )


def phases(scales: Scales, cross_mode: int) -> Array:
    return 2 * np.pi * cross_mode * np.arange(scales.layers) / scales.layers


def coupling(scales: Scales, modes: np.ndarray, cross_mode: int) -> Spectra:
    """From a wave of ρ⁺ or ρ⁻ to the other layers' stress and δ, as (mode, these two, sign).

    Evenly spaced layers in a periodic box all feel the same. Otherwise this is their mean.
    """
    wave: Spectra = np.exp(1j * phases(scales, cross_mode))[:, None].repeat(modes.size, axis=1)
    layers = LayerCoupling(modes, scales)
    felt = [(layers.felt(sign * wave, wave) / wave).mean(axis=1) for sign in (1, -1)]
    return -0.5j * np.transpose(felt)


def shortest_stack(scales: Scales, cross_mode: int) -> tuple[Scales, int]:
    """The fewest layers that hold the same wave, and its cross mode there.

    A tall stack is taken as endless, with the nearest wave that a few layers can hold.
    """
    if scales.layers == 1:
        return scales, 0
    pitch = scales.layer_spacing or 0.0
    endless = math.isclose(scales.height or 0.0, scales.layers * pitch)
    if not endless and scales.layers <= _MOST_LAYERS:
        return scales, cross_mode
    turn = Fraction(cross_mode, scales.layers).limit_denominator(_MOST_LAYERS)
    layers = turn.denominator
    short = replace(scales, layers=layers, height=layers * pitch)
    return short if layers > 1 else replace(short, layer_spacing=None), turn.numerator
