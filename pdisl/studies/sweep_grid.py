"""From `--vary KEY=VALUES` to the points of a sweep."""

import hashlib
import itertools
import math
import re
import urllib.parse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.runfile import Run, load, parse_setting
from pdisl.support.errors import InputError

MOST_POINTS = 10_000

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*?)?\s*")
_LONGEST_NAME = 150


@dataclass(frozen=True)
class Axis:
    """A run-file key and the values that it takes."""

    key: str
    values: tuple[Any, ...]

    @property
    def is_ensemble(self) -> bool:
        return is_seed(self.key) and len(self.values) > 1

    def numbers(self) -> tuple[list[float], str] | None:
        """The values as numbers in one unit, if they are that."""
        found = [quantity for value in self.values if (quantity := _quantity(str(value)))]
        if len(found) < len(self.values) or len({unit for _, unit in found}) > 1:
            return None
        return [number for number, _ in found], found[0][1]


@dataclass(frozen=True)
class Point:
    """One combination of values, and its run or the reason that it has none."""

    settings: dict[str, Any]
    run: Run | None
    problem: str = ""

    @property
    def name(self) -> str:
        """Its folder. Named after the values, so that a sweep can be resumed with more of them."""
        words = (f"{key}={_text(value)}" for key, value in self.settings.items())
        name = urllib.parse.quote_plus(",".join(words), safe="=,")
        if len(name) <= _LONGEST_NAME:
            return name
        return f"{name[:_LONGEST_NAME]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def is_seed(key: str) -> bool:
    """Runs that differ only in such keys are samples of one system."""
    return key.endswith(".seed")


def parse_axis(text: str) -> Axis:
    """KEY=A,B,C or KEY=FIRST:LAST:COUNT, with :log for equal ratios."""
    key, _, values = (word.strip() for word in text.partition("="))
    if not key or not values:
        raise InputError(
            f"--vary {text}: write KEY=A,B,C or KEY=FIRST:LAST:COUNT, as in load.stress=0.2:0.3:5."
        )
    is_range = ":" in values and _quantity(values.split(":")[0])
    found = _range(text, values.split(":")) if is_range else _list(values)
    if len({_text(value) for value in found}) < len(found):
        raise InputError(f"--vary {text}: a value occurs twice. Give each once.")
    return Axis(key, tuple(found))


def grid(path: Path, settings: Mapping[str, Any], axes: Sequence[Axis]) -> list[Point]:
    """All combinations. Some may be invalid; if all are, the input itself is."""
    keys = [axis.key for axis in axes]
    for key in keys:
        if keys.count(key) > 1 or key in settings:
            raise InputError(f"{key} is given twice. Name it in one --vary or one --set.")
    if (count := math.prod(len(axis.values) for axis in axes)) > MOST_POINTS:
        raise InputError(f"--vary makes {count:,} points; the limit is {MOST_POINTS:,}. Use fewer.")
    points = []
    for values in itertools.product(*(axis.values for axis in axes)):
        own = dict(zip(keys, values, strict=True))
        try:
            points.append(Point(own, load(path, {**settings, **own})))
        except InputError as error:
            points.append(Point(own, None, str(error)))
    if not any(point.run for point in points):
        raise InputError(points[0].problem)
    return points


def _list(values: str) -> list[Any]:
    # As TOML first, which allows commas inside quotes and lists as values.
    for candidate in (f"[{values}]", values):
        _, parsed = parse_setting(f"values={candidate}")
        if isinstance(parsed, list) and parsed:
            nested = len(parsed) == 1 and isinstance(parsed[0], list) and parsed[0]
            return nested or parsed
    return [parse_setting(f"value={word}")[1] for word in values.split(",")]


def _range(text: str, words: list[str]) -> list[Any]:
    first, last = _quantity(words[0]), _quantity(words[1])
    if len(words) < 3 or words[3:] not in ([], ["log"]) or not first or not last:
        raise InputError(f"--vary {text}: write a range as FIRST:LAST:COUNT[:log].")
    count = words[2].strip()
    if not count.isdecimal() or not 2 <= float(count) <= MOST_POINTS:
        raise InputError(
            f"--vary {text}: the third number counts the values. Make it a whole number from 2 to "
            f"{MOST_POINTS:,}."
        )
    if first[1] != last[1]:
        raise InputError(f"--vary {text}: give both ends in the same unit.")
    if words[3:] and first[0] * last[0] <= 0:
        raise InputError(f"--vary {text}: the ends of a :log range need one sign, and cannot be 0.")
    spaced = (np.geomspace if words[3:] else np.linspace)(first[0], last[0], int(count))
    if not words[3:]:
        spaced[abs(spaced) < 1e-14 * abs(spaced).max()] = 0.0
    # Twelve digits turn 0.30000000000000004 into the 0.3 that was meant.
    numbers = [_whole_if_possible(float(f"{number:.12g}")) for number in spaced]
    return [f"{number} {first[1]}" for number in numbers] if first[1] else numbers


def _quantity(text: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text)
    return (float(match[1]), match[2] or "") if match and math.isfinite(float(match[1])) else None


def _whole_if_possible(value: Any) -> Any:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if whole else value


def _text(value: Any) -> str:
    return str(_whole_if_possible(value))
