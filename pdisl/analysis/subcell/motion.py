"""How a subcell moves under a constant load: whether it locks, and its mean velocities."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pdisl.analysis.subcell.cell import Subcell
from pdisl.arrays import Array
from pdisl.errors import InputError, RunError
from pdisl.physics.kinematics import migration_velocity, sign_velocities

# Stresses below this are lost among the rounding errors of the pair sums.
SMALLEST_STRESS = 1e-10
LARGEST_LOAD = 1e3
# Rows that slide this many periods past each other have forgotten their start.
_TRANSIENT_PERIODS = 2


@dataclass(frozen=True)
class Velocities:
    """Time averages at each load."""

    load: Array
    migration: Array
    decoupling: Array
    positive: Array
    negative: Array


@dataclass(frozen=True)
class Trajectories:
    """Positions (time × dislocation), not wrapped into the subcell."""

    t: Array
    x_plus: Array
    x_minus: Array


def mean_velocities(cell: Subcell, loads: Array) -> Velocities:
    """v_m, v_dc and v± once the motion has become periodic.

    The loads are applied in order of size, each to the state that the last one left, as in a
    slow ramp. With one sign only, v_dc is the load, as for a lone test dislocation of the other.
    """
    loads = np.atleast_1d(np.asarray(loads, dtype=float))
    for load in loads:
        _check_load(load)
    decoupling = loads.copy()
    if cell.has_both_signs:
        positions = rest_state(cell)
        for i in np.argsort(abs(loads)):
            positions, speed = _steady_motion(cell, positions, abs(loads[i]))
            decoupling[i] = math.copysign(speed, loads[i]) + 0.0
    fraction = np.full(loads.size, cell.gnd_fraction)
    positive, negative = sign_velocities(fraction, loads, decoupling)
    return Velocities(loads, migration_velocity(fraction, loads), decoupling, positive, negative)


def trajectories(cell: Subcell, load: float, duration: float, samples: int = 1000) -> Trajectories:
    """The motion after `load` is put on the unloaded locked state."""
    _check_load(load)
    if not 0 < duration < math.inf:
        raise InputError(f"duration = {duration:g}: give a positive time.")
    if abs(load) * duration > 1000 * cell.period:
        raise InputError(
            f"duration = {duration:g}: at this load that is over 1000 periods of the subcell. "
            f"Give at most {1000 * cell.period / abs(load):.3g}."
        )
    times = np.linspace(0, duration, samples + 1)
    start = rest_state(cell) if cell.has_both_signs else cell.start()
    drift = migration_velocity(cell.gnd_fraction, float(load))
    path = cell.evolve(start, load, times) + drift * times[:, None]
    return Trajectories(times, path[:, : cell.positives], path[:, cell.positives :])


def rest_state(cell: Subcell) -> Array:
    """The state into which the subcell relaxes without load."""
    return slide(cell, cell.start(), 0.0, math.inf, time_limit=cell.period**2 / SMALLEST_STRESS)[0]


def settle(cell: Subcell, positions: Array, load: float) -> tuple[Array, bool]:
    """Hold the load until the rows lock or slide steadily: the positions, and True if locked."""
    positions, time = slide(cell, positions, load, _TRANSIENT_PERIODS * cell.period)
    return positions, time == math.inf


def slide(
    cell: Subcell, positions: Array, load: float, distance: float, time_limit: float = math.inf
) -> tuple[Array, float]:
    """Move until the rows have slid `distance` past each other: the positions, and the time.

    The time is infinite if they lock first, or reach `time_limit`.
    """
    target = cell.separation(positions) + distance
    elapsed, span = 0.0, distance / (4 * load) if load else cell.period**2
    for _ in range(100):
        times = np.linspace(0, span, 33)
        path = cell.evolve(positions, load, times)
        beyond = np.flatnonzero(cell.separation(path) >= target)
        if beyond.size:
            last = beyond[0] - 1
            positions, rest = _reach(cell, path[last], load, target, times[1])
            return positions, elapsed + times[last] + rest
        positions, elapsed = path[-1], elapsed + span
        locked = cell.locked_state(positions, load, reach=1e-3)
        if locked is not None or elapsed >= time_limit:
            return (positions if locked is None else locked), math.inf
        span = elapsed / 2 if load else 4 * elapsed
    raise RunError(f"{cell} neither locks nor slides at load {load:g}.")


def _reach(
    cell: Subcell, positions: Array, load: float, target: float, longest: float
) -> tuple[Array, float]:
    def after(time: float) -> Array:
        return cell.evolve(positions, load, np.array([0.0, time]))[-1] if time else positions

    def miss(time: float) -> float:
        return float(cell.separation(after(time)) - target)

    # A restarted integration may fall short of the target by its own error.
    time = longest if miss(longest) <= 0 else brentq(miss, 0, longest, xtol=1e-7 * longest)
    return after(time), time


def _steady_motion(cell: Subcell, positions: Array, load: float) -> tuple[Array, float]:
    """The state reached under `load`, and v_dc over a whole number of its cycles."""
    if load < SMALLEST_STRESS:
        return positions, 0.0
    positions, locked = settle(cell, positions, load)
    if locked:
        return positions, 0.0
    distance = 2 * cell.period
    positions, time = slide(cell, positions, load, distance)
    return positions, distance / (2 * time)


def _check_load(load: float) -> None:
    if not abs(load) <= LARGEST_LOAD:
        raise InputError(
            f"load = {load:g}: give τs in μb/(1−ν), at most {LARGEST_LOAD:g} in size. "
            "Flow stresses are below 0.06."
        )
