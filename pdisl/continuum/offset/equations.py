"""The offset z and the density ρ = ρ_tot at a few even nodes, and their compiled time stepping.

    ż = Nρ (τ_m − τ_b(z, u)/S)       ρ̇ = −∂ₓ(ρ_g τ_m + ρδ − ∂ₓP(z, u)/NS)       ρ_g = −∂ₓz/N

In a stack, ż also has the terms of second order in ρ_g: τ_b gains the factor 1 − g², and Nρ_g δ is
added. Unequal counts give z an even ramp, which the state leaves out.

A state holds every z, then every ρ, layer after layer. A hop takes some tens of substeps, which is
too many for callbacks from a TS. The method is ROS2 of Verwer, Spee, Blom and Hundsdorfer (1999),
which is of second order with any Jacobian. So it needs none while a hop is under way, and otherwise
only a block for each layer, and the machine's spring, which joins them with a term of rank one.
"""

import math
from typing import NamedTuple

import numpy as np

from pdisl.continuum.offset.neighbours import Neighbours, add_neighbours
from pdisl.physics.dipole_row import resistance_and_pressure
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

_GAMMA = 1 + math.sqrt(0.5)
# A step ends after so many substeps, so that a signal is answered in time.
_MOST_SUBSTEPS = 20_000
# The steps trace the teeth of stick-slip for so many hops, and only sample the later ones.
_TRACED_HOPS = 16
# A turn of the stress counts as a peak after a change of this part of the flow stress.
_LEAST_TOOTH = 1e-4


class Row(NamedTuple):
    """What stays the same throughout a run."""

    pairs: float
    spacing: float
    # N⁺ − N⁻, and whether there are other layers or images.
    excess: float
    stacked: bool
    ripple: Array
    # The mean-field stress from z, and the pressure that a wave of ρ lacks if it is not long.
    mean_field: Array
    softening: Array
    neighbours: Neighbours
    # The flow stress of the even row.
    strength: float
    # About the rate of the fastest mode.
    stiffest: float


@kernel
def rates(row: Row, state: Array, stress: float, out: Array) -> None:
    nodes, half = row.ripple.size, state.size // 2
    layers, ramp = half // nodes, row.excess / nodes
    work = np.zeros((5, layers, nodes))
    if row.neighbours.analysis.size:
        add_neighbours(row.neighbours, state, work)
    for layer in range(layers):
        low, high = layer * nodes, (layer + 1) * nodes
        offsets, density = state[low:high], state[half + low : half + high]
        of_offsets, of_density = out[low:high], out[half + low : half + high]
        whole_stress, softening = work[0, layer], work[1, layer]
        pressure, flux, net = work[2, layer], work[3, layer], work[4, layer]
        for j in range(nodes):
            offset = offsets[j] - j * ramp
            resistance, pressure[j] = resistance_and_pressure(offset, density[j] * row.spacing)
            if row.stacked:
                net[j] = (ramp - (offsets[j + 1 - nodes] - offsets[j - 1]) / 2) * nodes / row.pairs
                resistance *= 1 - (net[j] / density[j]) ** 2
            internal = lacking = 0.0
            for i in range(nodes):
                internal += row.mean_field[j, i] * offsets[i]
                lacking += row.softening[j, i] * density[i]
            whole_stress[j] += stress + row.ripple[j] + internal
            softening[j] += lacking
            of_offsets[j] = row.pairs * density[j] * (whole_stress[j] - resistance / row.spacing)
        for j in range(nodes):
            rise = offsets[j] - offsets[j - 1] - ramp
            push = rise * (whole_stress[j] + whole_stress[j - 1]) / 2
            push += (pressure[j] - pressure[j - 1]) / row.spacing
            push += (softening[j] - softening[j - 1]) * (density[j] + density[j - 1]) / 4
            flux[j] = -push * nodes / row.pairs
        for j in range(nodes if row.stacked else 0):
            # The whole of δ, with that of the layer's own sheets, which P holds above.
            rise = softening[j + 1 - nodes] - softening[j - 1]
            rise += row.spacing * (density[j + 1 - nodes] - density[j - 1])
            of_offsets[j] -= net[j] * rise * nodes / 4
        # This vanishes, but it spares the Jacobian the zero eigenvalue of the conserved count.
        surplus = density.mean() - 2
        for j in range(nodes):
            # These weights make a diffusion of fourth order.
            near = flux[j] - flux[j + 1 - nodes]
            far = flux[j - 1] - flux[(j + 2) % nodes]
            of_density[j] = (15 * near - far) * nodes / 12 - surplus


@kernel
def advance(
    row: Row,
    state: Array,
    loads: Array,
    relief: float,
    span: float,
    substep: float,
    tolerances: tuple[float, float],
    stroke: float,
) -> tuple[float, float]:
    """Go on for `span`, or as far as a straight line traces the loop of stress and slip.

    `loads` are the stresses at four even times of the span, if z stayed as it is. They fall by
    `relief` for each unit of the mean z. Since it last turned, that has come as far as `stroke`.
    Returns the time gone by, and the next substep.
    """
    nodes, size, half = row.ripple.size, state.size, state.size // 2
    layers = half // nodes
    work = np.zeros((6, size))
    first, second, drift, trial, now = work[0], work[1], work[2], work[3], work[4]
    spring = work[5]
    blocks = np.empty((layers, 2 * nodes, 2 * nodes))
    start, time, work_done = state[:half].mean(), 0.0, 0.0
    explicit_limit = 1.5 / (row.stiffest + 2 * row.pairs * relief)
    # No substep may jump over a barrier unseen. That of sparse dipoles is narrower than S.
    largest_move = min(0.1, row.spacing / 2)
    for _ in range(_MOST_SUBSTEPS):
        # A Jacobian costs about as much as an explicit substep for each node.
        implicit = min(substep, span - time) > nodes * explicit_limit
        step = min(substep if implicit else min(substep, explicit_limit), span - time)
        load, slope = _cubic(loads, time / span)
        stress = load - relief * (state[:half].mean() - start)
        rates(row, state, stress, now)
        for i in range(size):
            first[i], drift[i] = now[i], 0.0
        if implicit:
            rates(row, state, stress + 1, drift)
            for i in range(size):
                spring[i] = (drift[i] - now[i]) * _GAMMA * step * relief
            if not _fill_matrix(row, state, stress, relief, now, _GAMMA * step, blocks, spring):
                substep = step / 6
                continue
            for i in range(size):
                drift[i] = (drift[i] - now[i]) * _GAMMA * step * slope / span
                first[i] += drift[i]
            _solve(blocks, spring, first)
        for i in range(size):
            trial[i] = state[i] + step * first[i]
        load = _cubic(loads, (time + step) / span)[0]
        rates(row, trial, load - relief * (trial[:half].mean() - start), second)
        error = 1e-6
        if implicit:
            # What the Jacobian did not foresee is a stress left unbalanced. Small as it may be
            # in z, it could carry the load past the top of the barrier with the row still held.
            unforeseen = second[:half].mean() - now[:half].mean()
            unforeseen -= (first[:half].mean() - now[:half].mean()) / _GAMMA
            allowed = max(tolerances[0] * row.strength, (row.strength - abs(stress)) / 8)
            error = max(error, abs(unforeseen) / (2 * row.pairs * allowed))
        for i in range(size):
            second[i] -= 2 * first[i] + drift[i]
        if implicit:
            _solve(blocks, spring, second)
        # Against a whole hop, the error of a small wave of z would pass unseen.
        for low in range(0, half, nodes):
            high = low + nodes
            mean_change = step * (first[low:high].mean() + second[low:high].mean()) / 2
            wave = state[low:high].max() - state[low:high].min()
            for i in range(low, high):
                change = step * (first[i] + second[i]) / 2 - mean_change
                error = max(error, abs(change) / (tolerances[0] * wave + tolerances[1]))
        for i in range(size):
            change = step * (first[i] + second[i]) / 2
            trial[i] += change
            error = max(error, abs(change) / tolerances[i // half])
            error = max(error, ((trial[i] - state[i]) / largest_move) ** 2)
        if not math.isfinite(trial.sum()):
            error = 25.0
        factor = max(0.8 / math.sqrt(error), 0.1)
        if error > 1:
            substep = step * factor
            continue
        moved = trial[:half].mean() - start
        reached = load - relief * moved
        # The steps are all that a cycle's extremes are taken from, so one ends on each peak.
        risen = stress - loads[0]
        turns = risen * (reached - stress) < 0 and abs(risen) > _LEAST_TOOTH * row.strength
        if turns and stroke < _TRACED_HOPS:
            return time, step
        work_done += (stress + reached) / 2 * (trial[:half].mean() - state[:half].mean())
        for i in range(size):
            state[i] = trial[i]
        substep = min(step * factor, 5 * substep)
        if step == span - time:
            return span, substep
        time += step
        bulge = abs(work_done - (loads[0] + reached) / 2 * moved)
        bent = bulge > 2 * tolerances[0] * max(abs(loads[0]), abs(reached))
        if abs(moved) > 0.5 + stroke / 4 or (bent and stroke < _TRACED_HOPS):
            break
    return time, substep


@kernel
def _cubic(values: Array, part: float) -> tuple[float, float]:
    """The cubic through four `values` at even parts of [0, 1], and its slope."""
    x = 3 * part
    first, second = values[1] - values[0], (values[2] - values[1]) - (values[1] - values[0])
    third = (values[3] - values[0]) - 3 * (values[2] - values[1])
    value = values[0] + x * (first + (x - 1) / 2 * (second + (x - 2) / 3 * third))
    return value, 3 * (first + (x - 0.5) * second + (x * x / 2 - x + 1 / 3) * third)


@kernel
def _fill_matrix(
    row: Row,
    state: Array,
    stress: float,
    relief: float,
    now: Array,
    step: float,
    blocks: Array,
    spring: Array,
) -> bool:
    """1 − step · Jacobian. False if the step would damp a mode that grows.

    The blocks are for a change that all layers share. `spring` comes as the column that multiplies
    the mean z, and leaves as the correction of Sherman and Morrison. One layer needs none.
    """
    layers, size, nodes = len(blocks), blocks.shape[1], row.ripple.size
    moved, changed = state.copy(), np.empty(state.size)
    inside = relief if layers == 1 else 0.0
    for j in range(size):
        for layer in range(layers):
            moved[_place(j, layer, layers, nodes)] += 1e-7
        shift = moved[_place(j, 0, layers, nodes)] - state[_place(j, 0, layers, nodes)]
        rates(row, moved, stress - (inside * shift / nodes if j < nodes else 0.0), changed)
        for layer in range(layers):
            column = _place(j, layer, layers, nodes)
            shift, moved[column] = moved[column] - state[column], state[column]
            for i in range(size):
                place = _place(i, layer, layers, nodes)
                blocks[layer, i, j] = (i == j) - step * (changed[place] - now[place]) / shift
    if not math.isfinite(blocks.sum()):
        return False
    past_the_top = 0
    for layer in range(layers):
        sign = np.linalg.slogdet(blocks[layer])[0]
        past_the_top += 0 if sign > 0 else 1 if sign < 0 else 2
    if relief == inside or past_the_top > 1:
        spring[:] = 0.0
        return past_the_top == 0
    # A stiff machine can hold one layer beyond the top of its barrier, but never two.
    _solve(blocks, np.zeros(spring.size), spring)
    stiffening = 1 + spring[: layers * nodes].mean()
    for i in range(spring.size):
        spring[i] /= stiffening
    return stiffening < 0 if past_the_top else stiffening > 0


@kernel
def _solve(blocks: Array, spring: Array, vector: Array) -> None:
    layers, size = len(blocks), blocks.shape[1]
    part = np.empty(size)
    for layer in range(layers):
        for i in range(size):
            part[i] = vector[_place(i, layer, layers, size // 2)]
        for i, value in enumerate(np.linalg.solve(blocks[layer], part)):
            vector[_place(i, layer, layers, size // 2)] = value
    mean = vector[: vector.size // 2].mean()
    for i in range(vector.size):
        vector[i] -= spring[i] * mean


@kernel
def _place(index: int, layer: int, layers: int, nodes: int) -> int:
    """Where the state holds the unknown with this `index` in its layer's block."""
    return index + nodes * (layer if index < nodes else layers - 1 + layer)
