"""Slip bursts: the spans of time in which the activity Σ|v|/N exceeds a threshold."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdisl.physics.geometry import Geometry
from pdisl.physics.loads import History, Machine, Signal
from pdisl.support.arrays import Array

# Dislocations at their mean distance drive each other to an activity of about 1/(2√N).
_LEAST_THRESHOLD = 1e-4
_ABOVE_THE_DRIVE = 10.0


def default_threshold(geometry: Geometry, load: History) -> float:
    """Far below what dislocations do to each other, and above what the load alone does to them."""
    signal = load.grip if isinstance(load, Machine) else load
    assert isinstance(signal, Signal)
    span = signal.cycle_time() or signal.last_corner() or 1.0
    drive = float(abs(np.diff(signal.outline(span)[1])).sum()) / span
    if signal is load:
        # The slip of a unit of stress, for dislocations held by neighbours at the mean distance.
        drive *= 2 * math.pi * (geometry.height if geometry.periodic_in_y else 1.0)
    return max(_LEAST_THRESHOLD / math.sqrt(geometry.pairs), _ABOVE_THE_DRIVE * drive)


class Move(NamedTuple):
    """One time step: the state in which its glide ended, and how it got there."""

    time: float
    stress: float
    slip: float
    duration: float
    stress_change: float
    slip_change: float
    # Σ|Δx|/N.
    travel: float
    mean_speed: float
    # What events then added at once.
    stress_jump: float
    slip_jump: float

    @property
    def activity(self) -> float:
        return self.travel / self.duration


@dataclass
class BurstFinder:
    """Motion that is under way at the start is no burst, and one is listed when it has ended."""

    threshold: float
    last: Move | None = None
    # The figures so far of the burst in progress.
    burst: dict[str, float] | None = None

    def add(self, move: Move) -> dict[str, float] | None:
        """Returns the burst that has just ended, if any."""
        last, self.last = self.last, move
        active = move.activity > self.threshold
        if last and active and last.activity <= self.threshold:
            lag, stress, slip, travel = self._crossing(last, move)
            self.burst = {
                "t": last.time + lag,
                "duration": -lag,
                "size": -(last.slip + slip),
                "travel": -travel,
                "stress": last.stress + stress,
                "peak_speed": 0.0,
            }
        if not (last and (burst := self.burst)):
            return None
        if active:
            burst["duration"] += move.duration
            burst["travel"] += move.travel
            burst["peak_speed"] = max(burst["peak_speed"], move.mean_speed)
            return None
        self.burst = None
        lag, stress, slip, travel = self._crossing(last, move)
        return burst | {
            "duration": burst["duration"] + lag,
            "size": burst["size"] + (last.slip + last.slip_jump + slip),
            "travel": burst["travel"] + travel,
            "stress_drop": burst["stress"] - (last.stress + last.stress_jump + stress),
        }

    def _crossing(self, before: Move, after: Move) -> tuple[float, float, float, float]:
        """The time, stress, slip and travel from between two steps to where the threshold is met.

        The activity is taken as exponential between the steps' middles. Beside a much shorter
        step it is not smooth, so the crossing stays within half of that one.
        """
        if min(before.activity, after.activity) <= 0:
            return 0.0, 0.0, 0.0, 0.0
        share = math.log(self.threshold / before.activity) / math.log(
            after.activity / before.activity
        )
        lag = (share * (before.duration + after.duration) - before.duration) / 2
        reach = min(before.duration, after.duration) / 2
        lag = min(max(lag, -reach), reach)
        inside = after if lag > 0 else before
        part = lag / inside.duration
        return lag, part * inside.stress_change, part * inside.slip_change, part * inside.travel


def size_distribution(values: Array, per_decade: int) -> dict[str, Array]:
    """Of |values|, in bins whose edges are the same for any data, so that counts can be added."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    bins = np.floor(per_decade * np.log10(sizes)).astype(int)
    first = bins.min() if bins.size else 0
    count = np.bincount(bins - first)
    edges = 10.0 ** ((first + np.arange(count.size + 1)) / per_decade)
    low, high = edges[:-1], edges[1:]
    density = count / (sizes.size * (high - low))
    return {
        "low": low,
        "high": high,
        "centre": (low * high) ** 0.5,
        "count": count,
        "density": density,
    }
