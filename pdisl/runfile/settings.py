"""Settings, from --set or from Python, laid over the keys of a run file."""

import copy
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdisl.runfile.initial_kinds import INITIAL_KINDS
from pdisl.runfile.keys import (
    Section,
    bad_value,
)
from pdisl.runfile.load_kinds import LOAD_KINDS
from pdisl.runfile.microstructure import PLACINGS, Annihilation, Obstacles, Sources, Walls
from pdisl.runfile.sections import Continuum, Discrete, Material, Output, System, Time
from pdisl.runfile.syntax import DEEPEST_NESTING, parse_value, too_deep
from pdisl.support.errors import InputError

PLAIN_SECTIONS: dict[str, type[Section]] = {
    "material": Material,
    "system": System,
    "walls": Walls,
    "obstacles": Obstacles,
    "sources": Sources,
    "annihilation": Annihilation,
    "time": Time,
    "continuum": Continuum,
    "ddd": Discrete,
    "output": Output,
}
KINDS: dict[str, Mapping[str, type[Section]]] = {"initial": INITIAL_KINDS, "load": LOAD_KINDS}


def parse_setting(text: str) -> tuple[str, Any]:
    """Split SECTION.KEY=VALUE. A value that is not TOML is text, so units need no quotes."""
    name, equals, typed = (part.strip() for part in text.partition("="))
    if not equals or not name:
        raise InputError(f"--set {text}: write SECTION.KEY=VALUE, such as load.stress=0.3.")
    value = parse_value(name, typed)
    return name, typed if _takes_only_text(name) and not isinstance(value, str) else value


def _takes_only_text(name: str) -> bool:
    home, _, short = name.partition(".")
    sections = [PLAIN_SECTIONS[home]] if home in PLAIN_SECTIONS else KINDS.get(home, {}).values()
    fields = [section.model_fields[short] for section in sections if short in section.model_fields]
    return name == "title" or any(field.annotation in (str, str | None) for field in fields)


def with_settings(given: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    merged = _plain(given)
    # A new kind comes first, as it discards the keys of the old one.
    for name in sorted(settings, key=lambda name: (not name.endswith(".kind"), name.count("."))):
        value = settings[name]
        *path, short = name.split(".")
        if len(path) > DEEPEST_NESTING:
            raise too_deep("a setting")
        section = merged
        for step in path:
            section = section.setdefault(step, {})
            if not isinstance(section, dict):
                raise bad_value(name, value, f"{step} is not a section. Write SECTION.KEY.")
        if short == "kind" and path and isinstance(value, str):
            kept = KINDS.get(path[0], {}).get(value)
            for stale in set(section) - set(kept.model_fields if kept else section):
                del section[stale]
        elif path == ["system"]:
            _drop_other_counts(section, short, settings)
        elif path in (["time"], ["ddd"]) and short in ("end", "cycles"):
            # Either replaces a file's end, in whichever way that is given.
            other = "end" if short == "cycles" else "cycles"
            if f"{path[0]}.{other}" not in settings:
                section.pop(other, None)
        elif path in (["obstacles"], ["sources"]) and short in PLACINGS:
            # Each replaces the way in which a file places them.
            for other in (*PLACINGS, *("y",) * (short != "x")):
                if f"{path[0]}.{other}" not in settings:
                    section.pop(other, None)
        elif short == "file" and f"{'.'.join(path)}.reading" not in settings:
            # An earlier format's reading is for the very table that it was used with.
            section.pop("reading", None)
        section[short] = _plain(value)
    return merged


def _plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in the types that TOML has; Python callers also pass arrays and paths."""
    if depth > DEEPEST_NESTING:
        raise too_deep("the run's description")
    if isinstance(value, Mapping):
        return {
            name: _plain(inner, depth + 1) for name, inner in value.items() if inner is not None
        }
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(inner, depth + 1) for inner in value)
    return os.fspath(value) if isinstance(value, os.PathLike) else copy.copy(value)


def _drop_other_counts(system: dict[str, Any], short: str, settings: Mapping[str, Any]) -> None:
    """Let a setting replace the counts of a file that gives them in the other way."""
    if short == "pairs":
        for name in ("positives", "negatives"):
            if f"system.{name}" not in settings:
                system.pop(name, None)
    elif short in ("positives", "negatives") and "pairs" in system.keys() - {
        name.removeprefix("system.") for name in settings
    }:
        system["positives"] = system["negatives"] = system.pop("pairs")
