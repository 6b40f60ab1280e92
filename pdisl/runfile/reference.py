"""The page that lists every key: python -m pdisl.runfile.reference > docs/keys.md"""

import inspect
from collections.abc import Iterator
from typing import get_args

from pdisl.runfile.initial_kinds import Initial
from pdisl.runfile.keys import Section, dimension_of, show
from pdisl.runfile.load_kinds import Load
from pdisl.runfile.run import SECTIONS
from pdisl.runfile.settings import KINDS, PLAIN_SECTIONS
from pdisl.runfile.units import DIMENSIONS

_RELATIONS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def page() -> str:
    lines = [
        "# Run-file keys",
        "",
        "Made from the definitions by `python -m pdisl.runfile.reference`. A key with an entry",
        "under *unit* also takes a string with a unit; see [the run file](run-file.md).",
    ]
    for name in SECTIONS:
        lines += ["", f"## `[{name}]`"]
        if name in PLAIN_SECTIONS:
            if about := PLAIN_SECTIONS[name].__doc__:
                lines += ["", inspect.cleandoc(about)]
            lines += _table(PLAIN_SECTIONS[name], skip=())
            continue
        lines += ["", f'The default kind is `"{next(iter(KINDS[name]))}"`.']
        shared = Load if name == "load" else Initial
        lines += _table(shared, skip=("kind",))
        for kind, section in KINDS[name].items():
            lines += ["", f'### `kind = "{kind}"`', "", inspect.cleandoc(section.__doc__ or "")]
            lines += _table(section, skip=tuple(shared.model_fields))
    return "\n".join(lines) + "\n"


def _table(section: type[Section], skip: tuple[str, ...]) -> Iterator[str]:
    yield from ("", "| key | default | unit | range | meaning |", "| --- " * 5 + "|")
    for short, field in section.model_fields.items():
        if short in skip:
            continue
        optional = "" if field.default is None else f"`{show(field.default)}`"
        unit = DIMENSIONS[dimension][2] if (dimension := dimension_of(field)) else ""
        bounds = ", ".join(
            f"{sign} {getattr(rule, name):.10g}"
            for rule in field.metadata
            for name, sign in _RELATIONS.items()
            if hasattr(rule, name)
        )
        choices = [
            f"`{show(choice)}`"
            for option in (field.annotation, *get_args(field.annotation))
            for choice in get_args(option)
            if type(choice) is str
        ]
        default = "required" if field.is_required() else optional
        allowed = bounds or ", ".join(choices)
        yield f"| `{short}` | {default} | {unit} | {allowed} | {field.description} |"


if __name__ == "__main__":
    print(page(), end="")
