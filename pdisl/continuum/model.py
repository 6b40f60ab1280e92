"""The continuum model:  ∂ρ±/∂t + ∂(ρ± v±)/∂x = ∂/∂x (c₀/2N · ∂ min(ρ⁺, ρ⁻)/∂x)."""

import atexit
import math
from typing import Any

import numpy as np

from pdisl.continuum.grid import FIELDS, Cells, Grid, as_cells, densities_of
from pdisl.continuum.integrator import DEFAULT_RTOL, Integrator, scheme_is_chosen
from pdisl.continuum.offset import Offset
from pdisl.continuum.refill import Refill
from pdisl.continuum.slow import MOST_CELLS_FOR_SLOW_STEPS
from pdisl.continuum.slow.backward_euler import Tolerances
from pdisl.continuum.slow.steps import SlowSteps
from pdisl.continuum.stabiliser import Stabiliser
from pdisl.continuum.switch import ContinuumSwitch
from pdisl.continuum.transport import Transport
from pdisl.parallel.fft import divides_well, nearest_good_sizes
from pdisl.physics.closures.interface import Closure
from pdisl.physics.closures.subcell import is_subcell
from pdisl.physics.mean_field import stiffest_coupling
from pdisl.physics.problem import Problem
from pdisl.stepping.model import Model, Step
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.errors import RunError

# A sign counts as leaving a region empty where it falls below this part of its peak.
_EMPTY = 0.01
# A perturbation that has faded to this part of its first size need not be followed more closely.
_FADED, _FADED_WHEN_SLOW = 1e-3, 0.1
# A slow step cannot place the densities better than this.
_SLOW_NOISE = 1e-9
# The fewest slow steps in a cycle of the load, and the fewest of any kind that trace the offset.
_STEPS_A_CYCLE, _STEPS_A_CYCLE_OF_OFFSET = 24, 64
# An IMEX step times the cells and the density. Beyond this, a stage's matrix rounds to singular.
_LONGEST_STAGE = 1e6
# The most that other layers may add to a wave's rate of decay, times the step.
_COUPLED_STIFFNESS = 1.5
# With walls, the last step before a snapshot times the cells and the peak density.
_LAST_STIFFNESS = 4.0
# How far, relatively, one step may carry the load past the flow stress.
_OVERSHOOT = 0.01
# The error of the slip is taken relative to the slip so far, or to this.
_SMALL_SLIP = 0.01


class ContinuumModel(Model):
    def __init__(
        self, comm: Any, problem: Problem, cells: int, closure: Closure, stepping: str = "auto"
    ) -> None:
        scales = problem.scales
        self._grid = grid = Grid(comm, cells, scales.layers)
        self.owned = dict.fromkeys(FIELDS, grid.stretch)
        self.state = grid.da.createGlobalVec()
        self._cells = as_cells(self.state.getArray())
        self._transport = Transport(grid, problem, closure)
        self._walls = walls = self._transport.walls
        for layer, own in zip(grid.own_layers, grid.by_layer(self._cells), strict=True):
            for sign, name in ((1, "plus"), (-1, "minus")):
                start = problem.profile(sign, layer)
                averages = (
                    walls.cell_averages(start) if walls else start.cell_averages(cells, grid.owned)
                )
                own[name] = scales.count(sign) / scales.pairs * averages
        self._refill = Refill(grid, walls.grains, self.state) if walls else None
        self._step_put_off = 0.0
        first = grid.largest(*_extremes(self._cells))
        self._first_spread = (first[:2] + first[2:4]).max()
        self._has_dipoles = bool(scales.positives and scales.negatives)
        self._whole_history = self._history = problem.load.history
        self._pairs = scales.pairs
        self._coupling = stiffest_coupling(scales)
        self._ill_posed = False
        self._largest_slip = _SMALL_SLIP
        self._waves: dict[int, Array] = {}

        self._stabiliser = Stabiliser(grid, self._has_dipoles)
        self._integrator = Integrator(grid, self._transport, self._stabiliser, self.state)
        self.ts = self._integrator.ts
        self.first_step = self.ts.getTimeStep()
        self._rtol, self._atol = self.ts.getTolerances()
        # How much shorter than by default a step of a third-order scheme is asked to be.
        self._strictness = (DEFAULT_RTOL / max(self._rtol, 1e-10)) ** (1 / 3)
        self._tolerances = self.state.duplicate()
        self.ts.setTolerances(rtol=0.0, atol=self._tolerances)
        self._switch = ContinuumSwitch()
        self._stepping = "imex" if stepping == "auto" and scheme_is_chosen() else stepping
        self._slow = None
        if self._stepping != "imex" and cells * scales.layers <= MOST_CELLS_FOR_SLOW_STEPS:
            book = self._switch.book_slow_step
            self._slow = SlowSteps(self.ts, grid, self.state, problem, closure, book)
        self._offset = None
        if self._has_dipoles and is_subcell(closure):
            may_hop = self._stepping == "auto" and not walls
            self._offset = Offset(grid, problem, self.ts, (self._rtol, self._atol), may_hop)
            self.set_epoch(0.0)
        # Left to PETSc, the Python preconditioner would be destroyed after Python has gone.
        atexit.register(self.close)

    def fields(self) -> dict[str, Array]:
        fields = {name: self._cells[part] for name, part in FIELDS.items()}
        return fields | {"local_slip": self._offset.local_slip} if self._offset else fields

    def slip(self) -> float:
        slip = self._transport.slip(self.state) + (self._offset.slip if self._offset else 0.0)
        if not math.isfinite(slip):
            raise RunError("the slip is no longer finite; check the load and the closure")
        return slip

    def amplitude(self, mode: int) -> float:
        grid = self._grid
        if mode not in self._waves:
            angles = 2 * np.pi * mode * grid.centres()
            self._waves = {mode: np.stack([np.cos(angles), np.sin(angles), np.ones_like(angles)])}
        total = grid.by_layer(self._cells["plus"] + self._cells["minus"]).sum(axis=0)
        cosine, sine, count = grid.total(*(self._waves[mode] @ total))
        # The sinc undoes the averaging over a cell.
        return float(2 * math.hypot(cosine, sine) / (count * np.sinc(mode / grid.cells)))

    def densities(self) -> Array:
        return densities_of(self._cells).flatten()

    def readings(self, time: float) -> dict[str, Array]:
        if not self._walls:
            return {}
        forces = self._transport.wall_forces(self._walls, time, self.state)
        return {"wall_force": self._pairs * forces}

    def set_epoch(self, epoch: float) -> None:
        history = self._whole_history.since(epoch)
        if self._offset:
            history = self._offset.under(history)
        self._history = self._transport.history = history

    def begin_step(self, time: float, step: float, room: float) -> float:
        """Choose among hops on a few nodes, and slow or IMEX steps on the grid."""
        longest, self._step_put_off = math.inf, 0.0
        if offset := self._offset:
            offset.begin_step(time)
            longest = self._part_of_cycle(_STEPS_A_CYCLE_OF_OFFSET)
        if offset and offset.hops.active:
            self.ts = offset.hops.ts
            return longest
        if self._slow:
            if self._stepping == "auto":
                longest = min(longest, self._switch.decide(min(step, longest), room))
            if self._stepping == "implicit" or self._switch.implicit:
                self.ts = self._slow
                return min(longest, self._begin_slow_step(self._slow))
        self.ts = self._integrator.ts
        longest = min(longest, self._begin_fast_step(time, min(step, longest)))
        if self._walls and room < 2 * min(step, longest) and self._tips_would_lag(room):
            longest, self._step_put_off = min(longest, room / 2), step
        return longest

    def step(self, time: float, size: float, number: int) -> Step:
        step = super().step(time, size, number)
        if self._refill:
            self._refill.apply()
        if self._step_put_off and not step.rejected:
            return step._replace(proposed=max(step.proposed, self._step_put_off))
        return step

    def _tips_would_lag(self, step: float) -> bool:
        """In a long step the stabiliser holds back the short waves at the tip of a pile-up.

        Steps that halve towards each snapshot let them catch up, octave by octave.
        """
        stiffness = step * self._peak * self._grid.cells
        return self._integrator.stabilised and stiffness > _LAST_STIFFNESS

    def _parts_with_memory(self) -> list[Any]:
        return [part for part in (self._switch, self._slow, self._offset) if part]

    def _part_of_cycle(self, steps: int) -> float:
        return (self._history.cycle_time() or math.inf) / (steps * self._strictness)

    def _begin_slow_step(self, slow: SlowSteps) -> float:
        found = self._grid.largest(*_extremes(self._cells))
        spread = max(*(found[:2] + found[2:4]), _FADED_WHEN_SLOW * self._first_spread)
        self._largest_slip = max(self._largest_slip, float(found[4]))
        density = max(self._atol + self._rtol * spread, _SLOW_NOISE)
        slip = self._atol + self._rtol * self._largest_slip
        slow.prepare(self._history, Tolerances(density, slip, self._rtol))
        return self._part_of_cycle(_STEPS_A_CYCLE)

    def _begin_fast_step(self, time: float, step: float) -> float:
        flux_sum = self._integrator.freeze(time)
        extremes = _extremes(self._cells)
        found = self._grid.largest(*extremes, self._transport.diffusivity.max(), abs(flux_sum))
        if not np.isfinite(found).all():
            raise RunError(
                "the densities or their fluxes are not finite; check the load and the closure"
            )
        peaks, troughs, (slip, _, diffusivity, _) = found[:2], -found[2:4], found[4:]
        self._stabiliser.survey()
        self._peak = peaks.max()
        # Relative to the density itself, a small perturbation would pass unresolved.
        _fill_tolerances(
            as_cells(self._tolerances.array_w),
            self._atol + self._rtol * max(*(peaks - troughs), _FADED * self._first_spread),
            self._atol + self._rtol * max(slip, _SMALL_SLIP),
        )
        if self._has_dipoles and diffusivity <= 0 and not self._ill_posed:
            self._ill_posed = bool(self._grid.largest(float(self._transport.in_unstable_band())))
        rate = max(self._limiting_rate(diffusivity, peaks, troughs), self._loading_rate(time, step))
        return 1 / rate if rate > 0 else math.inf

    def memory(self) -> dict[str, float]:
        own = {"ill_posed": float(self._ill_posed), "largest_slip": self._largest_slip}
        for part in self._parts_with_memory():
            own |= part.memory()
        return own

    def resume(self, memory: dict[str, float]) -> None:
        self._ill_posed = bool(memory.get("ill_posed"))
        self._largest_slip = memory.get("largest_slip", _SMALL_SLIP)
        for part in self._parts_with_memory():
            part.resume(memory)

    def details(self) -> dict[str, Any]:
        cells, ranks, notes = self._grid.cells, self._grid.row_workers or 1, []
        if not divides_well(cells, ranks):
            below, above = nearest_good_sizes(cells, ranks)
            notes.append(
                f"{cells} cells have too few factors to share the FFT among {ranks} ranks, "
                f"which costs time and memory; {below} or {above} cells would do"
            )
        if self._walls and self._has_dipoles and self._walls.thickness * cells < 1:
            notes.append(
                "the walls are thinner than a cell: where opposite signs press on the two sides of "
                "one, the slip grows with the number of cells. Give walls.thickness a few cells"
            )
        if self._ill_posed:
            notes.append(
                "with c0 = 0 the equations are ill-posed inside the unstable band, which this "
                "run reaches: the peak density will keep growing with the number of cells"
            )
        return {
            "cells": cells,
            "stepping": self._stepping,
            "implicit_steps": int(self._switch.implicit_steps),
            "follows_hops": bool(self._offset and self._offset.hops.active),
            "hop_steps": self._offset.hops.steps if self._offset else 0,
            "stage_solver": self._integrator.solver,
            "rtol": self._rtol,
            "atol": self._atol,
            "notes": notes,
        }

    def close(self) -> None:
        atexit.unregister(self.close)
        if self._offset:
            self._offset.hops.close()
        if self._slow:
            self._slow.close()
        self._integrator.close()
        self._tolerances.destroy()
        self.state.destroy()
        self._grid.close()

    def _limiting_rate(self, diffusivity: float, peaks: Array, troughs: Array) -> float:
        """One over the longest step that may be taken, whatever the error estimate says."""
        stabiliser, integrator = self._stabiliser, self._integrator
        if integrator.stabilised:
            # The estimate cannot see a stabiliser so strong that it slows even the longest wave.
            rate = 2 * stabiliser.mobility * self._strictness
            if not self._walls and (troughs < _EMPTY * peaks).any():
                # Beside an empty region, a stabiliser would leave negative densities.
                rate = max(rate, stabiliser.explicit_rate(peaks.sum() / 3) / 1.5)
        else:
            rate = stabiliser.explicit_rate() / 2
            if integrator.explicit:
                rate += 2 * diffusivity * self._grid.cells**2
        # No stabiliser reaches the long waves, which other layers stiffen.
        rate += self._coupling * stabiliser.mobility / _COUPLED_STIFFNESS
        return max(rate, float(peaks.sum()) * self._grid.cells / _LONGEST_STAGE)

    def _loading_rate(self, time: float, step: float) -> float:
        """The same limit, as far as it comes from the load."""
        stress, slip, slip_rate = self._history.stress, 0.0, 0.0
        if self._history.follows_slip:
            slip, slip_rate = self.slip(), self._integrator.slip_rate()
        now = stress(time, slip)
        rate = abs(stress(time, slip + 1) - now) * self._stabiliser.mobility * self._grid.layers
        span = min(step, self._history.next_corner(time) - time)
        if change := abs(stress(time + span, slip + slip_rate * span) - now):
            # No explicit stage lies in the last third of a step, so yielding there goes unseen.
            allowed = self._stabiliser.load_to_yield(_OVERSHOOT / self._strictness)
            rate = max(rate, change / (span * allowed))
        return rate


@kernel
def _extremes(cells: Cells) -> tuple[float, float, float, float, float, float]:
    """The largest of ρ⁺, ρ⁻, −ρ⁺, −ρ⁻ and |slip|, and a sum in which a NaN would show."""
    top_plus = low_plus = cells[0].plus
    top_minus = low_minus = cells[0].minus
    slip = check = 0.0
    for i in range(cells.size):
        top_plus, low_plus = max(top_plus, cells[i].plus), min(low_plus, cells[i].plus)
        top_minus, low_minus = max(top_minus, cells[i].minus), min(low_minus, cells[i].minus)
        slip = max(slip, abs(cells[i].slip))
        check += cells[i].plus + cells[i].minus + cells[i].slip
    return top_plus, top_minus, -low_plus, -low_minus, slip, abs(check)


@kernel
def _fill_tolerances(tolerances: Cells, of_density: float, of_slip: float) -> None:
    for i in range(tolerances.size):
        tolerances[i].plus = tolerances[i].minus = of_density
        tolerances[i].slip = of_slip
