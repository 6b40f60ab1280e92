"""What a section may draw on while it is turned into physics: the system, units and files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pdisl.physics.scales import Scales
from pdisl.runfile.keys import bad_value
from pdisl.runfile.sections import Material, si_units
from pdisl.runfile.system import missing_count
from pdisl.runfile.tables import Table, check_size, format_1, read_table
from pdisl.runfile.tables.choices import Choices, TableKeys
from pdisl.runfile.tables.record import record
from pdisl.runfile.tables.scaling import unit_factor
from pdisl.runfile.units import InputUnits
from pdisl.support.errors import InputError


@dataclass
class Context:
    scales: Scales
    material: Material | None
    folder: Path
    # The content of each file as it was when first read, by the path that the run file gives.
    known: Mapping[str, bytes]
    # A results folder's own run file must open even if it is beyond a later limit.
    stored: bool = False
    # Whether [system] has left the counts to a file of positions.
    awaits_counts: bool = False
    # What the run depends on, by the key that names it, for the results folder to keep.
    inputs: dict[str, bytes] = field(default_factory=dict)
    # For those of them whose bytes may differ though they mean the same.
    checksums: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # For each table its columns, units, rows and ranges, fit for JSON; "text" says it in a line.
    tables_read: list[dict[str, Any]] = field(default_factory=list)

    @property
    def units(self) -> InputUnits:
        return InputUnits.of_system(self.scales, si_units(self.scales, self.material))

    def settle_counts(self, file: str, positives: int, negatives: int) -> None:
        """Those of one layer, as the file of [initial] has them."""
        if self.awaits_counts:
            self.scales = replace(self.scales, positives=positives, negatives=negatives)
            self.awaits_counts = False
        elif (positives, negatives) != (self.scales.positives, self.scales.negatives):
            remedy = (
                f"it holds other counts than [system]. Set positives = {positives} and "
                f"negatives = {negatives} there, or leave the counts out."
            )
            raise bad_value("initial.file", file, remedy)

    def require_counts(self) -> None:
        if self.awaits_counts:
            raise missing_count("pairs")

    def locate(self, name: str, file: str) -> Path:
        path = self.folder / Path(file).expanduser()
        if not path.is_file():
            remedy = f"there is no file {path}. Paths are relative to the run file."
            raise bad_value(name, file, remedy)
        return path

    def table(
        self,
        section: str,
        keys: TableKeys,
        *wanted: Sequence[str],
        factor: float = 1.0,
        unless_named: Sequence[str] = (),
    ) -> Table:
        """One of the `wanted` sets of columns, in scaled units; the last is times `factor`.

        The quantities `unless_named` are read by a key or by their place, never by their name.
        """
        name, file, choices = f"{section}.file", keys.file, Choices.of(section, keys)
        try:
            if (content := self.known.get(file)) is None:
                path = self.locate(name, file)
                if keys.reading != "format_1":
                    check_size(file, path.stat().st_size)
                content = path.read_bytes()
        except OSError as error:
            raise bad_value(name, file, f"cannot read it: {error.strerror}.") from None
        self.inputs[name] = content
        choices = replace(choices, unless_named=tuple(unless_named))
        if keys.reading == "format_1":
            table = format_1.read_table(content, file, wanted[0], choices)
        else:
            table = read_table(content, file, *wanted, choices=choices)
        factors = {}
        for quantity, column in table.columns.items():
            try:
                factors[quantity] = unit_factor(column, choices, self.units)
            except InputError as error:
                raise InputError(f"{file}, column {column.label}: {error}") from None
        factors[list(factors)[-1]] *= factor
        self.tables_read.append(record(table, file, choices, factors, factor))
        self.notes += [f"{file}: {note}" for note in table.notes]
        for quantity, values in table.values.items():
            values *= factors[quantity]
        return table
