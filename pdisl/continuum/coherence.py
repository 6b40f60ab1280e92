"""Splits the mean field into the waves that span many kinks, and those that act in step."""

import math

import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.continuum.grid import Grid
from pdisl.parallel.fft import FourStepFFT, SerialFFT, Spectrum
from pdisl.physics.coherence import in_phase_mobility, in_phase_share
from pdisl.physics.scales import Scales


class Coherence:
    """The closure is asked about `fraction` and `stress`, the long waves of |g| and τ_m."""

    def __init__(self, grid: Grid, fft: SerialFFT | FourStepFFT, scales: Scales) -> None:
        self._grid, self._fft, self._scales = grid, fft, scales
        modes = np.abs(fft.modes())
        self._is_wave = (modes > 0).astype(float)
        self._per_mode = 1 / np.maximum(modes, 1)
        self._short = np.empty((2, grid.faces))
        self._kinks = np.empty(grid.faces)
        self.fraction, self.stress = np.empty((2, grid.faces))

    def find_short_waves(self, stress_spectrum: Spectrum, means: Array) -> None:
        """From the spectrum of τ_m, which is left as it is, and ρ± at the faces."""
        grid, fft, short = self._grid, self._fft, self._short
        mean_square = grid.total(_find_kinks(means, self._kinks))[0] / grid.cells
        phase_spread = self._scales.pairs * math.sqrt(2 * mean_square)
        share = in_phase_share(phase_spread * self._per_mode) * self._is_wave
        fft.backward(stress_spectrum * share, short[0, 1:])
        fft.backward(fft.forward(self._kinks[1:]) * share, short[1, 1:])
        short[:, 0] = grid.from_left(short[:, -1])

    def remove_short_waves(self, means: Array, stress: Array) -> None:
        _remove(means, self._kinks, stress, self._short, self.fraction, self.stress)

    def with_short_waves(self, decoupling: Array) -> Array:
        """v_dc, from the closure's value for the long waves."""
        return _restore(self.fraction, self.stress, decoupling, self._short[0])


@kernel
def _find_kinks(means: Array, kinks: Array) -> float:
    """Fill in |ρ_g|, and return the sum of its squares over this rank's own faces."""
    squares = 0.0
    for i in range(kinks.size):
        kinks[i] = abs(means[0, i] - means[1, i])
        squares += kinks[i] ** 2 if i else 0.0
    return squares


@kernel
def _remove(
    means: Array, kinks: Array, stress: Array, short: Array, fraction: Array, long_stress: Array
) -> None:
    for i in range(kinks.size):
        total = max(means[0, i] + means[1, i], 1e-300)
        fraction[i] = min(max(kinks[i] - short[1, i], 0.0), total) / total
        long_stress[i] = stress[i] - short[0, i]


@kernel
def _restore(fraction: Array, stress: Array, decoupling: Array, short_stress: Array) -> Array:
    whole = np.empty(stress.size)
    for i in range(stress.size):
        mobility = in_phase_mobility(fraction[i], stress[i], decoupling[i])
        whole[i] = decoupling[i] + mobility * short_stress[i]
    return whole
