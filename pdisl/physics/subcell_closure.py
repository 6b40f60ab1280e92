"""The closure computed from the periodic subcell."""

import functools

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from pdisl.arrays import Array
from pdisl.physics.closure import Closure
from pdisl.physics.flow_stress import exact_strength, published_flow_stress
from pdisl.physics.pair_stress import pair_stresses

_DENSITIES = np.linspace(0.02, 4.0, 200)
_OVERLOADS = np.linspace(0.0, 1.0, 33)


class SubcellClosure(Closure):
    """The sliding speed and the stiffness of a uniform row of dipoles."""

    def flow_stress(self, density: Array, gnd_fraction: Array) -> Array:
        return published_flow_stress(density, gnd_fraction, True)

    def decoupling_velocity(
        self, density: Array, gnd_fraction: Array, stress: Array, flow_stress: Array
    ) -> Array:
        held = np.minimum(flow_stress / np.maximum(abs(stress), 1e-150), 1.0)
        points = np.column_stack([density.clip(*_DENSITIES[[0, -1]]), np.sqrt(1 - held**2)])
        return np.asarray(stress * _tables()[0](points))

    def diffusivity(self, density: Array, gnd_fraction: Array, stress: Array) -> Array:
        return np.interp(density, _DENSITIES, _tables()[1])


@functools.cache
def _tables() -> tuple[RegularGridInterpolator, Array]:
    z = (np.arange(2000) + 0.5) / 2000
    speeds = np.zeros((_DENSITIES.size, _OVERLOADS.size))
    for row, u in zip(speeds, _DENSITIES, strict=True):
        shape = u / 4 * pair_stresses(z, u / 2) / exact_strength(u)
        row[1:] = 1 / np.mean(1 / (1 - np.sqrt(1 - _OVERLOADS[1:, None] ** 2) * shape), axis=1)
    angle = np.pi * _DENSITIES / 2
    sinh, cosh = np.sinh(2 * angle), np.cosh(2 * angle)
    c = np.minimum(2 * angle * sinh, cosh + 1)
    pressure = (
        _DENSITIES
        / (4 * np.pi)
        * (2 * angle * (sinh + angle * cosh) / c - 2 * (angle * sinh / c) ** 2 - 1)
    )
    return (
        RegularGridInterpolator((_DENSITIES, _OVERLOADS), speeds),
        np.maximum(2 * np.gradient(pressure, _DENSITIES), 0.0),
    )
