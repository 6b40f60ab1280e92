"""How a run-file key is declared, and how a bad value is reported."""

import difflib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic_core import PydanticCustomError

from pdisl.support.errors import InputError

_LONGEST_LIST_SHOWN = 100


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


SomeSection = TypeVar("SomeSection", bound=Section)


def _numbers(given: Any) -> Any:
    entries = given if isinstance(given, tuple) else (given,)
    if not all(type(entry) in (int, float) and math.isfinite(entry) for entry in entries):
        raise PydanticCustomError("numbers", "it must be a finite number, or a list of them")
    return given


# One number for all, or one for each.
Numbers = Annotated[float | tuple[float, ...], pydantic.BeforeValidator(_numbers)]


def key(description: str, default: Any = ..., dimension: str | None = None, **bounds: Any) -> Any:
    """Declare a key. One with a `dimension` (see units.py) also takes a string with a unit."""
    return pydantic.Field(
        default, description=description, json_schema_extra={"dimension": dimension}, **bounds
    )


def dimension_of(field: Any) -> str | None:
    return (field.json_schema_extra or {}).get("dimension")


def show(value: object) -> str:
    """A value as the user would have typed it."""
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str)


def bad_value(name: str, value: object, remedy: str) -> InputError:
    shown = show(value)
    if isinstance(value, list | tuple) and len(shown) > _LONGEST_LIST_SHOWN:
        shown = f"{shown[:_LONGEST_LIST_SHOWN].rpartition(',')[0]}, ...]"
    return InputError(f"{name} = {shown}: {remedy}")


def one_for_each(name: str, given: Numbers, count: int, what: str) -> tuple[float, ...]:
    if not isinstance(given, tuple):
        return (given,) * count
    if len(given) != count:
        raise bad_value(name, given, f"give one number, or one for each of the {count} {what}.")
    return given


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(choices)}."


def validate(
    section: type[SomeSection], name: str, values: Mapping[str, Any], given: Mapping[str, Any]
) -> SomeSection:
    """Check `values`, which are what the user has `given` with the units taken off."""
    try:
        return section.model_validate(dict(values))
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
    short = str(problem["loc"][0])
    description = section.model_fields[short].description
    if problem["type"] == "missing":
        raise InputError(f"{name}.{short} is missing. Add it under [{name}]. {description}")
    wanted = problem["msg"].replace("Input should", "it must").replace("valid tuple", "list")
    wanted = wanted.replace("Tuple should", "it must").replace(" after validation", "")
    wanted = wanted.replace("valid ", "").replace("a integer", "a whole number")
    if len(problem["loc"]) > 1:
        wanted = wanted.replace("it must", "each entry must")
    raise bad_value(f"{name}.{short}", given.get(short), f"{wanted}. ({description})")
