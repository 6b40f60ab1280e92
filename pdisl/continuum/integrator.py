"""Hands the equations to a PETSc TS, in the form that the chosen type of TS needs.

F(t, u, u̇) = G(t, u)        F                       G
IMEX (arkimex, rosw)        u̇ − diffusion           the rest
explicit (rk, ssp, euler)                           everything
implicit (bdf, cn, ...)     u̇ − everything
"""

import math
from typing import Any

import numpy as np

from pdisl.continuum import tableau
from pdisl.continuum.diffusion import Diffusion, DirectStages
from pdisl.continuum.grid import Grid, rates_from_fluxes, residual_from_fluxes
from pdisl.continuum.stabiliser import Stabiliser
from pdisl.continuum.transport import Transport
from pdisl.parallel.options import all_options, default_options
from pdisl.parallel.petsc import PETSc, destroy, log_event
from pdisl.stepping.stepper import create_ts

PREFIX = "continuum_"
DEFAULT_RTOL = 1e-4

_FLUX = log_event("ContinuumFlux")

# Yield fronts make the error estimate jump from step to step. With PETSc's own 0.9 and 10, a
# quarter of the steps are rejected.
_CAUTIOUS_STEPS = {"ts_adapt_safety": "0.65", "ts_adapt_clip": "0.1,1.3"}


class Integrator:
    def __init__(
        self, grid: Grid, transport: Transport, stabiliser: Stabiliser, state: Any
    ) -> None:
        self._grid, self._transport, self._state = grid, transport, state
        self._diffusion = Diffusion(grid)
        self._fluxes, self._first_fluxes = np.empty((2, 2, grid.faces))
        self._stabiliser = stabiliser
        self._stage_solver: DirectStages | None = None
        self._start, self._step = math.nan, math.nan

        options = PETSc.Options(PREFIX)
        kind = options.getString("ts_type", "arkimex")
        default_scheme = tableau.NAME if tableau.register() else "3"
        self.explicit = kind in ("rk", "ssp", "euler")
        self._split = kind == "rosw"
        self.stabilised = direct = False
        if kind == "arkimex" and not options.getBool("ts_arkimex_fully_implicit", False):
            self._split, direct = True, not _solver_is_chosen()
            self.stabilised = options.getString("ts_arkimex_type", default_scheme) == tableau.NAME

        self.ts = ts = create_ts(grid.da.comm, PREFIX)
        self._objects = [ts]
        ts.setDM(grid.da)
        ts.setType(kind)
        if kind == "arkimex":
            ts.setARKIMEXType(default_scheme)
        if self.explicit or self._split:
            ts.setRHSFunction(self._right_side, self._keep(state.duplicate()))
        if not self.explicit:
            ts.setIFunction(self._left_side, self._keep(state.duplicate()))
            self._use_stage_solver() if direct else self._use_newton()
        ts.setSolution(state)
        ts.setTimeStep(1e-3)
        ts.setTolerances(rtol=DEFAULT_RTOL, atol=1e-11)
        with default_options(PREFIX, _CAUTIOUS_STEPS):
            ts.setFromOptions()

    @property
    def solver(self) -> str:
        return "none" if self.explicit else "direct" if self._stage_solver else "assembled"

    def freeze(self, time: float) -> float:
        """Fix the implicit part for a step from the present state.

        Returns the sum of this rank's fluxes, which is finite only if they all are.
        """
        transport, state = self._transport, self._state
        transport.evaluate(time, state, self._grid.with_ghosts(state.array_r), self._first_fluxes)
        transport.response(self._stabiliser.response)
        np.maximum(transport.diffusivity, 0.0, out=self._diffusion.diffusivity)
        self._start, self._step = time, math.nan
        if self._stage_solver:
            self._stage_solver.forget()
        if self.explicit:
            self.ts.restartStep()  # A stage kept from the last step is not in a checkpoint.
        return float(self._first_fluxes.sum())

    def slip_rate(self) -> float:
        """At the start of the step."""
        plus, minus = self._grid.by_layer(self._first_fluxes)[..., 1:]
        return float(self._grid.total(np.sum(plus - minus))[0]) / self._grid.cells

    def close(self) -> None:
        destroy(*self._objects)

    def _keep(self, item: Any) -> Any:
        self._objects.append(item)
        return item

    def _use_stage_solver(self) -> None:
        self._stage_solver = DirectStages(self._grid, self._diffusion)
        sizes = self._state.getSizes()
        matrix = self._keep(PETSc.Mat().createPython((sizes, sizes), object(), self._grid.da.comm))
        matrix.setUp()
        self.ts.setIJacobian(self._jacobian, matrix)
        snes = self.ts.getSNES()
        snes.setType("ksponly")
        snes.getKSP().setType("preonly")
        preconditioner = snes.getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(self._stage_solver)

    def _use_newton(self) -> None:
        self.ts.setIJacobian(self._jacobian, self._keep(self._diffusion.create_matrix()))
        # What a Krylov method leaves unsolved is lost from the counts.
        self.ts.getSNES().getKSP().setTolerances(rtol=1e-12)

    def _fit_stabiliser(self) -> None:
        """The stabilisers depend on the step, which the TS shortens after a rejection."""
        if self.stabilised and (step := self.ts.getTimeStep()) != self._step:
            self._step = step
            _FLUX.begin()
            diffusion = self._diffusion
            self._stabiliser.stabilise(step, diffusion.stabiliser, diffusion.net_stabiliser)
            if walls := self._transport.walls:
                diffusion.coefficients *= walls.open
            _FLUX.end()

    def _right_side(self, ts: Any, time: float, state: Any, out: Any) -> None:
        self._fit_stabiliser()
        if self.stabilised and time == self._start + self._step:
            out.zeroEntries()  # The last stage, to which the scheme gives no weight.
            return
        ghosted = self._grid.with_ghosts(state.array_r)
        if self.stabilised and time == self._start:
            self._fluxes[:] = self._first_fluxes
        else:
            self._transport.evaluate(time, state, ghosted, self._fluxes)
        if self._split:
            self._diffusion.add_flux(ghosted, -1.0, self._fluxes)
        _FLUX.begin()
        rates_from_fluxes(self._fluxes, self._grid.cells, self._grid.cells_in(out.array_w))
        _FLUX.end()

    def _left_side(self, ts: Any, time: float, state: Any, rate: Any, out: Any) -> None:
        self._fit_stabiliser()
        if self.stabilised and time == self._start:
            out.zeroEntries()  # Nor does it give any to the first stage of the implicit half.
            return
        self._guess = self._grid.with_ghosts(state.array_r)
        if self._split:
            self._fluxes.fill(0.0)
            self._diffusion.add_flux(self._guess, 1.0, self._fluxes)
        else:
            self._transport.evaluate(time, state, self._guess, self._fluxes)
        _FLUX.begin()
        rates, residual = self._grid.cells_in(rate.array_r), self._grid.cells_in(out.array_w)
        residual_from_fluxes(self._fluxes, self._grid.cells, rates, residual)
        _FLUX.end()

    def _jacobian(
        self, ts: Any, time: float, state: Any, rate: Any, shift: float, operator: Any, matrix: Any
    ) -> None:
        if self._stage_solver:
            self._stage_solver.prepare(self._guess, shift)
            return
        self._diffusion.assemble(self._grid.with_ghosts(state.array_r), shift, matrix)
        if operator != matrix:
            operator.assemble()


def scheme_is_chosen() -> bool:
    """Whether an option picks the TS's method, which must then take every step."""
    names = ("ts_type", "ts_arkimex_type", "ts_arkimex_fully_implicit", "ts_adapt_type")
    return any(PETSc.Options(PREFIX).hasName(name) for name in names)


def _solver_is_chosen() -> bool:
    """Whether an option asks for PETSc's own solvers, rather than only to watch ours."""
    solvers = tuple(PREFIX + part for part in ("ksp_", "pc_", "snes_"))
    watching = ("monitor", "view", "converged_reason")
    return any(
        name.startswith(solvers) and not any(word in name for word in watching)
        for name in all_options()
    )
