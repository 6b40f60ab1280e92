"""The few even nodes that stand for a smooth box: where they start, and what the grid shows."""

import numpy as np
from scipy.linalg import circulant

from pdisl.continuum.grid import Cells, Grid, densities_of
from pdisl.continuum.offset.equations import Row
from pdisl.continuum.offset.neighbours import NodeCoupling
from pdisl.physics.dipole_row import unlike_coupling
from pdisl.physics.flow_stress import exact_strength
from pdisl.physics.loads import Constant
from pdisl.physics.mean_field import stiffest_coupling
from pdisl.physics.pair_stress import pair_stresses
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import Placed
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

ROUNDING = 1e-12
# The most nodes in a layer, and the fewest in a wave. Other layers screen the mean field, which
# makes z several times steeper, and leave the grid's average further from DDD.
_LONE_NODES, _STACKED_NODES = (33, 8), (65, 4)
_SAMPLES = 4096
# The limits of a box that the nodes describe. Those of u are the subcell table's.
_DENSITIES = (0.1, 3.0)
_LEAST_OF_A_SIGN = 0.25
# With fewer nodes for each, the excess dislocations of unequal counts would catch on the nodes.
_NODES_AN_EXCESS = 3
# Below this part of f(u) they may catch on the row's own dislocations, which only the table knows.
_UNPINNED = 0.5


class Nodes:
    """A state is the offsets z and the densities ρ_tot, as (field, layer, node)."""

    def __init__(self, grid: Grid, problem: Problem) -> None:
        self._grid, self._problem = grid, problem
        scales, layers = problem.scales, range(problem.scales.layers)
        most, in_a_wave = _LONE_NODES if scales.lone_layer else _STACKED_NODES
        # With an odd number, no wave alternates from node to node.
        self.count = max(min(most, int(scales.pairs), grid.cells) - 1, 0) | 1
        self._highest_mode = self.count // in_a_wave
        self.excess = float(scales.positives - scales.negatives)
        self._starts = [(problem.profile(1, layer), problem.profile(-1, layer)) for layer in layers]
        x = np.linspace(-0.5, 0.5, _SAMPLES, endpoint=False)
        density = np.array([[start.density(x) for start in starts] for starts in self._starts])
        density = np.array([scales.positives, scales.negatives]) / scales.pairs @ density
        self._waves = np.fft.rfft(np.array([-self._excess_before(x, layers), density])) / _SAMPLES
        self._waves[1, :, 0] = 2.0
        self._unshifted = np.fft.irfft(self._waves * self.count, self.count)
        # The rows start s apart, which adds u/2 to z.
        self.start = self._unshifted.copy()
        self.start[0] += self.start[1] * scales.scaled_spacing / 2
        self._first_offsets = self.start[0].mean(axis=1)
        self._first_excess = self._excess_before(grid.face_positions()[1:], grid.own_layers)
        self._first_excess -= grid.row_total(self._first_excess.sum(axis=1))[:, None] / grid.cells

    def slips(self, state: Array) -> Array:
        """Of each layer."""
        return (state[0].mean(axis=1) - self._first_offsets) / self._problem.scales.pairs

    def show(self, state: Array, cells: Cells) -> None:
        grid, slips = self._grid, self.slips(state)
        box = self._problem.scales.pairs, self.excess, grid.owned.start, grid.cells
        own = zip(grid.own_layers, self._first_excess, grid.by_layer(cells), strict=True)
        for layer, excess, row in own:
            _fill_cells(state[:, layer].copy(), slips[layer], excess, *box, row)

    def can_start(self, cells: Cells) -> bool:
        """Whether the nodes describe the problem, and the densities in `cells` with it."""
        scales, ripple = self._problem.scales, self._problem.load.ripple
        longest = self._highest_mode
        if (
            (self.excess and not self._follow_excess())
            or not _DENSITIES[0] <= 2 * scales.scaled_spacing <= _DENSITIES[1]
            or any(isinstance(start, Placed) for starts in self._starts for start in starts)
            or (ripple and ripple.mode > longest)
        ):
            return False
        shown = np.empty_like(cells)
        self.show(self._unshifted, shown)
        densities = densities_of(cells)
        means = np.array([scales.positives, scales.negatives]) / scales.pairs
        lost, size = self._grid.largest(
            abs(densities_of(shown) - densities).max(), abs(densities - means).max()
        )
        short, whole = (
            np.linalg.norm(self._waves[..., 1 + low :], axis=(1, 2)) for low in (longest, 0)
        )
        smooth = lost <= 1e-3 * size + ROUNDING and np.all(
            short <= 0.1 * whole + 1e-3 * size + ROUNDING
        )
        return bool(smooth) and self.describe(self.start)

    def describe(self, state: Array) -> bool:
        """Whether at most one excess dislocation lies between nodes, and no sign runs short."""
        return _are_mild(state, self._problem.scales.pairs, self.excess)

    def row(self, count: int) -> Row:
        scales, ripple = self._problem.scales, self._problem.load.ripple
        pairs, spacing = scales.pairs, scales.scaled_spacing
        wavenumbers = 2 * np.pi * np.arange(1, count // 2 + 1)
        reach = wavenumbers * scales.plane_gap
        coupling = unlike_coupling(reach)
        # A row of single dislocations is softer than a sheet. That small part of a layer's own
        # field counts where other layers cancel most of the rest.
        lattice = 0.0 if scales.lone_layer else wavenumbers / (2 * np.pi * pairs)
        mean_field = -wavenumbers * (1 + coupling - lattice) / (4 * pairs)
        # P holds the pressure ρ⁺ρ⁻s² of two even sheets, which only a long wave has in full.
        softening = spacing * ((1 - coupling) / (2 * reach) - 1)
        places = np.linspace(-0.5, 0.5, count, endpoint=False)
        steepest = np.diff(pair_stresses(np.linspace(0, 1, 2001), spacing)).max() * 2000
        # The rates of the barrier, the mean field and the pressure.
        stiffest = pairs * steepest + (count - 1) * (np.pi + 6 * count * spacing / pairs)
        return Row(
            pairs,
            spacing,
            self.excess,
            not scales.lone_layer,
            ripple.stress(places) if ripple else np.zeros(count),
            circulant(np.fft.irfft(np.append(0.0, mean_field), count)),
            circulant(np.fft.irfft(np.append(0.0, softening), count)),
            NodeCoupling(scales, count).neighbours(),
            float(exact_strength(2 * spacing)) / spacing,
            float(stiffest + 2 * stiffest_coupling(scales)),
        )

    def _follow_excess(self) -> bool:
        """A lone layer's mean field evens out its excess dislocations, so the table does for it."""
        scales, history = self._problem.scales, self._problem.load.history
        spacing = scales.scaled_spacing
        return (
            not scales.lone_layer
            and abs(self.excess) * _NODES_AN_EXCESS <= self.count
            and isinstance(history, Constant)
            and abs(history.stress(0.0, 0.0)) * spacing >= _UNPINNED * exact_strength(2 * spacing)
        )

    def _excess_before(self, x: Array, layers: range) -> Array:
        """N ∫(ρ_g − its mean) dx from −1/2 to x, at the start."""
        scales = self._problem.scales
        starts = (self._starts[layer] for layer in layers)
        return np.array(
            [
                scales.positives * plus.excess(x) - scales.negatives * minus.excess(x)
                for plus, minus in starts
            ]
        )


@kernel
def _are_mild(state: Array, pairs: float, surplus: float) -> bool:
    _, layers, nodes = state.shape
    for layer in range(layers):
        offsets, density = state[0, layer], state[1, layer]
        for j in range(nodes):
            excess = abs(offsets[j] - offsets[j - 1] - surplus / nodes)
            if excess > 1 or (density[j] - excess * nodes / pairs) / 2 < _LEAST_OF_A_SIGN:
                return False
    return True


@kernel
def _fill_cells(
    state: Array,
    slip: float,
    first_excess: Array,
    pairs: float,
    surplus: float,
    start: int,
    count: int,
    cells: Cells,
) -> None:
    """The averages of ρ± and the slip at the faces, from the Fourier series through the nodes."""
    nodes = state.shape[1]
    waves = np.zeros((2, nodes // 2), np.complex128)
    for j in range(nodes):
        turn, phase = np.exp(-2j * np.pi * j / nodes), 2 / nodes + 0j
        for mode in range(nodes // 2):
            phase *= turn
            waves[0, mode] += phase * (state[0, j] - state[0, 0])
            waves[1, mode] += phase * (state[1, j] - 2) / (2j * np.pi * (mode + 1))
    last_offset = last_excess = 0.0
    for face in range(len(cells) + 1):
        turn, offset, excess = np.exp(2j * np.pi * ((start + face) % count) / count), 0j, 0j
        for mode in range(nodes // 2 - 1, -1, -1):
            offset, excess = (offset + waves[0, mode]) * turn, (excess + waves[1, mode]) * turn
        if face:
            total = 2 + (excess.real - last_excess) * count
            net = ((last_offset - offset.real) * count + surplus) / pairs
            cells[face - 1].plus, cells[face - 1].minus = (total + net) / 2, (total - net) / 2
            cells[face - 1].slip = slip + (offset.real + first_excess[face - 1]) / pairs
        last_offset, last_excess = offset.real, excess.real
