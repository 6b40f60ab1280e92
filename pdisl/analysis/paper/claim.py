"""A statement of the paper, the numbers that bear on it, and the verdict that follows from them."""

import math
from dataclasses import dataclass
from typing import Any

HOLDS, CORRECTED, FAILS = "holds", "holds after a correction", "does not hold"


@dataclass(frozen=True)
class Claim:
    """`test` says in words what `as_printed` and `when_corrected` are the outcomes of."""

    name: str
    figure: str
    statement: str
    test: str
    numbers: dict[str, float]
    as_printed: bool
    correction: str = ""
    when_corrected: bool = False

    @property
    def verdict(self) -> str:
        return HOLDS if self.as_printed else CORRECTED if self.when_corrected else FAILS

    def number_texts(self) -> list[str]:
        return [
            f"{name}: {'none' if math.isnan(value) else format(value, '.4g')}"
            for name, value in self.numbers.items()
        ]

    def record(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "figure": self.figure,
            "statement": self.statement,
            "test": self.test,
            "numbers": self.numbers,
            "verdict": self.verdict,
            "correction": self.correction if self.verdict == CORRECTED else None,
        }
