"""One backward Euler step for the whole box, solved by a PETSc SNES on ranks with whole layers.

    passed / Δt = F(t + Δt, ρ − ∂ₓ passed)

The unknown is what passes each face, so the counts are kept however roughly it is found. Here the
slip of the box is the mean of the layers' slips, so that its tolerances are those of one layer.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdisl.continuum.grid import CELL, Cells, Grid, densities_of
from pdisl.continuum.slow.linear_system import LinearSystem
from pdisl.continuum.slow.passed import mean_slip, move, sizes
from pdisl.continuum.slow.residual import (
    FINEST_STRESS,
    Errors,
    draw_into_dips,
    fill_residual,
    fill_trial,
)
from pdisl.continuum.slow.slopes import DRAWING_SPEED, NET, TOTAL, Faces, fill_slopes
from pdisl.continuum.slow.yielding import Tangent
from pdisl.continuum.transport import Transport
from pdisl.parallel.options import default_options
from pdisl.parallel.petsc import PETSc, destroy
from pdisl.physics.closures.coherence import mobility_when_coherent
from pdisl.physics.closures.interface import Closure
from pdisl.physics.loads import History
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

PREFIX = "continuum_slow_"

# The part of a step's tolerance that Newton's method may leave.
_NEWTON_SHARE = 0.1
_UNDAMPED_ITERATIONS, _MOST_ITERATIONS = 6, 16
_KRYLOV_ITERATIONS, _KRYLOV_ITERATIONS_IN_A_STACK = 60, 300
# A first guess must be this much better still, or a small wave would never finish decaying.
_SETTLED = 1e-6
# A wave below this part of the tolerance is dropped. |g| has a corner at zero, around which such
# noise would make Newton's method fail in long steps.
_DEAD = 1e-3
# The spring's stiffness is a difference over this much slip.
_SLIP_NUDGE = 1e-9
_CONVERGED, _GO_ON, _DIVERGED = 2, 0, -5


class Tolerances(NamedTuple):
    """The error allowed in a step: in the densities, and in a slip of any size."""

    density: float
    least_slip: float
    relative: float

    def of_slip(self, slip: float) -> float:
        return max(self.least_slip, self.relative * abs(slip))


class Start(NamedTuple):
    """The state at the start of a step, and the coefficients that keep their values during it."""

    cells: Cells
    history: History
    time: float
    slip: float
    load: float
    flow_stress: Array
    diffusivity: Array
    share: Array
    coherent_mobility: Array


class BackwardEuler:
    def __init__(self, comm: Any, problem: Problem, cells: int, closure: Closure) -> None:
        self.grid = grid = Grid(comm, cells, problem.scales.layers)
        self._transport = Transport(grid, problem, closure)
        self._tangent = Tangent(closure, grid.faces)
        self._system = LinearSystem(grid, problem, self._transport.mean_field.steady_apart)
        self.walls = walls = self._transport.walls
        self._is_open = walls.open_around if walls else np.ones(cells + 3, bool)
        scales = problem.scales
        self._only_sign = (
            0 if scales.positives and scales.negatives else 1 if scales.positives else -1
        )
        self._may_be_even, self._even = not (problem.load.ripple or walls), False
        self._ghosted = np.empty((grid.shape[0], cells + 4), CELL)
        self._fluxes, self._by_state = np.empty((2, 2, grid.faces))
        self._trial, self._compliance, self._coherent_velocity, self._fraction = np.zeros(
            (4, grid.faces)
        )
        self.stiffness = 0.0
        self.residuals = self.iterations = self.linear_iterations = 0

        self._units = np.ones((grid.shape[0], 2 * cells + 2))
        self._nothing = np.zeros(self._units.shape)
        size = self._units.size, None
        self._unknown, residual = (PETSc.Vec().createMPI(size, comm=comm) for _ in "ab")
        matrix = PETSc.Mat().createPython((size, size), self._system, comm)
        matrix.setUp()
        self._snes = snes = PETSc.SNES().create(comm)
        self._objects = [snes, matrix, residual, self._unknown]
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(self._residual, residual)
        snes.setJacobian(self._jacobian, matrix)
        snes.setTolerances(max_it=_MOST_ITERATIONS)
        snes.setConvergenceTest(self._judge)
        snes.setLineSearchPreCheck(self._damp)
        iterations = _KRYLOV_ITERATIONS if scales.lone_layer else _KRYLOV_ITERATIONS_IN_A_STACK
        snes.getKSP().setTolerances(rtol=1e-4, max_it=iterations)
        snes.getKSP().setGMRESRestart(iterations // 2)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(self._system)
        # The residual jumps as faces lock and unlock, so its size cannot guide a line search.
        with default_options(PREFIX, {"snes_linesearch_type": "basic"}):
            snes.setFromOptions()

    def level(self, cells: Cells, tolerances: Tolerances) -> None:
        """Make the densities exactly even once their waves have died away, and keep them so."""
        if not self._may_be_even:
            return
        state = cells.view(float).reshape(*cells.shape, -1)
        self._even = bool(self.grid.largest(_spread(state))[0] <= _DEAD * tolerances.density)
        if self._even:
            _level(state)

    def start_from(
        self, cells: Cells, history: History, time: float, tolerances: Tolerances
    ) -> Start:
        grid, transport = self.grid, self._transport
        slip = grid.means_of_layers(float(cells["slip"].sum()) / grid.cells)[0]
        load = self.load(history, time, slip)
        self._tolerances = tolerances
        move(cells, self._nothing, 0, self._ghosted, 2)
        self._find_faces(load, None)
        transport.consult_closure()
        share, mobility = np.zeros(grid.shape[0]), np.zeros(grid.faces)
        if transport.coherence:
            share = transport.coherence.share
            seen = transport.seen_fraction, transport.seen_stress
            _coherent_mobilities(*seen, transport.own_decoupling, mobility)
        lagging = transport.flow_stress, transport.diffusivity.copy(), share, mobility
        return Start(cells, history, time, slip, load, *lagging)

    def load(self, history: History, time: float, slip: float) -> float:
        return history.stress(time, slip * self.grid.layers)

    def even_slip(self, slip: float) -> Array:
        """What passes the faces if all slip alike, which between walls they cannot."""
        passed = self._nothing.copy()
        passed[:, -1] = 0.0 if self.walls else slip
        return passed

    def solve(self, start: Start, step: float, guess: Array, settle: bool = True) -> Array | None:
        """What passes the faces in `step`, or None on failure."""
        self._start, self._step, self._must_settle = start, step, settle
        # Without a spring the slip can be so large that GMRES would see nothing else.
        self._units[:, -1] = 1.0 if start.history.follows_slip or self.walls else max(step, 1.0)
        snes, transport = self._snes, self._transport
        transport.flow_stress, transport.diffusivity[:] = start.flow_stress, start.diffusivity
        # A guess that has the wrong faces sliding can be worse than none.
        for attempt in (guess, 0.0) if self.grid.means_of_layers(float(guess.any()))[0] else (0.0,):
            self._last: Array | None = None
            self._unknown.array_w[:] = (attempt / self._units).ravel()
            snes.solve(None, self._unknown)
            self.iterations += snes.getIterationNumber()
            self.linear_iterations += snes.getLinearSolveIterations()
            if snes.getConvergedReason() > 0:
                return self._stopped_at_walls(self._passed(self._unknown), step)
        return None

    def moved(self, cells: Cells, passed: Array) -> Cells:
        moved = np.empty_like(cells)
        move(cells, passed, self._only_sign, moved, 0)
        return moved

    def close(self) -> None:
        destroy(*self._objects)
        self.grid.close()

    def _passed(self, unknown: Any) -> Array:
        return unknown.array_r.reshape(self._units.shape) * self._units

    def _stopped_at_walls(self, passed: Array, step: float) -> Array:
        """Newton's method leaves a trace of flux there."""
        if self.walls:
            cells = (self.walls.closed - 1) % self.grid.cells
            passed[:, 2 * cells + TOTAL] = -step * passed[:, -2:-1]
            passed[:, 2 * cells + NET] = -passed[:, -1:]
        return passed

    def _find_faces(self, load: float, share: Array | None) -> None:
        self._transport.find_faces(self._ghosted, load, share)
        noise = _DEAD * self._tolerances.density
        _drop_unresolved(self._transport.seen_fraction, noise, self._fraction)

    def _residual(self, snes: Any, unknown: Any, out: Any) -> None:
        transport, tangent, start = self._transport, self._tangent, self._start
        grid, passed, history = self.grid, self._passed(unknown), start.history
        self.residuals += 1
        move(start.cells, passed, self._only_sign, self._ghosted, 2)
        self._slipped = mean_slip(grid, passed)
        end, slip = start.time + self._step, start.slip + self._slipped
        load, self.stiffness = self.load(history, end, slip), 0.0
        if history.follows_slip:
            nudged = slip + math.copysign(_SLIP_NUDGE * max(abs(slip), 1.0), load)
            self.stiffness = (load - self.load(history, end, nudged)) / (nudged - slip)
        self._find_faces(load, start.share)
        if transport.coherence:
            np.multiply(
                start.coherent_mobility,
                transport.coherence.coherent_stress,
                out=self._coherent_velocity,
            )
        transport.fill_fluxes(self._ghosted, self._coherent_velocity, self._fluxes)
        if self.walls:
            draw_into_dips(self._ghosted, self.walls.open, self._fluxes)
        faces = self._faces()
        fill_trial(
            faces,
            self._fluxes,
            passed,
            self._step,
            transport.spacing,
            self._trial,
            self._compliance,
        )
        tangent.find(
            transport.density,
            self._fraction,
            transport.seen_stress,
            self._trial,
            self._compliance,
        )
        sums = fill_residual(
            faces,
            tangent.stress,
            tangent.flow_stress,
            self._compliance,
            self._fluxes,
            passed,
            self._step,
            transport.spacing,
            self._tolerances.density,
            out.array_w.reshape(passed.shape),
        )
        self._errors = Errors.from_sums(grid.means_of_layers(*sums), self._step, self.stiffness)

    def _faces(self) -> Faces:
        transport = self._transport
        return Faces(
            transport.means,
            transport.jumps,
            transport.stress,
            transport.mean_field.drift,
            transport.seen_stress,
            self._fraction,
            transport.flow_stress,
            transport.diffusivity,
            self._tangent.velocity,
            self._tangent.slope,
            self._by_state,
            self._start.coherent_mobility,
        )

    def _jacobian(self, snes: Any, unknown: Any, operator: Any, matrix: Any) -> None:
        """For the last residual, whose `unknown` is the same."""
        self._tangent.by_state(self._by_state)
        transport, shares = self._transport, np.atleast_2d(self._start.share)
        faces = self._faces()._replace(decoupling=self._tangent.velocity + self._coherent_velocity)
        for number, layer in enumerate(self._system.layers):
            fill_slopes(
                densities_of(self._ghosted[number]),
                faces,
                number,
                self._is_open,
                DRAWING_SPEED if self.walls else 0.0,
                transport.spacing,
                (shares[0, number], shares[-1, number]),
                transport.coherence is not None,
                layer.slopes,
            )
        self._system.factor(self._step, self.stiffness, self._units[0, -1], self._even)

    def _damp(self, unknown: Any, correction: Any) -> bool:
        """Late corrections are halved in turn, as faces could lock and unlock in a cycle."""
        iteration = self._snes.getIterationNumber()
        if halved := iteration >= _UNDAMPED_ITERATIONS and iteration % 2 == 0:
            correction.scale(0.5)
        return halved

    def _judge(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Converged if the residual promises a small correction, or the last one was small."""
        passed, tolerances = self._passed(self._unknown), self._tolerances
        of_density = _NEWTON_SHARE * tolerances.density
        # Under a stiff spring a small error of the slip is a large one of the stress.
        slip = self._slipped / (1 + self.stiffness * self._step)
        of_slip = _NEWTON_SHARE * tolerances.of_slip(slip) / (1 + self.stiffness)
        densities, slips, breach, overstress = self._errors
        if self._last is not None:
            # Rounding alone can keep the residual of a locked face large.
            change = sizes(self.grid, passed - self._last)
            densities, slips = min(densities, change[0]), min(slips, max(change[1], breach))
        elif self._must_settle:
            of_density *= _SETTLED
        self._last = passed
        yields_rightly = overstress <= _NEWTON_SHARE * max(tolerances.relative, FINEST_STRESS)
        if densities <= of_density and slips <= of_slip and yields_rightly:
            return _CONVERGED
        return _GO_ON if math.isfinite(norms[2]) else _DIVERGED


@kernel
def _spread(state: Array) -> float:
    """The furthest that a density lies from another of its sign and layer."""
    spread = 0.0
    for layer in range(len(state)):
        spread = max(spread, np.ptp(state[layer, :, 0]), np.ptp(state[layer, :, 1]))
    return spread


@kernel
def _level(state: Array) -> None:
    for layer in range(len(state)):
        for sign in range(2):
            if np.ptp(state[layer, :, sign]):
                state[layer, :, sign] = state[layer, :, sign].mean()


@kernel
def _drop_unresolved(fraction: Array, resolution: float, out: Array) -> None:
    """So small a g may be all error, yet in a long step it could carry any slip."""
    for i in range(out.size):
        out[i] = fraction[i] - max(-resolution, min(fraction[i], resolution))


@kernel
def _coherent_mobilities(fraction: Array, stress: Array, decoupling: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = mobility_when_coherent(fraction[i], stress[i], decoupling[i])
