"""Strings with units, such as "25 nm" or "100 b", turned into the numbers that pdisl uses."""

import functools
import math
import re
from dataclasses import dataclass, field
from typing import Any

from pdisl.physics.scales import Scales
from pdisl.runfile.keys import bad_value
from pdisl.support.errors import InputError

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
    "area_density": ("1/m^2", "50 1/um^2", "1/b²"),
}
# With a height, a strain may stand for a slip. dimension: its SI unit then, and the slip's power
_BY_STRAIN = {"slip": ("dimensionless", 1), "slip_rate": ("1/s", 1), "stiffness": ("Pa", -1)}
# What the units of Scales.density_units are called.
DENSITY_UNITS = {
    "position": "l0",
    "stress": "tau0",
    "time": "t0",
    "slip": "gamma0",
    "stress_rate": "tau0/t0",
    "slip_rate": "gamma0/t0",
    "stiffness": "tau0/gamma0",
}
NEEDS_DENSITY = (
    "is based on the dislocations an area, which needs system.height and dislocations at the "
    "start. Give those, or use another unit."
)

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
CURLY_QUOTES = "“”„‘’‚«»"
# The number is atomic, or the exponent of "1e-3 1/s" would be taken for the start of a unit.
_QUANTITY = re.compile(rf"\s*((?>{NUMBER}))\s*\*?\s*((?:[^\d\s,.]|(?<=\s)1\s*/).*?)\s*")
_MULTIPLE = re.compile(rf"(?:10\^([+-]?\d\d?)|((?>{NUMBER})))\s*[*·]?\s*([^\W\d].*)")
# Pint drops commas and comments in silence, and would work out a tower of powers for ever.
_UNSAFE = re.compile(r"[,;#=:]|(?:\^|\*\*)[\s\d.()+-]*(?:\^|\*\*)|\d{20}|.{100}")


@dataclass(frozen=True)
class InputUnits:
    """The size of a bare number of each dimension, in b and in SI, as far as they are known."""

    in_burgers: dict[str, float]
    in_si: dict[str, float]
    # The size of the unit that is based on b√ρ, as a bare number.
    by_density: dict[str, float] = field(default_factory=dict)
    strain_per_slip: float | None = None

    @classmethod
    def before_the_system(cls, burgers_vector: float | None) -> "InputUnits":
        known = {} if burgers_vector is None else {"length": burgers_vector}
        return cls({"length": 1.0}, {"Pa": 1.0, "m": 1.0, "Pa*s": 1.0} | known)

    @classmethod
    def of_system(cls, scales: Scales, si: dict[str, float] | None) -> "InputUnits":
        natural, in_si = scales.natural_units(), _with_ratios(si)
        if si:
            in_si["length"] = si["position"] / natural["position"]
            in_si["area_density"] = in_si["length"] ** -2
        in_burgers = {"position": natural["position"], "slip": natural["slip"], "length": 1.0}
        return cls(in_burgers, in_si, _with_ratios(scales.density_units()), scales.strain_per_slip)

    def convert(self, name: str, text: str, dimension: str) -> float:
        """The bare number that means the same as `text`, the value of the key `name`."""
        match = _QUANTITY.fullmatch(text)
        if not match:
            example = DIMENSIONS[dimension][1]
            remedy = f'write a number without quotes, or a number and a unit such as "{example}".'
            if set(text) & set(CURLY_QUOTES):
                remedy = f'take out the curly quotes, and write it like "{example}".'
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
        if unit.replace(" ", "") == DENSITY_UNITS.get(dimension):
            if not self.by_density:
                raise InputError(f"{unit} {NEEDS_DENSITY}")
            return self.by_density[dimension]
        if (parsed := _parse(unit)) is None:
            raise InputError(f'{unit} is not a known unit. Write it like "{example}".')
        quantity, power = parsed
        if dimension in _BY_STRAIN and quantity.is_compatible_with(_BY_STRAIN[dimension][0]):
            return self._by_strain(unit, dimension)
        if not quantity.is_compatible_with(si_unit) or (power and dimension in ("Pa", "m", "Pa*s")):
            remedy = f'Use a unit like {si_unit}, as in "{example}".'
            raise InputError(f"{unit} has the wrong dimension. {remedy}")
        if dimension not in self.in_si:
            raise InputError(
                "a physical unit needs a [material] section. Add one, or give a number."
            )
        size = float(quantity.to(si_unit).magnitude) / self.in_si[dimension]
        return size * self._burgers_vector() ** power if power else size

    def _by_strain(self, unit: str, dimension: str) -> float:
        if self.strain_per_slip is None:
            raise InputError(
                f"{unit} speaks of a strain, which needs system.height. Give that or, as a strain "
                f"times the height of the sheared layer is a slip, write it like "
                f'"{DIMENSIONS[dimension][1]}".'
            )
        si_unit, power = _BY_STRAIN[dimension]
        other = {"slip_rate": ("s", "time"), "stiffness": ("Pa", "stress")}.get(dimension)
        size = (size_in(unit, si_unit) or 0.0) / self.strain_per_slip**power
        return size / self.factor(*other) ** power if other else size

    def _burgers_vector(self) -> float:
        name = next(iter(self.in_burgers))
        return self.in_si[name] / self.in_burgers[name]


def _with_ratios(sizes: dict[str, float] | None) -> dict[str, float]:
    if not sizes:
        return {}
    stress, slip, time = sizes["stress"], sizes["slip"], sizes["time"]
    ratios = {"stress_rate": stress / time, "slip_rate": slip / time, "stiffness": stress / slip}
    return sizes | ratios


def is_known(unit: str) -> bool:
    return _parse(unit) is not None


def size_in(unit: str, si_unit: str) -> float | None:
    """One `unit` in `si_unit`, with b as 1 m; None if it is unknown or measures something else."""
    parsed = _parse(unit)
    if parsed is None or not parsed[0].is_compatible_with(si_unit):
        return None
    return float(parsed[0].to(si_unit).magnitude)


@functools.lru_cache(maxsize=4096)
def _parse(unit: str) -> tuple[Any, float] | None:
    """A unit, or a multiple such as "2 fs", with m in place of b; and the power of b."""
    if _UNSAFE.search(unit):
        return None
    size = 1.0
    if multiple := _MULTIPLE.fullmatch(unit):
        size, unit = float(multiple[2] or f"1e{multiple[1]}"), multiple[3]
    if not 0 < size < math.inf:
        return None
    registry = _registry()
    # To Pint a b is a barn.
    unit = re.sub(r"\bb\b", "burgers", re.sub(r"^/", "1/", unit))
    for spelling in (unit, re.sub(r"(?<=[a-z])(-?[1-3])\b", r"**\1", unit)):  # N/mm2, s-1
        try:
            quantity = registry.Quantity(size, spelling)
            power = quantity.dimensionality.get("[burgers_vector]", 0)
            return quantity * registry.Quantity(
                1.0, "m/burgers"
            ) ** power if power else quantity, power
        except Exception:  # Pint's parser raises half a dozen unrelated types.
            continue
    return None


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("burgers = [burgers_vector]")
    return registry
