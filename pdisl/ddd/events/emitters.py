"""The sources: their timers, and when they emit. Every rank keeps them all.

The rules are those of Van der Giessen and Needleman, Modelling Simul. Mater. Sci. Eng. 3 (1995)
689. Under a slow load, those alone can have one dipole born and annihilated again without end. So a
source does not answer its own dipole's back stress, and does not repeat an emission that has left
no slip until its stress or the load has changed. `Dipoles` adds what is needed at the birth itself.
"""

import math

import numpy as np

from pdisl.ddd.events.dipoles import Dipoles
from pdisl.ddd.events.passing import MARGIN, X
from pdisl.ddd.events.population import Population
from pdisl.ddd.events.signals import (
    AT_ONCE,
    DELAY,
    PULL,
    RATE,
    SILENT,
    STOPS_TIMER,
    UNKNOWN,
    VALUE,
    WINDOW,
    Instant,
)
from pdisl.ddd.layout import Indices
from pdisl.physics.problem import Problem
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# Each source has three signals: for a positive stress, for a negative one, and for being ready.
_SENSES = np.array([1.0, -1.0])
# The share of a delay that may be left by rounding.
_ROUNDING = 1e-12
# The time to go of a timer that can only be stopped.
_NEVER = -1.0
# An emission has left no slip if its plane has gained less than this share of the dipole's width.
_LEAST_GAIN = 0.5
# It is tried again once the stress or the load has changed by this share of the strength.
_CHANGE = 0.02
STATE = (
    # The sign of the stress for which a timer runs, or 0, and its time to go.
    "source_sense",
    "source_time_left",
    # Just before the last emission: its stress (0 once forgotten), the drive, and the plane's slip.
    "source_last_stress",
    "source_last_drive",
    "source_last_slip",
)


class Emitters:
    """The rows of `state` are named in STATE."""

    def __init__(self, problem: Problem, population: Population, tolerance: float) -> None:
        self.dipoles = dipoles = Dipoles(problem, population)
        self.count, self._tolerance = dipoles.index.size, tolerance
        self.strength, self._delay = dipoles.strength, dipoles.delay
        self._usual = population.dislocations.stress_constant / self.strength
        self.state = np.zeros((len(STATE), self.count))
        self._sense, self._left, self._last_stress, self._last_drive, self._last_slip = self.state

    def stresses(self, now: Instant) -> tuple[Array, Array]:
        """Collective. At each source, and its rate."""
        if not self.count:
            return self.strength, self.strength
        stress = self.dipoles.stresses(now.x, now.load)
        if not now.lapse:
            return stress, np.zeros(self.count)
        return stress, (self.dipoles.stresses(now.later_x, now.later_load) - stress) / now.lapse

    def signals(self, now: Instant, stress: Array, rate: Array, rated: bool = False) -> Array:
        """Collective. A block of rows for each of the three; the last has rates only if `rated`."""
        table = np.empty((3 * self.count, DELAY + 1))
        if not table.size:
            return table
        if _fill(stress, rate, self.state, self.strength, self._delay, self._tolerance, table):
            ripe = self._ripe()
            rows = 2 * self.count + ripe
            ready, table[rows, PULL] = self._readiness(ripe, now.x, now.load, now.drive, stress)
            table[rows, VALUE], table[rows, RATE] = ready, 0.0 if rated else UNKNOWN
            if rated and now.lapse:
                moved = now.later_x, now.later_load, now.drive, stress + now.lapse * rate
                table[rows, RATE] = (self._readiness(ripe, *moved)[0] - ready) / now.lapse
        return table

    def excess(self, row: int, x: Array, load: float) -> float:
        """Collective. The value of one signal that starts a timer."""
        block, source = divmod(row, self.count)
        stress = self.dipoles.stresses(x, load)[source]
        return float(_SENSES[block] * stress - self.strength[source])

    def posts(self, signals: Array) -> Array:
        """For `Passing`: the sources, and the ends of the dipoles that wait to be born."""
        dipoles, values = self.dipoles, signals[:, VALUE].reshape(3, -1)
        grace = self._delay * (self._sense == 0)
        posts = np.array([dipoles.x, dipoles.y, -values.max(axis=0), self.strength, grace]).T
        if not (ripe := self._ripe()).size:
            return posts
        places = dipoles.ends(ripe).reshape(-1, ripe.size)
        ends = posts[np.tile(ripe, len(places))]
        ends[:, X], ends[:, MARGIN] = places.ravel(), np.tile(-values[2, ripe], len(places))
        return np.concatenate([posts, ends])

    def next_due(self) -> float:
        """The time until a timer runs out."""
        return float(self._left.min(where=self._left > 0, initial=math.inf))

    def count_down(self, span: float, rounding: float) -> bool:
        """Whether a timer has now run out."""
        if not (running := self._left > 0).any():
            return False
        ran_out = running & (self._left - span <= rounding + _ROUNDING * self._delay)
        self._left[running] -= span
        self._left[ran_out] = 0.0
        return bool(ran_out.any())

    def switch_timers(self, signals: Array, ages: Array | None) -> bool:
        """Stop and start those that are called for, `ages` ago. Whether there were any."""
        called = signals[: 2 * self.count, VALUE].reshape(2, self.count) > 0
        if not called.any():
            return False
        running = self._sense == _SENSES[:, None]
        self.state[:2, (called & running).any(axis=0)] = 0.0
        blocks, which = np.nonzero(called & ~running)
        self._sense[which] = _SENSES[blocks]
        past = 0.0 if ages is None else ages[blocks * self.count + which]
        self._left[which] = np.maximum(self._delay[which] - past, 0.0)
        return True

    def forget(self, now: Instant) -> bool:
        """The emissions that were made under another load. Whether there were any."""
        changed = abs(now.drive - self._last_drive) > _CHANGE * self.strength
        any_known = bool(self._last_stress[changed].any())
        self._last_stress[changed] = 0.0
        return any_known

    def first_ready(self, signals: Array) -> int | None:
        ready = (signals[2 * self.count :, VALUE] > 0).nonzero()[0]
        return int(ready[0]) if ready.size else None

    def emit(self, source: int, now: Instant) -> float:
        """Collective. How far ahead of the negative a source that is ready places the positive."""
        ripe, sense = self._ripe(), float(self._sense[source])
        found = self.dipoles.prospects(ripe, self._sense[ripe], now.x, now.load)
        stress, at = self.dipoles.stresses(now.x, now.load)[source], ripe.tolist().index(source)
        self.state[:, source] = -sense, _NEVER, stress, now.drive, found.plane_slip[at]
        return sense * float(found.width[at])

    def has_died(self, y: float, slip: float) -> None:
        """A plane's slip is that of its living dislocations, so the marks on it must move too."""
        self._last_slip[self.dipoles.y == y] -= slip

    def _ripe(self) -> Indices:
        """Those whose timer has run out."""
        return ((self._sense != 0) & (self._left == 0)).nonzero()[0]

    def _readiness(
        self, ripe: Indices, x: Array, load: float, drive: float, stress: Array
    ) -> tuple[Array, Array]:
        """The third signal, and its derivative by the load."""
        state, strength = self.state[:, ripe], self.strength[ripe]
        found = self.dipoles.prospects(ripe, state[0], x, load)
        ready, pull = found.margin, found.pull
        _bar_repeats(
            state, stress[ripe], drive, found.plane_slip, self._usual[ripe], strength, ready, pull
        )
        return ready, pull


@kernel
def _bar_repeats(
    state: Array,
    stress: Array,
    drive: float,
    slip: Array,
    width: Array,
    strength: Array,
    ready: Array,
    pull: Array,
) -> None:
    for i in range(stress.size):
        sense = state[0, i]
        if sense * state[2, i] > 0:
            gain = (sense * (slip[i] - state[4, i]) / width[i] - _LEAST_GAIN) * strength[i]
            rise = sense * (stress[i] - state[2, i]) - _CHANGE * strength[i]
            drift = abs(drive - state[3, i]) - _CHANGE * strength[i]
            news = max(gain, rise, drift)
            if news < ready[i]:
                ready[i], pull[i] = news, 0.0
                if news == rise:
                    pull[i] = sense
                elif news == drift:
                    pull[i] = math.copysign(1.0, drive - state[3, i])


@kernel
def _fill(
    stress: Array,
    rate: Array,
    state: Array,
    strength: Array,
    delay: Array,
    tolerance: float,
    table: Array,
) -> bool:
    """All but the signals of those whose timer has run out. Returns whether there are any."""
    ripe = False
    for i in range(stress.size):
        for block in range(3):
            row, sense = block * stress.size + i, 1.0 - 2 * block
            turn = -1.0 if state[0, i] == sense else 1.0
            table[row, VALUE] = turn * (sense * stress[i] - strength[i])
            table[row, RATE], table[row, PULL] = turn * sense * rate[i], turn * sense
            table[row, DELAY] = delay[i] if turn > 0 else STOPS_TIMER
            table[row, WINDOW] = tolerance * strength[i]
        table[row, VALUE], table[row, RATE], table[row, DELAY] = SILENT, 0.0, AT_ONCE
        ripe |= state[0, i] != 0 and state[1, i] == 0
    return ripe
