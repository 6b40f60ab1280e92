"""From a run file, or the same keys in Python, to a Run."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdisl.physics.microstructure import Microstructure
from pdisl.physics.problem import Problem
from pdisl.runfile.context import Context
from pdisl.runfile.initial_kinds import INITIAL_KINDS, SHAPES, Initial, Separate
from pdisl.runfile.keys import (
    Section,
    SomeSection,
    bad_value,
    dimension_of,
    show,
    suggestion,
    validate,
)
from pdisl.runfile.load_kinds import LOAD_KINDS
from pdisl.runfile.microstructure import with_microstructure
from pdisl.runfile.run import MICROSTRUCTURE, RESOLVED_HEADER, SECTIONS, Run
from pdisl.runfile.sections import PRESETS, Continuum, Discrete, Material, Output, System, Time
from pdisl.runfile.settings import KINDS, PLAIN_SECTIONS, with_settings
from pdisl.runfile.snapshots import stored_time
from pdisl.runfile.syntax import read_toml
from pdisl.runfile.system import has_counts, scales_of
from pdisl.runfile.tables.choices import TableKeys
from pdisl.runfile.units import InputUnits
from pdisl.support.errors import InputError

_OTHER_NAMES = {
    "al": "aluminium",
    "aluminum": "aluminium",
    "cu": "copper",
    "fe": "iron",
    "ni": "nickel",
    "w": "tungsten",
}
# A key, the unit of a bare number, and the unit that a number in this range was probably meant in.
_SUSPECT_MATERIAL = (
    ("shear_modulus", "Pa", "GPa", 0, 1e3),
    ("shear_modulus", "Pa", "MPa", 1e3, 1e7),
    ("burgers_vector", "m", "nm", 1e-3, 1),
    ("burgers_vector", "m", "Å", 1, math.inf),
)


def load(path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Run:
    """Read a run file, and return its Run.

    Args:
        path: The TOML file. Tables that it names are looked for from its folder.
        settings: Values that replace the file's, as in `{"load.stress": 0.3}`.

    Raises:
        InputError: The file cannot be read, or a key or value is wrong.
    """
    path = Path(path)
    given, text = read_toml(path)
    stored = text.encode().startswith(RESOLVED_HEADER)
    folder = path.absolute().parent
    if stored:
        given = _with_tables_as_first_read(given, folder)
    return build(with_settings(given, settings or {}), folder, {}, stored)


def describe(**sections: Any) -> Run:
    """Describe a run in code, and return its Run.

    Args:
        sections: A dictionary for each section of a run file, as in `load={"stress": 0.24}`,
            and perhaps a `title`. Tables are looked for from the working directory.

    Raises:
        InputError: A key or value is wrong.
    """
    return build(with_settings(sections, {}), Path.cwd(), {})


def build(
    given: Mapping[str, Any], folder: Path, known: Mapping[str, bytes], stored: bool = False
) -> Run:
    _check_outline(given)
    material = _material(given["material"]) if "material" in given else None
    units = InputUnits.before_the_system(material.burgers_vector if material else None)
    system = _section(System, "system", given.get("system", {}), units)
    context = Context(scales_of(system), material, folder, known, stored, not has_counts(system))
    context.notes += _forgotten_units(given.get("material", {}))
    initial = _initial(given.get("initial", {}), context)
    if not (initial.may_set_counts or "sources" in given):
        context.require_counts()
    starts = initial.starts(context)
    # Only now are the counts, and with them the scaled units, sure to be known.
    units = context.units
    applied = _of_kind(LOAD_KINDS, "load", given.get("load", {}), units)
    parts: dict[str, Any] = {
        name: _section(PLAIN_SECTIONS[name], name, given[name], units) if name in given else None
        for name in MICROSTRUCTURE
    }
    parts["walls"] = parts["walls"] and parts["walls"].resolved(context)
    problem = Problem(
        context.scales,
        applied.applied_stress(context),
        starts.positive,
        starts.negative,
        Microstructure(immobile=starts.immobile),
    )
    return Run(
        title=given.get("title", ""),
        material=material,
        system=system,
        initial=initial,
        load=applied,
        **parts,
        time=_section(Time, "time", given.get("time", {}), units),
        continuum=_section(Continuum, "continuum", given.get("continuum", {}), units),
        ddd=_section(Discrete, "ddd", given.get("ddd", {}), units),
        output=_section(Output, "output", given.get("output", {}), units),
        _given=given,
        _context=context,
        _build=build,
        _problem=with_microstructure(problem, context, **parts),
    )


def _initial(given: dict[str, Any], context: Context) -> Initial:
    file, time = given.get("file"), given.get("time")
    if given.get("kind") == "snapshot" and isinstance(file, str) and isinstance(time, str):
        given = given | {"time": stored_time(context, file, time)}
    return _of_kind(INITIAL_KINDS, "initial", given, context.units)


def _with_tables_as_first_read(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A run.toml of results format 1 keeps that format's reading wherever today's differs."""
    copies = [
        name
        for name, kinds in KINDS.items()
        if isinstance(keys := given.get(name), dict)
        and issubclass(kinds.get(str(keys.get("kind")), Section), TableKeys)
        and Path(str(keys.get("file"))).with_suffix("") == Path("inputs", name)
        and "reading" not in keys
    ]

    def with_first_reading(names: list[str]) -> dict[str, Any]:
        return with_settings(given, {f"{name}.reading": "format_1" for name in names})

    def numbers(names: list[str]) -> dict[str, str]:
        try:
            tables = build(with_first_reading(names), folder, {}, True)._context.tables_read
        except InputError:
            return {}
        return {table["section"]: table["checksum"] for table in tables}

    if not copies or not (first := numbers(copies)):
        return given
    return with_first_reading(
        [name for name in copies if numbers([n for n in copies if n != name]) != first]
    )


def _check_outline(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name == "title":
            if not isinstance(value, str) or "\0" in value:
                raise bad_value(name, value, "it must be text in quotes.")
        elif name not in SECTIONS:
            hint = _home_of(name) or suggestion(name, ("title", *SECTIONS))
            found = (
                f"section [{name}]" if isinstance(value, dict) else f"key {name} = {show(value)}"
            )
            raise InputError(f"unknown {found}. {hint}")
        elif not isinstance(value, dict):
            raise bad_value(name, value, f"it must be a section. Write [{name}] above its keys.")


def _home_of(short: str) -> str | None:
    """Where a key that is misplaced, not misspelt, belongs."""
    homes = {f"[{name}]": section for name, section in PLAIN_SECTIONS.items()}
    for name, kinds in KINDS.items():
        homes |= {f'[{name}] with kind = "{kind}"': section for kind, section in kinds.items()}
    found = [home for home, section in homes.items() if short in section.model_fields]
    return f"It belongs in {', or '.join(found[:3])}." if found else None


def _section(
    section: type[SomeSection], name: str, given: Mapping[str, Any], units: InputUnits
) -> SomeSection:
    values = dict(given)
    for short, value in given.items():
        field = section.model_fields.get(short)
        if field is None:
            hint = _home_of(short) or suggestion(short, section.model_fields)
            raise InputError(f"unknown key {name}.{short} = {show(value)}. {hint}")
        if isinstance(value, str) and (dimension := dimension_of(field)):
            values[short] = units.convert(f"{name}.{short}", value, dimension)
        elif isinstance(value, tuple) and (dimension := dimension_of(field)):
            values[short] = tuple(
                units.convert(f"{name}.{short}", entry, dimension) if type(entry) is str else entry
                for entry in value
            )
        elif isinstance(value, float) and field.annotation in (int, int | None):
            # TOML reads 1e6 as a float.
            values[short] = int(value) if value.is_integer() else value
    return validate(section, name, values, given)


def _of_kind(kinds: Mapping[str, Any], name: str, given: Any, units: InputUnits) -> Any:
    if not isinstance(given, dict):
        raise bad_value(name, given, f"it must be a section. Write [{name}] above its keys.")
    separate = "separate" in kinds and given.keys() & {"positive", "negative"}
    kind = given.get("kind", "separate" if separate else next(iter(kinds)))
    if not isinstance(kind, str) or kind not in kinds:
        raise bad_value(f"{name}.kind", kind, f"no such kind. {suggestion(str(kind), kinds)}")
    values = given | {"kind": kind}
    if kinds[kind] is Separate:
        for sign in given.keys() & {"positive", "negative"}:
            values[sign] = _of_kind(SHAPES, f"{name}.{sign}", given[sign], units)
    return _section(kinds[kind], name, values, units)


def _material(given: Mapping[str, Any]) -> Material:
    defaults: dict[str, float] = {}
    if "preset" in given:
        preset = str(given["preset"]).strip().lower()
        preset = _OTHER_NAMES.get(preset, preset)
        if preset not in PRESETS:
            remedy = f"no such preset. {suggestion(preset, PRESETS)}"
            raise bad_value("material.preset", given["preset"], remedy)
        names = ("shear_modulus", "poisson_ratio", "burgers_vector")
        defaults = dict(zip(names, PRESETS[preset], strict=True))
    return _section(Material, "material", {**defaults, **given}, InputUnits.before_the_system(None))


def _forgotten_units(material: Mapping[str, Any]) -> list[str]:
    """Notes on bare numbers, which are in SI, that no crystal has."""
    return [
        f"material.{short} = {show(value)} means {value:g} {si_unit}, unlike any crystal. "
        f'For {usual}, write "{value:g} {usual}"'
        for short, si_unit, usual, low, high in _SUSPECT_MATERIAL
        if isinstance(value := material.get(short), int | float) and low <= value < high
    ]
