"""Removes from the mean field the share that acts on coherent dipoles, and applies it apart."""

import numpy as np

from pdisl.continuum.grid import Grid, of_layer
from pdisl.continuum.response import Response
from pdisl.physics.closures.coherence import (
    coherent_share,
    coherent_share_of_others,
    mobility_when_coherent,
    phase_spread,
)
from pdisl.physics.closures.interface import Closure
from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

_SECANT = 1e-3
# A smaller |g| is rounding. Taken as real, it would make a locked box creep through a long hold.
_NO_EXCESS = 1e-10


class Coherence:
    """The closure is shown `fraction` and `stress` in place of g and τ_m.

    `share` has a number for each layer. In a stack it has two such rows: for the layer's own field,
    and for that of the others.
    """

    def __init__(self, grid: Grid, scales: Scales) -> None:
        self._grid, self._scales = grid, scales
        self._mean_net_density = (scales.positives - scales.negatives) / scales.pairs
        self.share = np.zeros(len(grid.own_layers))
        self.coherent_stress = np.empty(grid.faces)
        self.fraction, self.stress = np.empty((2, grid.faces))

    def split(
        self,
        net_density: Array,
        means: Array,
        jumps: Array,
        own: Array,
        others: Array | None,
        load: Array | float,
        share: Array | None,
    ) -> None:
        """From ρ_g as (layer, cell), and ρ± and the parts of τ_m at the faces."""
        grid = self._grid
        sums = _sums(net_density, self._mean_net_density, means)[None]
        if grid.row.size > 1:
            mine, sums = sums, np.empty((grid.row.size, *sums.shape[1:]))
            grid.row.Allgather(mine, sums)
        variance, mean_excess = _combine(sums, grid.cells)
        if share is None:
            spread = phase_spread(self._scales, variance)
            share = np.asarray(coherent_share(spread))
            if others is not None:
                share = np.array([share, coherent_share_of_others(spread)])
        self.share, coherent = share, grid.by_layer(self.coherent_stress)
        of_own = share if others is None else share[0]
        np.multiply(grid.by_layer(own), of_own[:, None], out=coherent)
        if others is not None:
            coherent += grid.by_layer(others) * share[1, :, None]
        np.subtract(own if others is None else own + others, self.coherent_stress, out=self.stress)
        self.stress += load
        _excess_fraction(means, jumps, self.stress, of_own, mean_excess, self.fraction)

    def with_coherent_share(self, decoupling: Array) -> Array:
        """v_dc, from the closure's value for the rest of the stress."""
        return _restore(self.fraction, self.stress, decoupling, self.coherent_stress)

    def adjust_response(
        self, response: Response, closure: Closure, density: Array, decoupling: Array
    ) -> None:
        """Soften ∂v_dc/∂τ_m by the coherent share, and fill in the excess speed, ∂v_dc/∂|g|."""
        more = np.minimum(self.fraction + _SECANT, 1.0)
        flow_stress = np.broadcast_to(closure.flow_stress(density, more), more.shape).astype(float)
        rise = closure.decoupling_velocity(density, more, self.stress, flow_stress) - decoupling
        share = np.atleast_2d(self.share)[0].repeat(self._grid.shape[1] + 1)
        rest = 1 - share
        response.slope[:] = share + rest * response.slope
        scale = rest / _SECANT / self._scales.scaled_spacing
        response.excess_speed[:] = abs(rise) * (1 - response.g_squared) * scale


@kernel
def _sums(net_density: Array, mean: float, means: Array) -> Array:
    """With c a layer's running sum of ρ_g − mean on this rank: cells, last c, Σc, Σc², Σ|ρ_g|."""
    layers, count = net_density.shape
    sums = np.empty((layers, 5))
    for layer in range(layers):
        plus, minus = of_layer(means[0], layer, count + 1), of_layer(means[1], layer, count + 1)
        running = first = second = excess = 0.0
        for i in range(count):
            running += net_density[layer, i] - mean
            first += running
            second += running * running
            excess += abs(plus[i + 1] - minus[i + 1])
        for place, value in enumerate((float(count), running, first, second, excess)):
            sums[layer, place] = value
    return sums


@kernel
def _combine(sums: Array, cells: int) -> tuple[Array, Array]:
    """Each layer's variance of ∫(ρ_g − mean) dx and mean of |ρ_g|, from each rank's sums."""
    variance, mean_excess = np.empty(sums.shape[1]), np.empty(sums.shape[1])
    for layer in range(variance.size):
        before = first = second = excess = 0.0
        for rank in range(len(sums)):
            count, last, own_first, own_second, own_excess = sums[rank, layer]
            first += own_first + count * before
            second += own_second + before * (2 * own_first + count * before)
            excess += own_excess
            before += last
        variance[layer] = max(second / cells - (first / cells) ** 2, 0.0) / cells**2
        mean_excess[layer] = excess / cells
    return variance, mean_excess


@kernel
def _excess_fraction(
    means: Array, jumps: Array, stress: Array, shares: Array, mean_excess: Array, fraction: Array
) -> None:
    """Excess dislocations outrun the signal speed, so each sign is taken from upwind (Godunov)."""
    faces = stress.size // shares.size
    for layer in range(shares.size):
        share, spread = shares[layer], shares[layer] * mean_excess[layer]
        for i in range(np.uint64(layer * faces), np.uint64((layer + 1) * faces)):
            net, jump = means[0, i] - means[1, i], jumps[0, i] - jumps[1, i]
            arriving = max(abs(net) - (jump if stress[i] > 0 else -jump), 0.0)
            total = max(means[0, i] + means[1, i], 1e-300)
            excess = min(spread + (1 - share) * arriving, total) / total
            fraction[i] = excess if excess > _NO_EXCESS else 0.0


@kernel
def _restore(fraction: Array, stress: Array, decoupling: Array, coherent_stress: Array) -> Array:
    whole = np.empty(stress.size)
    for i in range(stress.size):
        whole[i] = decoupling[i] + coherent_stress[i] * mobility_when_coherent(
            fraction[i], stress[i], decoupling[i]
        )
    return whole
