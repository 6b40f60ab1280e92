"""When DDD leaves its explicit steps for implicit ones, and when it comes back."""

import math
from dataclasses import InitVar, dataclass, field

from pdisl.ddd.costs import STABILITY_LIMIT, Costs
from pdisl.stepping.switch import Switch

# A step held by stability hovers about its limit, so one beyond this share of it counts as held.
_NEAR_LIMIT = 0.7
# Implicit steps are given up when they have wasted the work of this many of them: enough to grow
# from the explicit limit to a length that pays.
_CREDIT = 4.0
# The fewest steps between two routine estimates of the stiffness, each of which costs about one.
_CHECK_INTERVAL = 50
# Enough explicit steps to get a burst under way, which a trial would only hold up.
_SHORTEST_WAIT = 25


@dataclass
class DiscreteSwitch(Switch):
    """Goes implicit when stability limits the step. Multirate steps count as explicit ones here.

    Work is counted in explicit steps.
    """

    shortest_wait = _SHORTEST_WAIT

    costs: InitVar[Costs] = field(kw_only=True)
    wait: float = _SHORTEST_WAIT
    # Between routine checks, a step that nears the last known limit starts a trial after this.
    steps_to_trial: float = 0
    decay_rate: float = 0.0
    # The work of the last step, and its start since `epoch`.
    last_work: float = 0.0
    last_time: float = 0.0
    epoch: float = 0.0

    def __post_init__(self, costs: Costs) -> None:
        self._costs = costs

    def set_epoch(self, epoch: float) -> None:
        self.last_time -= epoch - self.epoch
        self.epoch = epoch

    def decide(self, time: float, step: float) -> float:
        """Choose the method of the coming step, and return the longest step that it may take."""
        longest = math.inf
        if self.implicit:
            work = self.last_work + self._costs.take_work()
            explicit_steps = (time - self.last_time) / self._explicit_limit()
            self._book(explicit_steps - work, _CREDIT, unit=max(work, 1.0))
            if not self.implicit:
                self.steps_to_trial, longest = self.wait, self._explicit_limit()
        self.steps_to_trial -= 1
        if self._count_down() or self._worth_trial(step):
            self.steps_to_check = max(self.wait, _CHECK_INTERVAL)
            self.decay_rate = self._costs.fastest_rate(time)
            if self._worth_trial(step):
                self._start_trial(_CREDIT)
        self.implicit_steps += self.implicit
        self.last_time, self.last_work = time, 0.0
        return longest

    def memory(self) -> dict[str, float]:
        self.last_work += self._costs.take_work()
        return super().memory()

    def resume(self, memory: dict[str, float]) -> None:
        self._costs.take_work()
        super().resume(memory)

    def _explicit_limit(self) -> float:
        return STABILITY_LIMIT / self.decay_rate if self.decay_rate else math.inf

    def _worth_trial(self, step: float) -> bool:
        waiting = self.implicit or self.steps_to_trial > 0
        return not waiting and step > _NEAR_LIMIT * self._explicit_limit()
