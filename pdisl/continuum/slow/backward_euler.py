"""One backward Euler step for the whole box, solved by a PETSc SNES on one rank.

    passed / Δt = F(t + Δt, ρ − ∂ₓ passed)

The unknown is what passes each face, so the counts are kept however roughly it is found.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdisl.continuum.grid import CELL, Cells, Grid, densities_of
from pdisl.continuum.slow.linear_system import LinearSystem
from pdisl.continuum.slow.passed import move, sizes
from pdisl.continuum.slow.residual import FINEST_STRESS, fill_residual, fill_trial, overstress
from pdisl.continuum.slow.slopes import Faces, fill_slopes
from pdisl.continuum.slow.yielding import Tangent
from pdisl.continuum.transport import Transport
from pdisl.parallel.options import default_options
from pdisl.parallel.petsc import MPI, PETSc, destroy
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
    def __init__(self, problem: Problem, cells: int, closure: Closure) -> None:
        self._grid = grid = Grid(MPI.COMM_SELF, cells)
        self._transport = Transport(grid, problem, closure)
        self._tangent = Tangent(closure, grid.faces)
        self._system = LinearSystem(cells)
        scales = problem.scales
        self._only_sign = (
            0 if scales.positives and scales.negatives else 1 if scales.positives else -1
        )
        self._has_ripple, self._even = problem.load.ripple is not None, False
        self._ghosted = np.empty(cells + 4, CELL)
        self._fluxes, self._by_state = np.empty((2, 2, grid.faces))
        self._trial, self._compliance, self._coherent_velocity, self._fraction = np.zeros(
            (4, grid.faces)
        )
        self.stiffness = 0.0
        self.residuals = self.iterations = self.linear_iterations = 0

        size = 2 * cells + 2
        self._units = np.ones(size)
        self._unknown, residual = (PETSc.Vec().createSeq(size, comm=MPI.COMM_SELF) for _ in "ab")
        matrix = PETSc.Mat().createPython((size, size), self._system, MPI.COMM_SELF)
        matrix.setUp()
        self._snes = snes = PETSc.SNES().create(MPI.COMM_SELF)
        self._objects = [snes, matrix, residual, self._unknown]
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(self._residual, residual)
        snes.setJacobian(self._jacobian, matrix)
        snes.setTolerances(max_it=_MOST_ITERATIONS)
        snes.setConvergenceTest(self._judge)
        snes.setLineSearchPreCheck(self._damp)
        snes.getKSP().setTolerances(rtol=1e-4, max_it=60)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(self._system)
        # The residual jumps as faces lock and unlock, so its size cannot guide a line search.
        with default_options(PREFIX, {"snes_linesearch_type": "basic"}):
            snes.setFromOptions()

    def level(self, cells: Cells, tolerances: Tolerances) -> None:
        """Make the densities exactly even once their waves have died away, and keep them so."""
        if not self._has_ripple:
            self._even = _level(densities_of(cells), _DEAD * tolerances.density)

    def start_from(
        self, cells: Cells, history: History, time: float, tolerances: Tolerances
    ) -> Start:
        transport, slip = self._transport, float(cells["slip"].mean())
        load = history.stress(time, slip)
        self._ghosted[2:-2], self._tolerances = cells, tolerances
        self._find_faces(load, None)
        transport.consult_closure()
        share, mobility = np.zeros(1), np.zeros(self._grid.faces)
        if transport.coherence:
            share = transport.coherence.share
            seen = transport.seen_fraction, transport.seen_stress
            _coherent_mobilities(*seen, transport.own_decoupling, mobility)
        lagging = transport.flow_stress, transport.diffusivity.copy(), share, mobility
        return Start(cells, history, time, slip, load, *lagging)

    def even_slip(self, slip: float) -> Array:
        """What passes the faces if all slip alike."""
        passed = np.zeros(self._units.size)
        passed[-1] = slip
        return passed

    def solve(self, start: Start, step: float, guess: Array, settle: bool = True) -> Array | None:
        """What passes the faces in `step`, or None on failure."""
        self._start, self._step, self._must_settle = start, step, settle
        # Without a spring the slip can be so large that GMRES would see nothing else.
        self._units[-1] = 1.0 if start.history.follows_slip else max(step, 1.0)
        snes, transport = self._snes, self._transport
        transport.flow_stress, transport.diffusivity[:] = start.flow_stress, start.diffusivity
        # A guess that has the wrong faces sliding can be worse than none.
        for attempt in (guess, 0.0) if guess.any() else (0.0,):
            self._last: Array | None = None
            self._unknown.array_w[:] = attempt / self._units
            snes.solve(None, self._unknown)
            self.iterations += snes.getIterationNumber()
            self.linear_iterations += snes.getLinearSolveIterations()
            if snes.getConvergedReason() > 0:
                return self._unknown.array_r * self._units
        return None

    def moved(self, cells: Cells, passed: Array) -> Cells:
        moved = np.empty_like(cells)
        move(cells, passed, self._only_sign, moved)
        return moved

    def close(self) -> None:
        destroy(*self._objects)
        self._grid.close()

    def _find_faces(self, load: float, share: Array | None) -> None:
        ghosted = self._ghosted
        ghosted[:2], ghosted[-2:] = ghosted[-4:-2], ghosted[2:4]
        self._transport.find_faces(ghosted[None], load, share)
        noise = _DEAD * self._tolerances.density
        _drop_unresolved(self._transport.seen_fraction, noise, self._fraction)

    def _residual(self, snes: Any, unknown: Any, out: Any) -> None:
        transport, tangent, start = self._transport, self._tangent, self._start
        passed, history = unknown.array_r * self._units, start.history
        self.residuals += 1
        move(start.cells, passed, self._only_sign, self._ghosted[2:-2])
        end, slip = start.time + self._step, start.slip + passed[-1]
        load, self.stiffness = history.stress(end, slip), 0.0
        if history.follows_slip:
            nudged = slip + math.copysign(_SLIP_NUDGE * max(abs(slip), 1.0), load)
            self.stiffness = (load - history.stress(end, nudged)) / (nudged - slip)
        self._find_faces(load, start.share)
        if transport.coherence:
            np.multiply(
                start.coherent_mobility,
                transport.coherence.coherent_stress,
                out=self._coherent_velocity,
            )
        transport.fill_fluxes(self._ghosted[None], self._coherent_velocity, self._fluxes)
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
        self._overstress = overstress(faces, tangent.stress, tangent.flow_stress)
        self._errors = fill_residual(
            faces,
            tangent.stress,
            self._compliance,
            self._fluxes,
            passed,
            self._step,
            transport.spacing,
            self.stiffness,
            out.array_w,
        )

    def _faces(self) -> Faces:
        transport = self._transport
        return Faces(
            transport.means,
            transport.jumps,
            transport.stress,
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
        fill_slopes(
            densities_of(self._ghosted),
            self._faces()._replace(decoupling=self._tangent.velocity + self._coherent_velocity),
            self._transport.spacing,
            self._start.share[0],
            self._transport.coherence is not None,
            self._system.slopes,
        )
        self._system.factor(self._step, self.stiffness, self._units[-1], self._even)

    def _damp(self, unknown: Any, correction: Any) -> bool:
        """Late corrections are halved in turn, as faces could lock and unlock in a cycle."""
        iteration = self._snes.getIterationNumber()
        if halved := iteration >= _UNDAMPED_ITERATIONS and iteration % 2 == 0:
            correction.scale(0.5)
        return halved

    def _judge(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Converged if the residual promises a small correction, or the last one was small."""
        passed, tolerances = self._unknown.array_r * self._units, self._tolerances
        of_density = _NEWTON_SHARE * tolerances.density
        # Under a stiff spring a small error of the slip is a large one of the stress.
        slip = passed[-1] / (1 + self.stiffness * self._step)
        of_slip = _NEWTON_SHARE * tolerances.of_slip(slip) / (1 + self.stiffness)
        densities, slips, breach = self._errors
        if self._last is not None:
            # Rounding alone can keep the residual of a locked face large.
            change = sizes(passed - self._last)
            densities, slips = min(densities, change[0]), min(slips, max(change[1], breach))
        elif self._must_settle:
            of_density *= _SETTLED
        self._last = passed
        yields_rightly = self._overstress <= _NEWTON_SHARE * max(tolerances.relative, FINEST_STRESS)
        if densities <= of_density and slips <= of_slip and yields_rightly:
            return _CONVERGED
        return _GO_ON if math.isfinite(norms[2]) else _DIVERGED


@kernel
def _level(densities: Array, limit: float) -> bool:
    spreads = np.ptp(densities[:, 0]), np.ptp(densities[:, 1])
    if max(spreads) > limit:
        return False
    for sign in range(2):
        if spreads[sign]:
            densities[:, sign] = densities[:, sign].mean()
    return True


@kernel
def _drop_unresolved(fraction: Array, resolution: float, out: Array) -> None:
    """So small a g may be all error, yet in a long step it could carry any slip."""
    for i in range(out.size):
        out[i] = fraction[i] - max(-resolution, min(fraction[i], resolution))


@kernel
def _coherent_mobilities(fraction: Array, stress: Array, decoupling: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = mobility_when_coherent(fraction[i], stress[i], decoupling[i])
