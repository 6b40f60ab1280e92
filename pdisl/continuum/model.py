"""The continuum model:  ∂ρ±/∂t + ∂(ρ± v±)/∂x = ∂/∂x (c₀/2N · ∂ min(ρ⁺, ρ⁻)/∂x)."""

import math
from typing import Any

import numpy as np

from pdisl.arrays import Array
from pdisl.continuum.grid import FIELDS, Grid
from pdisl.continuum.integrator import Integrator
from pdisl.continuum.transport import Transport
from pdisl.errors import RunError
from pdisl.parallel.model import Model
from pdisl.physics.closure import Closure
from pdisl.physics.problem import Problem


class ContinuumModel(Model):
    def __init__(self, comm: Any, problem: Problem, cells: int, closure: Closure) -> None:
        self._grid = grid = Grid(comm, cells)
        self.owned = dict.fromkeys(FIELDS, grid.owned)
        self.sizes = dict.fromkeys(FIELDS, cells)
        self.state = grid.da.createGlobalVec()
        self._cells = self.state.getArray().reshape(-1, len(FIELDS))
        scales = problem.scales
        self._means = scales.positives / scales.pairs, scales.negatives / scales.pairs
        for sign, start in enumerate((problem.positive_start, problem.negative_start)):
            self._cells[:, sign] = self._means[sign] * start.cell_averages(cells, grid.owned)
        self._history = problem.load.history
        self._transport = Transport(grid, problem, closure)
        self._integrator = Integrator(grid, self._transport, self.state)
        self.ts = self._integrator.ts
        self.first_step = self.ts.getTimeStep()
        self._rtol, self._atol = self.ts.getTolerances()
        self._tolerances = self.state.duplicate()
        self.ts.setTolerances(rtol=0.0, atol=self._tolerances)

    def fields(self) -> dict[str, Array]:
        return dict(zip(FIELDS, self._cells.T, strict=True))

    def slip(self) -> float:
        return self._transport.slip(self.state)

    def amplitude(self, mode: int) -> float:
        grid, total = self._grid, self._cells[:, 0] + self._cells[:, 1]
        angles = 2 * np.pi * mode * grid.centres()
        cosine, sine, count = grid.total(
            total @ np.cos(angles), total @ np.sin(angles), total.sum()
        )
        # The sinc undoes the averaging over a cell.
        return float(2 * math.hypot(cosine, sine) / (count * np.sinc(mode / grid.cells)))

    def densities(self) -> Array:
        return self._cells[:, :2].flatten()

    def begin_step(self, time: float, step: float) -> float:
        plus, minus, slip = self._cells.T
        *local, check = self._integrator.freeze(time)
        found = self._grid.largest(
            *local, abs(check), plus.max(), -plus.min(), minus.max(), -minus.min(), abs(slip).max()
        )
        if not np.isfinite(found).all():
            raise RunError(f"the densities or their fluxes are not finite at t = {time:.6g}")
        speed, mobility, diffusivity, _, top_plus, low_plus, top_minus, low_minus, slipped = found
        spread = max(top_plus + low_plus, top_minus + low_minus)
        tolerances = self._tolerances.array_w
        tolerances[:] = self._atol + self._rtol * spread
        tolerances[2::3] = self._atol + self._rtol * max(slipped, 0.01)
        cells = self._grid.cells
        rate = 0.0
        if not self._integrator.stabilised:
            rate = (speed * 4 / 3 + mobility * math.pi / 2) * cells
        if self._integrator.explicit:
            rate += 4 * diffusivity * cells**2
        return 2 / rate if rate else math.inf

    def close(self) -> None:
        self._integrator.close()
        del self._cells
        self._tolerances.destroy()
        self.state.destroy()
        self._grid.close()
