"""The few even nodes that stand for a smooth box: where they start, and what the grid shows."""

import numpy as np
from scipy.linalg import circulant

from pdisl.continuum.grid import Cells, Grid, densities_of
from pdisl.continuum.offset.equations import Row
from pdisl.physics.dipole_row import unlike_coupling
from pdisl.physics.flow_stress import exact_strength
from pdisl.physics.pair_stress import pair_stresses
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import Placed
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

ROUNDING = 1e-12
_MOST_NODES = 33
_SAMPLES = 4096
# The limits of a box that the nodes describe. Those of u are the subcell table's.
_DENSITIES = (0.1, 3.0)
_NODES_A_WAVE = 8
_LEAST_OF_A_SIGN = 0.25


class Nodes:
    """A state is a row of offsets z over a row of densities ρ_tot."""

    def __init__(self, grid: Grid, problem: Problem) -> None:
        self._grid, self._problem = grid, problem
        scales = problem.scales
        # With an odd number, no wave alternates from node to node.
        self.count = max(min(_MOST_NODES, int(scales.pairs), grid.cells) - 1, 0) | 1
        x = np.linspace(-0.5, 0.5, _SAMPLES, endpoint=False)
        density = problem.profile(1).density(x) + problem.profile(-1).density(x)
        self._waves = np.fft.rfft(np.array([-self._excess_before(x), density])) / _SAMPLES
        self._waves[1, 0] = 2.0
        self._unshifted = np.fft.irfft(self._waves * self.count, self.count)
        # The rows start s apart, which adds u/2 to z.
        self.start = self._unshifted.copy()
        self.start[0] += self.start[1] * scales.scaled_spacing / 2
        self._first_offset = float(self.start[0].mean())
        self._first_excess = self._excess_before(grid.face_positions()[1:])
        self._first_excess -= grid.total(self._first_excess.sum())[0] / grid.cells

    def slip(self, state: Array) -> float:
        return (float(state[0].mean()) - self._first_offset) / self._problem.scales.pairs

    def show(self, state: Array, cells: Cells) -> None:
        grid, pairs = self._grid, self._problem.scales.pairs
        slip = self.slip(state)
        _fill_cells(state, slip, self._first_excess, pairs, grid.owned.start, grid.cells, cells)

    def can_start(self, cells: Cells) -> bool:
        """Whether the nodes describe the problem, and the densities in `cells` with it."""
        problem, longest = self._problem, self.count // _NODES_A_WAVE
        scales, ripple = problem.scales, problem.load.ripple
        starts = problem.profile(1), problem.profile(-1)
        if (
            scales.positives != scales.negatives
            or not _DENSITIES[0] <= 2 * scales.scaled_spacing <= _DENSITIES[1]
            or any(isinstance(start, Placed) for start in starts)
            or (ripple and ripple.mode > longest)
        ):
            return False
        shown = np.empty_like(cells)
        self.show(self._unshifted, shown)
        densities = densities_of(cells)
        lost, size = self._grid.largest(
            abs(densities_of(shown) - densities).max(), abs(densities - 1).max()
        )
        short, whole = (np.linalg.norm(self._waves[:, 1 + low :], axis=1) for low in (longest, 0))
        smooth = lost <= 1e-3 * size + ROUNDING and np.all(
            short <= 0.1 * whole + 1e-3 * size + ROUNDING
        )
        return bool(smooth) and self.describe(self.start)

    def describe(self, state: Array) -> bool:
        """Whether at most one excess dislocation lies between nodes, and no sign runs short."""
        return _are_mild(state, self._problem.scales.pairs)

    def row(self, count: int) -> Row:
        scales, ripple = self._problem.scales, self._problem.load.ripple
        pairs, spacing = scales.pairs, scales.scaled_spacing
        wavenumbers = 2 * np.pi * np.arange(1, count // 2 + 1)
        reach = wavenumbers * scales.plane_gap
        coupling = unlike_coupling(reach)
        mean_field = -wavenumbers * (1 + coupling) / (4 * pairs)
        # P holds the pressure ρ⁺ρ⁻s² of two even sheets, which only a long wave has in full.
        softening = spacing * ((1 - coupling) / (2 * reach) - 1)
        places = np.linspace(-0.5, 0.5, count, endpoint=False)
        steepest = np.diff(pair_stresses(np.linspace(0, 1, 2001), spacing)).max() * 2000
        return Row(
            pairs,
            spacing,
            ripple.stress(places) if ripple else np.zeros(count),
            circulant(np.fft.irfft(np.append(0.0, mean_field), count)),
            circulant(np.fft.irfft(np.append(0.0, softening), count)),
            float(exact_strength(2 * spacing)) / spacing,
            # The rates of the barrier, the mean field and the pressure.
            float(pairs * steepest + (count - 1) * (np.pi + 6 * count * spacing / pairs)),
        )

    def _excess_before(self, x: Array) -> Array:
        """N ∫ρ_g dx from −1/2 to x, at the start."""
        problem = self._problem
        excess = problem.profile(1).excess(x) - problem.profile(-1).excess(x)
        return problem.scales.pairs * excess


@kernel
def _are_mild(state: Array, pairs: float) -> bool:
    nodes = state.shape[1]
    for j in range(nodes):
        excess = abs(state[0, j] - state[0, j - 1])
        if excess > 1 or (state[1, j] - excess * nodes / pairs) / 2 < _LEAST_OF_A_SIGN:
            return False
    return True


@kernel
def _fill_cells(
    state: Array,
    slip: float,
    first_excess: Array,
    pairs: float,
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
            net = (last_offset - offset.real) * count / pairs
            cells[face - 1].plus, cells[face - 1].minus = (total + net) / 2, (total - net) / 2
            cells[face - 1].slip = slip + (offset.real + first_excess[face - 1]) / pairs
        last_offset, last_excess = offset.real, excess.real
