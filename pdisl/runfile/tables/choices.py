"""The run-file keys that settle how a table is read, and refusals that show which to add."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pdisl.runfile.keys import Section, bad_value, key, show

_KEY_STEMS = {"x": "position", "force": "stress"}


def column_key(what: str) -> Any:
    return key(f"The column of {what}: its name, or its number from 1.", None)


class TableKeys(Section):
    file: str
    first_line: int | None = key("The line of the first row to read, from 1.", None, ge=1)
    last_line: int | None = key("The last line to read.", None, ge=1)
    decimal_mark: Literal[".", ","] | None = key(
        "Settles what 1,250 means; the other mark may then separate thousands.", None
    )
    reading: Literal["checked", "format_1"] = key(
        "format_1 reads the table as for results of that format, misreadings included.", "checked"
    )


@dataclass(frozen=True)
class Choices:
    """The keys that a section gives for its table."""

    section: str = "load"
    keys: Mapping[str, Any] = field(default_factory=dict)
    # Quantities for which a column's name is no reason to read it.
    unless_named: tuple[str, ...] = ()

    @classmethod
    def of(cls, section: str, keys: TableKeys) -> "Choices":
        given = keys.model_dump(exclude_none=True)
        for short, value in given.items():
            if short.endswith("_column") and isinstance(value, int) and value < 1:
                raise bad_value(f"{section}.{short}", value, "columns are numbered from 1.")
        later = [s for s in given if s.endswith(("_column", "_line", "_mark")) or s == "area"]
        if later and keys.reading == "format_1":
            remedy = f"that reading has no {later[0]}. Remove one of the two."
            raise bad_value(f"{section}.reading", keys.reading, remedy)
        return cls(section, given)

    def column(self, quantity: str) -> str | int | None:
        return self.keys.get(key_name(quantity, "column"))

    def unit(self, quantity: str) -> str | None:
        return self.keys.get(key_name(quantity, "unit")) or None

    def add(self, **keys: object) -> str:
        return lines_to_add(self.section, **keys)

    def add_for(self, what: str, values: Mapping[str, object]) -> str:
        """The lines that give the "column" or the "unit" of these quantities."""
        return self.add(**{key_name(quantity, what): value for quantity, value in values.items()})


class TableError(Exception):
    """A line's number and what is wrong with it."""


def key_name(quantity: str, what: str) -> str:
    if (quantity, what) == ("y", "unit"):
        return "position_unit"
    return f"{_KEY_STEMS.get(quantity, quantity)}_{what}"


def lines_to_add(section: str, **keys: object) -> str:
    lines = [f"\n    {short} = {show(value)}" for short, value in keys.items()]
    return f"add under [{section}]:{''.join(lines)}"
