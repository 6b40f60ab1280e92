"""Comma-separated tables with one header line, and numbers that read back exactly."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pdisl.analysis.dislocations import in_layers
from pdisl.export.contents import TABLES, Columns, Selection
from pdisl.results.display_units import DisplayUnits
from pdisl.support.files import replacing

_ROWS_AT_ONCE = 20_000
_WHOLE_NUMBERS = (
    *("id", "sign", "cycle", "steps", "layer", "immobile", "kind", "partner", "source"),
    *("count", "positives", "negatives"),
)
# Spreadsheets garble these in a file without a byte-order mark, and scripts trip over the mark.
_SPELT = {"µ": "u", "b√ρ": "b sqrt(rho)", "t₀√ρ": "t0 sqrt(rho)", "√ρ": "sqrt(rho)"}
_SPELT |= {"ρ": "rho", "τ₀": "tau0", "t₀": "t0"}


def earlier_files(folder: Path, model: str) -> list[Path]:
    """What another export of this model has left in the folder."""
    tables = (*TABLES, "fields", "positions")
    return [path for table in tables if (path := folder / f"{model}_{table}.csv").exists()]


def write(selection: Selection, folder: Path) -> list[Path]:
    tables: dict[str, Iterable[Columns]] = {n: [table] for n, table in selection.tables().items()}
    tables["fields"] = _snapshots(selection, _field_rows)
    if selection.series.model == "ddd":
        tables["positions"] = _snapshots(selection, _position_rows)
    return [
        _write_table(folder / f"{selection.series.model}_{name}.csv", blocks, selection.units)
        for name, blocks in tables.items()
    ]


def write_rows(file: TextIO, columns: Columns, separator: str) -> None:
    form = separator.join("%.0f" if name in _WHOLE_NUMBERS else "%r" for name in columns)
    table = np.column_stack(list(columns.values()))
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows: Any = table[start : start + _ROWS_AT_ONCE].tolist()
        file.writelines(form % tuple(row) + "\n" for row in rows)


def _snapshots(
    selection: Selection, read: Callable[[Selection, int], Columns]
) -> Iterator[Columns]:
    for index in selection.indices:
        columns = read(selection, index)
        yield {"t": np.full(columns["x"].size, selection.time(index))} | columns


def _field_rows(selection: Selection, index: int) -> Columns:
    fields = selection.fields(index)
    if "y" in fields:
        if in_layers(selection.results.run):
            fields = {"layer": np.arange(float(fields["y"].size)).repeat(fields["x"].size)} | fields
        fields["x"], fields["y"] = np.meshgrid(fields["x"], fields["y"])
    return {name: values.ravel() for name, values in fields.items()}


def _position_rows(selection: Selection, index: int) -> Columns:
    table = selection.dislocations(index)
    return {name: table[name] for name in table if name != "y" or not selection.on_two_planes}


def _write_table(path: Path, blocks: Iterable[Columns], units: DisplayUnits) -> Path:
    with replacing(path) as draft, draft.open("w", encoding="ascii") as file:
        for number, columns in enumerate(blocks):
            if number == 0:
                file.write(",".join(_heading(name, units) for name in columns) + "\n")
            write_rows(file, columns, ",")
    return path


def _heading(variable: str, units: DisplayUnits) -> str:
    unit = units.name(variable) or ""
    for symbol, letters in _SPELT.items():
        unit = unit.replace(symbol, letters)
    return f"{variable} [{unit}]" if unit else variable
