"""Removes from the mean field the share that acts on dipoles in step, and applies it apart."""


import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.continuum.grid import Grid
from pdisl.physics.coherence import in_phase_mobility, in_phase_share, phase_spread
from pdisl.physics.scales import Scales


class Coherence:
    """The closure is shown `fraction` and `stress` in place of g and τ_m."""

    def __init__(self, grid: Grid, scales: Scales) -> None:
        self._grid, self._scales = grid, scales
        self._mean_net_density = (scales.positives - scales.negatives) / scales.pairs
        self._share = 0.0
        self._in_step = np.empty(grid.faces)
        self.fraction, self.stress = np.empty((2, grid.faces))

    def split(
        self, net_density: Array, means: Array, internal: Array, applied: Array | float
    ) -> None:
        """From ρ_g in the cells, and ρ± and the two parts of τ_m at the faces."""
        sums = np.array([_sums(net_density, self._mean_net_density, means)])
        if self._grid.comm.size > 1:
            mine, sums = sums, np.empty((self._grid.comm.size, sums.size))
            self._grid.comm.Allgather(mine, sums)
        variance, mean_kinks = _combine(sums, self._grid.cells)
        self._share = share = float(in_phase_share(phase_spread(self._scales, variance)))
        _split(means, internal, share, mean_kinks, self.fraction, self.stress, self._in_step)
        self.stress += applied

    def with_share_in_step(self, decoupling: Array) -> Array:
        """v_dc, from the closure's value for the rest of the stress."""
        return _restore(self.fraction, self.stress, decoupling, self._in_step)

    def soften(self, slope: Array) -> None:
        """Turn the closure's ∂v_dc/∂τ into a bound on the response to the mean field."""
        slope *= 1 - self._share
        slope += self._share


@kernel
def _sums(net_density: Array, mean: float, means: Array) -> tuple[float, ...]:
    """With c the running sum of ρ_g − mean on this rank: the cells, last c, Σc, Σc², Σ|ρ_g|."""
    running = first = second = kinks = 0.0
    for i in range(net_density.size):
        running += net_density[i] - mean
        first += running
        second += running * running
        kinks += abs(means[0, i + 1] - means[1, i + 1])
    return float(net_density.size), running, first, second, kinks


@kernel
def _combine(sums: Array, cells: int) -> tuple[float, float]:
    """The variance of ∫(ρ_g − mean) dx and the mean of |ρ_g|, from a row of sums for each rank."""
    before = first = second = kinks = 0.0
    for rank in range(len(sums)):
        first += sums[rank, 2] + sums[rank, 0] * before
        second += sums[rank, 3] + before * (2 * sums[rank, 2] + sums[rank, 0] * before)
        kinks += sums[rank, 4]
        before += sums[rank, 1]
    return max(second / cells - (first / cells) ** 2, 0.0) / cells**2, kinks / cells


@kernel
def _split(
    means: Array,
    internal: Array,
    share: float,
    mean_kinks: float,
    fraction: Array,
    rest: Array,
    in_step: Array,
) -> None:
    for i in range(internal.size):
        total = max(means[0, i] + means[1, i], 1e-300)
        kinks = share * mean_kinks + (1 - share) * abs(means[0, i] - means[1, i])
        fraction[i] = min(kinks, total) / total
        in_step[i], rest[i] = share * internal[i], (1 - share) * internal[i]


@kernel
def _restore(fraction: Array, stress: Array, decoupling: Array, in_step: Array) -> Array:
    whole = np.empty(stress.size)
    for i in range(stress.size):
        whole[i] = decoupling[i] + in_step[i] * in_phase_mobility(
            fraction[i], stress[i], decoupling[i]
        )
    return whole
