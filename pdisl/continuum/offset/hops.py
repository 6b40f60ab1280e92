"""Follows the offset through each flip and hop, for as long as a few nodes describe the box."""

from typing import Any

import numpy as np

from pdisl.continuum.grid import Grid, as_cells
from pdisl.continuum.integrator import PREFIX
from pdisl.continuum.offset.equations import advance
from pdisl.continuum.offset.nodes import ROUNDING, Nodes
from pdisl.parallel.petsc import destroy
from pdisl.physics.problem import Problem
from pdisl.stepping.stepper import create_ts
from pdisl.support.arrays import Array

# After so many hops in one direction, their average does as well and costs less.
_MOST_HOPS = 400
# In a stack it does not, so they go on for longer, unless a machine can make them slow and dear.
_MOST_HOPS_OF_A_STACK = 4000
# One rank follows all the nodes. Taller stacks are left to the grid, which the ranks share.
MOST_LAYERS = 32
# A wave that has faded to this part of its first size is followed no more closely. At the square
# of it the box is even, and one node stands for all.
_FADED = 1e-3
# A substep's error is estimated for a solution of first order, but the one kept is of second.
_TOLERANCE_PER_RTOL = 30
# No substep can place the densities better than this.
_NOISE = 10 * ROUNDING


class Hops:
    """The context of a TS of the type `python`. Once not `active`, it stays so."""

    def __init__(
        self, grid: Grid, problem: Problem, ts: Any, tolerances: tuple[float, float], allowed: bool
    ) -> None:
        """`ts` is the grid's, which has read the options and keeps the monitors."""
        self._comm, self._grid_ts = grid.comm, ts
        self._scales = scales = problem.scales
        self._cells = as_cells(ts.getSolution().getArray())
        self.history = problem.load.history
        self._rtol, self._atol = tolerances
        self.active = self._can_start = False
        if allowed and grid.layers <= MOST_LAYERS:
            self._nodes = nodes = Nodes(grid, problem)
            self.active = self._can_start = nodes.can_start(self._cells)
            self._rows = {count: nodes.row(count) for count in (1, nodes.count) if self.active}
            self._state, self._substep, self._hops = nodes.start.copy(), 1e-6, 0.0
            self._least_spread = _FADED * _spread(nodes.start)
        brief = scales.lone_layer or self.history.follows_slip
        self._most_hops = _MOST_HOPS if brief else _MOST_HOPS_OF_A_STACK
        self._may_be_even = not problem.load.ripple and scales.positives == scales.negatives
        self.steps = 0

        self._longest_step = ts.getStepLimits()[1]
        self.ts = create_ts(grid.da.comm, PREFIX)
        self.ts.setType("python")
        self.ts.setPythonContext(self)
        self.ts.setSolution(ts.getSolution())
        self.ts.setMaxSteps(ts.getMaxSteps())
        self.ts.setMonitor(self._call_monitors)

    def step(self, ts: Any) -> None:
        """A step ends early where the slip is fast, so that the steps trace the loop."""
        time, span = ts.getTime(), min(ts.getTimeStep(), self._longest_step)
        before = self._state[0].mean()
        # One rank decides, since unlike processors could round their way to unlike steps.
        found: Any = self._advance(time, span) if self._comm.rank == 0 else None
        found = self._comm.bcast(found) if self._comm.size > 1 else found
        self._state, gone, self._substep = found
        move = float(self._state[0].mean() - before)
        self._hops = self._hops + move if move * self._hops >= 0 else move
        self.active = abs(self._hops) < self._most_hops and self._nodes.describe(self._state)
        self._nodes.show(self._state, self._cells)
        self.steps += 1
        ts.setTime(time + gone)
        ts.setTimeStep(min(2 * span if gone == span else span, self._longest_step))

    def memory(self) -> dict[str, float]:
        if not self.active:
            return {"hop_steps": self.steps}
        nodes = {f"node_{i}": value for i, value in enumerate(self._state.ravel().tolist())}
        return nodes | {"substep": self._substep, "hops": self._hops, "hop_steps": self.steps}

    def resume(self, memory: dict[str, float]) -> None:
        """A run that was on the grid, or is now told to be, goes on there."""
        self.active = self._can_start and "hops" in memory
        self.steps = int(memory.get("hop_steps", 0))
        if self.active:
            size = sum(name.startswith("node_") for name in memory)
            values = [memory[f"node_{i}"] for i in range(size)]
            self._state = np.reshape(values, (2, self._scales.layers, -1))
            self._substep, self._hops = memory["substep"], memory["hops"]

    def close(self) -> None:
        destroy(self.ts)

    def _call_monitors(self, ts: Any, number: int, time: float, state: Any) -> None:
        self._grid_ts.setTime(ts.getTime())
        self._grid_ts.setTimeStep(ts.getTimeStep())
        self._grid_ts.monitor(number, time, state)

    def _advance(self, time: float, span: float) -> Any:
        """The new state, the time that has gone by, and the next substep."""
        state, stress = self._state, self.history.stress
        if self._may_be_even and _spread(state) < _FADED * self._least_spread + ROUNDING:
            state = state.mean(axis=2, keepdims=True)
            state[1] = 2.0
        slip = float(self._nodes.slips(state).sum())
        loads = np.array([stress(time + span * part / 3, slip) for part in range(4)])
        relief = (loads[0] - stress(time, slip + 1)) * self._scales.layers / self._scales.pairs
        spread = max(float(np.ptp(state[1])), self._least_spread)
        relative, least = _TOLERANCE_PER_RTOL * max(self._rtol, 1e-10), max(self._atol, _NOISE)
        tolerances = relative + least, relative * spread + least
        row, stroke = self._rows[state.shape[2]], abs(self._hops)
        flat = state.reshape(-1)
        return state, *advance(row, flat, loads, relief, span, self._substep, tolerances, stroke)


def _spread(state: Array) -> float:
    return float(np.ptp(state, axis=2).max())
