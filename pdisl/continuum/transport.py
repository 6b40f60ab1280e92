"""The whole flux of each sign through the faces:  F± = ρ± v± − D ∂ₓ min(ρ⁺, ρ⁻)."""

from typing import Any

import numpy as np

from pdisl.continuum.coherence import Coherence
from pdisl.continuum.grid import Cells, Grid, as_cells, of_layer
from pdisl.continuum.mean_field import MeanField
from pdisl.continuum.response import Response
from pdisl.continuum.walls import WallFaces
from pdisl.parallel.petsc import log_event
from pdisl.physics.closures.interface import Closure
from pdisl.physics.kinematics import gnd_fraction, sign_velocities
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

_CLOSURE, _FLUX = map(log_event, ("Closure", "ContinuumFlux"))

# The slope of v_dc is a secant over this part of the stress, as the tangent may be infinite.
_SECANT = 1e-5


class Transport:
    """Evaluates the fluxes, and keeps what the last evaluation found at the faces.

    Stresses are held as the closure takes them, multiplied by S.
    """

    def __init__(self, grid: Grid, problem: Problem, closure: Closure) -> None:
        self._grid, self._closure = grid, closure
        scales, load = problem.scales, problem.load
        self.spacing = scales.scaled_spacing
        self.history = load.history
        self._ripple = None
        if load.ripple:
            ripple = self.spacing * load.ripple.stress(grid.face_positions())
            self._ripple = np.tile(ripple, len(grid.own_layers))
        # With one sign there are no dipoles to diffuse, whatever rounding does to the minimum.
        self._per_c0 = 1 / (2 * scales.pairs) if scales.positives and scales.negatives else 0.0
        walls = problem.microstructure.walls
        self.walls = WallFaces(grid, walls) if walls else None
        self._net_density = np.empty(grid.shape)
        self._total_density = np.empty((0, 0) if scales.lone_layer else grid.shape)
        self.means, self.jumps = np.empty((2, 2, grid.faces))
        self.density, self.fraction, self.stress = np.empty((3, grid.faces))
        self.diffusivity = np.empty(grid.faces)
        # The GND fraction and the stress as the closure is shown them.
        self.seen_fraction, self.seen_stress = self.fraction, self.stress
        self.coherence = None
        if closure.coherent_sliding and self._per_c0:
            self.coherence = Coherence(grid, scales)
            self.seen_fraction = self.coherence.fraction
            self.seen_stress = self.coherence.stress
        self.mean_field = MeanField(grid, scales, steady_apart=self.coherence is not None)

    def slip(self, state: Any) -> float:
        return float(self._grid.total(as_cells(state.array_r)["slip"].sum())[0]) / self._grid.cells

    def evaluate(self, time: float, state: Any, ghosted: Cells, fluxes: Array) -> None:
        slip = self.slip(state) if self.history.follows_slip else 0.0
        self.find_faces(ghosted, self.history.stress(time, slip))
        self.fill_fluxes(ghosted, self.consult_closure(), fluxes)

    def find_faces(self, ghosted: Cells, load: float, share: Array | None = None) -> None:
        """The densities and stresses at the faces. `share` overrules the coherent share."""
        _FLUX.begin()
        _reconstruct(ghosted, self.means, self.jumps, self._net_density, self._total_density)
        if walls := self.walls:
            _reconstruct_at_walls(
                ghosted, walls.closed, walls.beside, walls.stencils, self.means, self.jumps
            )
        _local_state(self.means, self.spacing, self.density, self.fraction)
        _FLUX.end()
        self._find_stress(load, share)

    def consult_closure(self) -> Array:
        """Set the flow stress and the diffusivity, and return v_dc."""
        _CLOSURE.begin()
        closure, local_state = self._closure, (self.density, self.seen_fraction)
        self.flow_stress = self._on_faces(closure.flow_stress(*local_state))
        self.own_decoupling = self._decoupling_at(self.seen_stress)
        self.diffusivity[:] = self._per_c0 * closure.diffusivity(*local_state, self.seen_stress)
        if self.walls:
            self.diffusivity *= self.walls.open
        decoupling = self.own_decoupling
        if self.coherence:
            decoupling = self.coherence.with_coherent_share(decoupling)
        _CLOSURE.end()
        return decoupling

    def fill_fluxes(self, ghosted: Cells, decoupling: Array, fluxes: Array) -> None:
        _FLUX.begin()
        _face_fluxes(
            ghosted,
            self.means,
            self.jumps,
            self.fraction,
            self.stress,
            self.mean_field.drift,
            self.flow_stress,
            decoupling,
            self.diffusivity,
            1 / self.spacing,
            self._grid.cells,
            fluxes,
        )
        _FLUX.end()

    def response(self, out: Response) -> None:
        """For the state last evaluated."""
        _CLOSURE.begin()
        raised = _raised_stress(self.seen_stress, self.flow_stress)
        _response(
            self.density,
            self.fraction,
            self.seen_stress,
            self.mean_field.drift,
            self.flow_stress,
            self.own_decoupling,
            raised,
            self._decoupling_at(raised),
            1 / self.spacing,
            out,
        )
        if self.coherence:
            self.coherence.adjust_response(out, self._closure, self.density, self.own_decoupling)
        _CLOSURE.end()

    def wall_forces(self, walls: WallFaces, time: float, state: Any) -> Array:
        """Over N."""
        grid, cells = self._grid, self._grid.cells_in(state.array_r)
        self.evaluate(time, state, grid.with_ghosts(state.array_r), np.empty((2, grid.faces)))
        stresses = self.stress / self.spacing, self.mean_field.drift / self.spacing
        at_faces = grid.by_layer(np.array([*stresses, self.diffusivity]))[..., 1:]
        return walls.forces(np.array([cells["plus"], cells["minus"]]), at_faces)

    def in_unstable_band(self) -> bool:
        """Whether sliding dipoles somewhere on this rank carry less slip as they get denser."""
        denser = self.density * (1 + _SECANT)
        flow_stress = self._on_faces(self._closure.flow_stress(denser, self.seen_fraction))
        slower = self._closure.decoupling_velocity(
            denser, self.seen_fraction, self.seen_stress, flow_stress
        )
        falling = denser * np.abs(slower) < self.density * np.abs(self.own_decoupling)
        return bool(np.any(falling & (np.abs(self.fraction) < 0.1)))

    def _find_stress(self, load: float, share: Array | None) -> None:
        """τ_m = τ_e + ½ H[ρ_g] + the stress of other layers."""
        field, stress = self.mean_field, self.stress
        field.find(self._net_density, self._total_density)
        applied: Array | float = self.spacing * load
        if self._ripple is not None:
            applied = applied + self._ripple
        if field.steady_apart:
            # Stick-slip does not move ρ_tot, so dipoles feel its stress as they do the load.
            applied = applied + field.steady
        others = field.others if field.coupled else None
        if self.coherence:
            state = self._net_density, self.means, self.jumps
            self.coherence.split(*state, field.own, others, applied, share)
        np.add(field.own, applied, out=stress)
        if others is not None:
            stress += others

    def _decoupling_at(self, stress: Array) -> Array:
        return self._on_faces(
            self._closure.decoupling_velocity(
                self.density, self.seen_fraction, stress, self.flow_stress
            )
        )

    def _on_faces(self, values: Array) -> Array:
        """The kernels check no bounds, and a user's closure may return a number or a list."""
        if np.shape(values) != self.stress.shape:
            values = np.full(self.stress.shape, values)
        return np.ascontiguousarray(values, dtype=float)


@kernel
def face_value(behind: float, own: float, ahead: float) -> float:
    """Third order, but bounded so that a cell cannot give away much more than it holds."""
    return max(0.0, min((5 * own + 2 * ahead - behind) * (1 / 6), 2 * own))


@kernel
def _mean_and_jump(
    far_left: float, left: float, right: float, far_right: float
) -> tuple[float, float]:
    """The mean of the values on the two sides of a face, and half their difference."""
    from_left, from_right = face_value(far_left, left, right), face_value(far_right, right, left)
    return 0.5 * (from_left + from_right), 0.5 * (from_right - from_left)


@kernel
def _reconstruct(
    ghosted: Cells, means: Array, jumps: Array, net_density: Array, total_density: Array
) -> None:
    faces = ghosted.shape[1] - 3
    for layer in range(len(ghosted)):
        row, net = ghosted[layer], net_density[layer]
        mean, jump = of_layer(means[0], layer, faces), of_layer(jumps[0], layer, faces)
        for i in range(faces):
            mean[i], jump[i] = _mean_and_jump(
                row[i].plus, row[i + 1].plus, row[i + 2].plus, row[i + 3].plus
            )
        mean, jump = of_layer(means[1], layer, faces), of_layer(jumps[1], layer, faces)
        for i in range(faces):
            mean[i], jump[i] = _mean_and_jump(
                row[i].minus, row[i + 1].minus, row[i + 2].minus, row[i + 3].minus
            )
        for i in range(net.size):
            net[i] = row[i + 2].plus - row[i + 2].minus
        if len(total_density):
            total = total_density[layer]
            for i in range(total.size):
                total[i] = row[i + 2].plus + row[i + 2].minus


@kernel
def _reconstruct_at_walls(
    ghosted: Cells, closed: Any, beside: Any, stencils: Any, means: Array, jumps: Array
) -> None:
    """A closed face has nothing to carry, and no other face sees through it."""
    for layer in range(len(ghosted)):
        row, first = ghosted[layer], layer * (ghosted.shape[1] - 3)
        for face in closed:
            for sign in range(2):
                means[sign, first + face] = jumps[sign, first + face] = 0.0
        for n in range(beside.size):
            i, near = first + beside[n], stencils[n]
            a, b, c, d = row[near[0]], row[near[1]], row[near[2]], row[near[3]]
            means[0, i], jumps[0, i] = _mean_and_jump(a.plus, b.plus, c.plus, d.plus)
            means[1, i], jumps[1, i] = _mean_and_jump(a.minus, b.minus, c.minus, d.minus)


@kernel
def _local_state(means: Array, spacing: float, density: Array, fraction: Array) -> None:
    for i in range(density.size):
        density[i] = (means[0, i] + means[1, i]) * spacing
        fraction[i] = gnd_fraction(means[0, i], means[1, i])


@kernel
def signal_speed(stress: float, drift: float, flow_stress: float) -> float:
    return abs(stress) + abs(drift) + 2 * flow_stress


@kernel
def _face_fluxes(
    ghosted: Cells,
    means: Array,
    jumps: Array,
    fraction: Array,
    stress: Array,
    drift: Array,
    flow_stress: Array,
    decoupling: Array,
    diffusivity: Array,
    per_spacing: float,
    cells: int,
    fluxes: Array,
) -> None:
    """A local Lax-Friedrichs flux, with the velocities of the mean state."""
    for i in range(stress.size):
        plus, minus = sign_velocities(fraction[i], stress[i], decoupling[i])
        speed = signal_speed(stress[i], drift[i], flow_stress[i])
        fluxes[0, i] = (means[0, i] * (plus + drift[i]) - speed * jumps[0, i]) * per_spacing
        fluxes[1, i] = (means[1, i] * (minus + drift[i]) - speed * jumps[1, i]) * per_spacing
    faces = ghosted.shape[1] - 3
    for layer in range(len(ghosted)):
        row, own = ghosted[layer], of_layer(diffusivity, layer, faces)
        of_plus, of_minus = of_layer(fluxes[0], layer, faces), of_layer(fluxes[1], layer, faces)
        for i in range(faces):
            diffusion = own[i] * cells * dipole_rise(row, i)
            of_plus[i] -= diffusion
            of_minus[i] -= diffusion


@kernel
def dipole_rise(ghosted: Cells, face: int) -> float:
    """The rise of ρ_d = min(ρ⁺, ρ⁻) across a face of one layer."""
    left = min(ghosted[face + 1].plus, ghosted[face + 1].minus)
    return min(ghosted[face + 2].plus, ghosted[face + 2].minus) - left


@kernel
def _raised_stress(stress: Array, flow_stress: Array) -> Array:
    raised = np.empty(stress.size)
    for i in range(stress.size):
        raised[i] = abs(stress[i]) * (1 + _SECANT) + _SECANT * flow_stress[i] + 1e-100
    return raised


@kernel
def _response(
    density: Array,
    fraction: Array,
    stress: Array,
    drift: Array,
    flow_stress: Array,
    decoupling: Array,
    raised_stress: Array,
    raised_decoupling: Array,
    per_spacing: float,
    out: Response,
) -> None:
    for i in range(stress.size):
        out.signal_speed[i] = signal_speed(stress[i], drift[i], flow_stress[i]) * per_spacing
        out.drift[i] = abs(drift[i]) * per_spacing
        out.stress[i] = abs(stress[i]) * per_spacing
        out.density[i] = density[i] * per_spacing
        out.g_squared[i] = fraction[i] ** 2
        out.flow_stress[i] = flow_stress[i] * per_spacing
    for i in range(stress.size):
        rise = raised_decoupling[i] - abs(decoupling[i])
        out.slope[i] = abs(rise) / (raised_stress[i] - abs(stress[i]))
