"""All signals at one instant, and the verdict on a step between two such instants."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdisl.ddd.events.contacts import contact_signals, held_posts
from pdisl.ddd.events.emitters import Emitters
from pdisl.ddd.events.onsets import Path
from pdisl.ddd.events.passing import Passing
from pdisl.ddd.events.population import Population
from pdisl.ddd.events.signals import DELAY, UNKNOWN, WINDOW, Instant, review, wants_rates
from pdisl.ddd.velocity import Velocity
from pdisl.physics.loads import History
from pdisl.support.arrays import Array

# Rates are differences over a move of this share of the gap on a plane, or of _LONGEST.
_MOVE, _LONGEST = 1e-5, 1e-2
# The load's slope is a difference over this share of the step.
_LAPSE = 1e-6
# A step may exceed what `Passing` allows by this factor, since the velocities change.
_SLACK = 2.0


@dataclass
class Survey:
    """`smooth` says that rates can be had. Between implicit steps, velocities are mere noise."""

    now: Instant
    smooth: bool
    # The stress on this rank's dislocations; that at each source, and its rate.
    stress: Array
    at_sources: tuple[Array, Array]
    # The signals of either.
    contacts: Array
    sources: Array
    # Whether those have all their rates.
    contacts_rated: bool = False
    sources_rated: bool = False


@dataclass
class Verdict:
    # The part of the step that may stand, and the time from its end to the next event.
    share: float
    due: float
    # For each signal of the sources, how long it has been positive.
    ages: Array


class Surveyor:
    """Of one population. All methods are collective."""

    def __init__(
        self,
        population: Population,
        velocity: Velocity,
        emitters: Emitters,
        distance: float | None,
        tolerance: float,
    ) -> None:
        self._population, self._dislocations = population, population.dislocations
        self._layout, self._velocity, self._emitters = self._dislocations.layout, velocity, emitters
        self._distance, self._tolerance = distance, tolerance
        emitters.dipoles.attach(self._dislocations, velocity.spring)

    def survey(self, time: float, history: History, smooth: bool) -> Survey:
        d, layout = self._dislocations, self._layout
        x = d.x.copy()
        load = self._load(history, time, x)
        stress = self._velocity.stresses_ahead(time, x) if layout.size else np.empty(0)
        velocity = stress * d.sign * d.mobility
        now = Instant(time, x, load, float(history.stress(time, 0.0)), velocity, 0.0, x, load)
        if smooth:
            gaps = d.planes.gaps(x).min(axis=0, initial=_LONGEST)
            if haste := layout.maximum((abs(velocity) / gaps).max(initial=0.0)):
                lapse = _MOVE / haste
                later = x + lapse * velocity
                later_load = self._load(history, time, later)
                now = now._replace(lapse=lapse, later_x=later, later_load=later_load)
        contacts = self._contacts(now, stress, np.full(x.size, UNKNOWN))
        at_sources = self._emitters.stresses(now)
        sources = self._emitters.signals(now, *at_sources)
        return Survey(now, smooth, stress, at_sources, contacts, sources)

    def renew_sources(self, survey: Survey, rated: bool = False) -> None:
        survey.sources = self._emitters.signals(survey.now, *survey.at_sources, rated)
        survey.sources_rated = rated

    def stresses(self, time: float, x: Array) -> Array:
        return self._velocity.stresses(time, x) if self._layout.size else np.empty(0)

    def _passing(self, start: Survey) -> Passing:
        held = held_posts(self._population, start.contacts, self._tolerance)
        everyone = self._layout.comm.allgather(held) if self._layout.comm.size > 1 else [held]
        posts = np.vstack([*everyone, self._emitters.posts(start.sources)])
        return Passing(self._dislocations, posts, self._tolerance)

    def judge(self, start: Survey, end: Survey, history: History, horizon: float) -> Verdict:
        """`horizon` is the longest that the next step will be."""
        (begun, before, *_), (ended, after, *_) = start.now, end.now
        span, smooth = ended - begun, start.smooth
        lapse = max(_LAPSE * span, math.ulp(ended))
        ramps = np.array(
            [
                (history.stress(late, 0.0) - history.stress(early, 0.0)) / (late - early)
                for early, late in ((begun, begun + lapse), (ended - lapse, ended))
            ]
        )
        passing, mean = self._passing(start), (after - before) / span
        longest = passing.longest(before, mean, span, smooth=False)
        if smooth:
            self._add_rates(start, end, ramps, _SLACK * longest < span)
        onsets = np.zeros((len(start.sources), 2))
        share, due = review(start.contacts, end.contacts, span, ramps, smooth, onsets)
        if len(onsets):
            theirs = review(start.sources, end.sources, span, ramps, smooth, onsets)
            share, due = min(share, theirs[0]), min(due, theirs[1])
        if smooth and _SLACK * longest < span:
            longest = passing.longest(before, mean, span, smooth)
        if _SLACK * longest < span:
            share = min(share, longest / span)
        last = np.minimum(np.maximum(end.now.velocity, -2 * abs(mean)), 2 * abs(mean))
        if (longest := passing.longest(after, last if smooth else mean, horizon, smooth)) < horizon:
            due = min(due, longest)
        share, due = self._layout.minimum(share), self._layout.minimum(due)
        if share == 1 and onsets[:, 1].any():
            share = self._refine(onsets, start, end, history)
        return Verdict(share, due, (1 - onsets[:, 0]) * span)

    def _add_rates(self, start: Survey, end: Survey, ramps: Array, close_pass: bool) -> None:
        """To both ends of a step, where chords will not do."""
        span = end.now.time - start.now.time
        if self._layout.maximum(
            close_pass or wants_rates(start.contacts, end.contacts, span, ramps)
        ):
            for survey in (start, end):
                self._rate_contacts(survey)
        if self._layout.maximum(close_pass or wants_rates(start.sources, end.sources, span, ramps)):
            for survey in (start, end):
                if not survey.sources_rated:
                    self.renew_sources(survey, rated=True)

    def _rate_contacts(self, survey: Survey) -> None:
        if survey.contacts_rated:
            return
        now, rate = survey.now, np.zeros(survey.stress.size)
        if now.lapse and self._layout.maximum(self._population.held.any()):
            rate = (self.stresses(now.time, now.later_x) - survey.stress) / now.lapse
        survey.contacts, survey.contacts_rated = self._contacts(now, survey.stress, rate), True

    def _contacts(self, now: Instant, stress: Array, rate: Array) -> Array:
        return contact_signals(self._population, now, stress, rate, self._distance, self._tolerance)

    def _load(self, history: History, time: float, x: Array) -> float:
        # The velocity's own would be that of the stand-in, while there are no dislocations.
        slip = self._dislocations.slip(x) if history.follows_slip else 0.0
        return float(history.stress(time, slip))

    def _refine(self, onsets: Array, start: Survey, end: Survey, history: History) -> float:
        """Turn the guesses into onsets. Returns the share of the step up to any that fails."""
        path, span = Path(start.now, end.now), end.now.time - start.now.time

        def signal(row: int, time: float, x: Array) -> float:
            return self._emitters.excess(row, x, self._load(history, time, x))

        for row in sorted(onsets[:, 1].nonzero()[0].tolist(), key=lambda row: onsets[row, 0]):
            (guess, slope), (window, delay) = onsets[row], end.sources[row, [WINDOW, DELAY]]
            allowed = max(window, slope / span * self._tolerance * delay)
            onsets[row, 0], known = path.onset(partial(signal, row), guess, slope, allowed)
            if not known or (1 - onsets[row, 0]) * span > delay:
                return float(onsets[row, 0])
        return 1.0
