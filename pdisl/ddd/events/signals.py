"""Event functions, and where in a step they cross zero.

A *signal* calls for its event once its value is positive. A step may carry it beyond zero by no
more than its *window*. Within a step it is taken to be the cubic that has its values and rates at
both ends (Shampine and Thompson, "Event location for ordinary differential equations", Comput.
Math. Appl. 39 (2000) 43), or the chord where the rates are UNKNOWN. Some rates cost a sum of their
own, and are worked out only for a step in which the chord will not do.
"""

import math
from typing import NamedTuple

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The columns of a table of signals. RATE leaves out the load's own change with time, which enters
# through PULL = ∂value/∂τ_e, since at a corner of the load that change has two values.
VALUE, RATE, PULL, WINDOW, DELAY = range(5)
# DELAY is that of the timer which the signal starts, or else one of these.
AT_ONCE, STOPS_TIMER = -1.0, -2.0
SILENT, UNKNOWN = -math.inf, math.nan

# The share of the window at which a step aims.
_AIM = 0.5
# A step is aimed this share short of a distant event, so that it need not be taken back.
_CAUTION = 0.03
# The curvature of one step is trusted for this many more.
_FORESIGHT = 4.0
# Rates that are this many times the chord's, and are not those of a turn, belong to a relaxation
# that is much quicker than the step. They say nothing of what follows.
_STIFF = 3.0
# A chord will do for a signal that stays this many times further from zero than it moves in a step.
_FAR = 8.0
_BISECTIONS = 60


class Instant(NamedTuple):
    """A state, and the one to which its velocities lead in the time `lapse`; for rates."""

    time: float
    x: Array
    load: float
    # What the load would be without any slip.
    drive: float
    velocity: Array
    lapse: float
    later_x: Array
    # It differs from `load` only under a machine.
    later_load: float


@kernel
def wants_rates(start: Array, end: Array, span: float, ramps: Array) -> bool:
    """Whether any signal whose rate is unknown has come near to zero."""
    ramp = max(abs(ramps[0]), abs(ramps[1])) * span
    for i in range(len(start)):
        first, last = start[i, VALUE], end[i, VALUE]
        if math.isnan(end[i, RATE]) and first != SILENT:
            pull = max(abs(start[i, PULL]), abs(end[i, PULL]))
            if max(first, last) > -_FAR * max(abs(last - first), pull * ramp):
                return True
    return False


@kernel
def review(
    start: Array, end: Array, span: float, ramps: Array, rated: bool, onsets: Array
) -> tuple[float, float]:
    """The share of a step that may stand, and how long the next one may be.

    `ramps` is the load's slope at both ends. No step need end where a timer starts: `onsets` gets
    the share of the step at which it does, and the cubic's slope there if that is only a guess.
    """
    share, due = 1.0, math.inf
    for i in range(len(start)):
        first, last, delay = start[i, VALUE], end[i, VALUE], start[i, DELAY]
        if first == SILENT:
            continue
        window = min(start[i, WINDOW], end[i, WINDOW])
        chord = leaving = arriving = last - first
        smooth = rated and not math.isnan(end[i, RATE])
        if smooth:
            leaving = (start[i, RATE] + start[i, PULL] * ramps[0]) * span
            arriving = (end[i, RATE] + end[i, PULL] * ramps[1]) * span
            if abs(leaving + arriving) > _STIFF * abs(chord) + (abs(leaving) + abs(arriving)) / 2:
                leaving = arriving = chord
        cubic = first, leaving, 3 * chord - 2 * leaving - arriving, leaving + arriving - 2 * chord
        top = _summit(cubic)
        peak = _at(cubic, top)
        if not peak > window:
            # The cubic may err by as much as it bulges. A step that ends on a near miss tells.
            bulge = peak - max(first, last)
            if delay == AT_ONCE and bulge > window and peak + bulge > 0:
                share = min(share, top)
            top = 1.0
        overshot = top < 1 or last > window
        if delay == STOPS_TIMER:
            share = min(share, 1.0 if last > 0 else top)
            continue
        if delay >= 0 and last > 0:
            root = onsets[i, 0] = _root(cubic, 0.0, top)
            if overshot and smooth and (1 - root) * span <= delay:
                onsets[i, 1] = cubic[1] + root * (2 * cubic[2] + 3 * root * cubic[3])
                overshot = not onsets[i, 1] > 0
        elif span < delay:
            # Whatever it did within the step, it did not last.
            overshot = False
        if overshot:
            share = min(share, _root(cubic, _AIM * window, top))
        elif last <= 0:
            bend = cubic[2] + 3 * cubic[3]
            due = min(due, _forecast(_AIM * window - last, arriving, bend, span, delay, smooth))
    return share, due


@kernel
def _forecast(
    rise: float, slope: float, bend: float, span: float, delay: float, smooth: bool
) -> float:
    """How long a step may be if a signal, continued as a parabola, must `rise` no further."""
    root = math.sqrt(max(slope * slope + 4 * bend * rise, 0.0))
    spans = 2 * rise / (slope + root) if root > 0 and slope + root > 0 else math.inf
    if spans > _FORESIGHT:
        spans = max(rise / slope, _FORESIGHT) if slope > 0 else math.inf
    if not smooth:
        return spans * span
    return spans * span * (1 - _CAUTION if spans > 4 * _CAUTION else 1.0) + max(delay, 0.0) / 2


@kernel
def _at(cubic: tuple[float, float, float, float], share: float) -> float:
    return cubic[0] + share * (cubic[1] + share * (cubic[2] + share * cubic[3]))


@kernel
def _summit(cubic: tuple[float, float, float, float]) -> float:
    """Where it has a maximum within the step; 1 if nowhere."""
    square = cubic[2] ** 2 - 3 * cubic[1] * cubic[3]
    if not square > 0:
        return 1.0
    root = math.sqrt(square)
    share = cubic[1] / (root - cubic[2]) if cubic[2] < 0 else -(root + cubic[2]) / (3 * cubic[3])
    return share if 0 < share < 1 else 1.0


@kernel
def _root(cubic: tuple[float, float, float, float], level: float, high: float) -> float:
    low = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _at(cubic, middle) < level:
            low = middle
        else:
            high = middle
    return high
