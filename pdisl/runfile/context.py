"""What a section may draw on while it is turned into physics: the system, units and files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pdisl.arrays import Array
from pdisl.errors import InputError
from pdisl.physics.scales import Scales
from pdisl.runfile.keys import bad_value
from pdisl.runfile.units import Units

if TYPE_CHECKING:
    from pdisl.runfile.tables import Table


@dataclass
class Context:
    scales: Scales
    units: Units
    folder: Path
    # The content of each file as it was when first read, by the path that the run file gives.
    known: Mapping[str, bytes]
    # What the run depends on, by the key that names it, for the results folder to keep.
    inputs: dict[str, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def locate(self, name: str, file: str) -> Path:
        path = self.folder / Path(file).expanduser()
        if not path.is_file():
            remedy = f"there is no file {path}. Paths are relative to the run file."
            raise bad_value(name, file, remedy)
        return path

    def table(self, name: str, file: str, columns: tuple[str, ...]) -> "Table":
        from pdisl.runfile.tables import read_table

        try:
            content = self.known.get(file) or self.locate(name, file).read_bytes()
        except OSError as error:
            raise bad_value(name, file, f"cannot read it: {error.strerror}.") from None
        self.inputs[name] = content
        return read_table(content, file, columns)

    def column(
        self, table: "Table", file: str, column: str, dimension: str, unit: str | None
    ) -> Array:
        """A column in scaled units. The run file's `unit` must agree with the header's."""
        headed = table.units[column]
        try:
            factors = {self._factor(text, dimension) for text in (unit, headed) if text}
        except InputError as error:
            raise InputError(f"{file}, column {column}: {error}") from None
        if factors and max(factors) > min(factors) * (1 + 1e-12):
            raise InputError(
                f"{file}: the header gives {column} in {headed}, but the run file says {unit}. "
                "Remove one of the two."
            )
        return table.values[column] * min(factors, default=1.0)

    def _factor(self, unit: str, dimension: str) -> float:
        if unit.lower() in ("scaled", "-", "1") or (unit.lower(), dimension) == ("l", "position"):
            return 1.0
        return self.units.factor(unit, dimension)
