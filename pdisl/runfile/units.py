"""Strings with units, such as "25 nm" or "100 b", turned into the numbers that pdisl uses."""

import functools
import re
from dataclasses import dataclass
from typing import Any

from pdisl.errors import InputError
from pdisl.runfile.keys import bad_value

# dimension: (its SI unit, an example, what a bare number is in)
DIMENSIONS = {
    "Pa": ("Pa", "48 GPa", "Pa"),
    "m": ("m", "0.256 nm", "m"),
    "Pa*s": ("Pa*s", "2e-5 Pa*s", "Pa·s"),
    "length": ("m", "25 nm", "b"),
    "position": ("m", "2 um", "L"),
    "slip": ("m", "50 nm", "scaled slip"),
    "stress": ("Pa", "12 MPa", "scaled stress"),
    "time": ("s", "3 us", "scaled time"),
    "stress_rate": ("Pa/s", "2 MPa/us", "scaled stress/time"),
    "slip_rate": ("m/s", "5 nm/us", "scaled slip/time"),
    "stiffness": ("Pa/m", "1 MPa/nm", "scaled stress/slip"),
}

_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*\*?\s*([^\d\s,.].*?)\s*")


@dataclass(frozen=True)
class Units:
    """The size of a bare number of each dimension, in b and in SI, as far as they are known."""

    in_burgers: dict[str, float]
    in_si: dict[str, float]

    @classmethod
    def before_the_system(cls, burgers_vector: float | None) -> "Units":
        known = {} if burgers_vector is None else {"length": burgers_vector}
        return cls({"length": 1.0}, {"Pa": 1.0, "m": 1.0, "Pa*s": 1.0} | known)

    @classmethod
    def of_system(cls, natural: dict[str, float], si: dict[str, float] | None) -> "Units":
        in_si = dict(si or {})
        if si:
            in_si["stress_rate"] = si["stress"] / si["time"]
            in_si["slip_rate"] = si["slip"] / si["time"]
            in_si["stiffness"] = si["stress"] / si["slip"]
        return cls({name: natural[name] for name in ("position", "slip")}, in_si)

    def convert(self, name: str, text: str, dimension: str) -> float:
        """The bare number that means the same as `text`, the value of the key `name`."""
        match = _QUANTITY.fullmatch(text)
        if not match:
            example = DIMENSIONS[dimension][1]
            remedy = f'write a number without quotes, or a number and a unit such as "{example}".'
            raise bad_value(name, text, remedy)
        try:
            return float(match[1]) * self.factor(match[2], dimension)
        except InputError as error:
            raise bad_value(name, text, str(error)) from None

    def factor(self, unit: str, dimension: str) -> float:
        """The bare number that one `unit` amounts to."""
        si_unit, example, _ = DIMENSIONS[dimension]
        if unit == "b" and dimension in self.in_burgers:
            return 1 / self.in_burgers[dimension]
        registry = _registry()
        try:
            # To Pint a b is a barn.
            quantity = registry.Quantity(1.0, re.sub(r"\bb\b", "burgers", unit))
        except Exception:  # Pint's parser raises half a dozen unrelated types.
            raise InputError(f'{unit} is not a known unit. Write it like "{example}".') from None
        power = quantity.dimensionality.get("[burgers_vector]", 0)
        quantity = quantity * registry.Quantity(1.0, "m/burgers") ** power
        if not quantity.is_compatible_with(si_unit) or (power and dimension in ("Pa", "m", "Pa*s")):
            raise InputError(
                f'{unit} has the wrong dimension. Use a unit like {si_unit}, as in "{example}".'
            )
        if dimension not in self.in_si:
            raise InputError(
                "a physical unit needs a [material] section. Add one, or give a number."
            )
        size = float(quantity.to(si_unit).magnitude) / self.in_si[dimension]
        return size * self._burgers_vector() ** power if power else size

    def _burgers_vector(self) -> float:
        name = next(iter(self.in_burgers))
        return self.in_si[name] / self.in_burgers[name]


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("burgers = [burgers_vector]")
    return registry
