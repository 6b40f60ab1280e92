"""Chooses between a model's cheap steps and its implicit ones, by counting work, not seconds.

Counts are the same on every machine and rank, so a resumed run chooses as an unbroken one does.
"""

from dataclasses import dataclass, fields
from typing import ClassVar

# Cheap steps between two trials. Six doublings make trials that keep failing rare, yet a state that
# has locked is still noticed within a few thousand steps.
_SHORTEST_WAIT, _LONGEST_WAIT = 50, 3200


@dataclass
class Switch:
    """Implicit steps go on while they have credit. Each trial that fails doubles the wait."""

    shortest_wait: ClassVar[int] = _SHORTEST_WAIT

    implicit: float = 0
    implicit_steps: float = 0
    steps_to_check: float = _SHORTEST_WAIT
    wait: float = _SHORTEST_WAIT
    # How far the implicit steps may still fall behind, and all that they have saved in this trial.
    credit: float = 0.0
    saved: float = 0.0

    def memory(self) -> dict[str, float]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def resume(self, memory: dict[str, float]) -> None:
        """A run that was started with another choice of stepping has left no record."""
        for field in fields(self):
            setattr(self, field.name, memory.get(field.name, field.default))

    def _count_down(self) -> bool:
        """Count a step, and say whether the wait for the next trial is over."""
        self.steps_to_check -= 1
        return self.steps_to_check <= 0

    def _start_trial(self, credit: float) -> None:
        self.implicit, self.credit, self.saved = 1, credit, 0.0

    def _book(self, saved: float, most_credit: float, unit: float = 1.0) -> None:
        """Enter the work that an implicit step has saved, and end the trial if it does not pay.

        `unit` is the work that counts as one of credit.
        """
        self.saved += saved
        self.credit = min(self.credit + saved / unit, most_credit)
        if self.credit <= 0:
            self.implicit = 0
            self.wait = self.shortest_wait if self.saved > 0 else min(2 * self.wait, _LONGEST_WAIT)
            self.steps_to_check = self.wait
