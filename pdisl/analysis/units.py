"""The units in which results are shown: the scaled ones, or physical ones of a handy size."""

import math
from dataclasses import dataclass, field

_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: ""}


@dataclass(frozen=True)
class Units:
    """For each quantity, the factor from its scaled value and the unit's name. Empty if scaled."""

    table: dict[str, tuple[float, str]] = field(default_factory=dict)

    @property
    def physical(self) -> bool:
        return bool(self.table)

    def factor(self, quantity: str) -> float:
        return self.table[quantity][0] if self.table else 1.0

    def name(self, quantity: str) -> str:
        return self.table[quantity][1] if self.table else "scaled"

    @classmethod
    def handy(cls, si_units: dict[str, float], pairs: float, duration: float) -> "Units":
        """Physical units with prefixes that suit the box and a run of this scaled duration."""
        length, length_name = _prefixed(si_units["position"], "m")
        time, time_name = _prefixed(si_units["time"] * duration, "s")
        slip, slip_name = _prefixed(si_units["slip"], "m")
        return cls(
            {
                "position": (si_units["position"] / length, length_name),
                "density": (si_units["density"] * length, f"1/{length_name}"),
                "stress": (si_units["stress"] / 1e6, "MPa"),
                "time": (si_units["time"] / time, time_name),
                "slip": (si_units["slip"] / slip, slip_name),
                "velocity": (si_units["position"] / si_units["time"], "m/s"),
                "count": (pairs, "dislocations"),
            }
        )


def _prefixed(size: float, unit: str) -> tuple[float, str]:
    exponent = min(max(3 * math.floor(math.log10(size) / 3 + 1e-9), -15), 0)
    return 10.0**exponent, _PREFIXES[exponent] + unit
