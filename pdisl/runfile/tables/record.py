"""The account of what was read, for the print-out and the summary."""

import hashlib
from collections.abc import Mapping
from typing import Any

from pdisl.runfile.tables.choices import Choices
from pdisl.runfile.tables.names import PLACES, SI_UNITS
from pdisl.runfile.tables.table import Table


def record(
    table: Table, file: str, choices: Choices, factors: Mapping[str, float], schmid_factor: float
) -> dict[str, Any]:
    """`table` is still in the file's units, and `factors` turn its columns into scaled ones."""
    columns, phrases, checksum = {}, [], hashlib.sha256()
    for quantity, column in table.columns.items():
        values, factor = table.values[quantity], factors[quantity]
        unit = column.unit or choices.unit(quantity) or ("scaled" if quantity in SI_UNITS else None)
        if quantity in PLACES and unit == "scaled":
            unit = "L"
        low, high = float(values.min()), float(values.max())
        columns[quantity] = {
            "column": column.place + 1,
            "name": column.name or None,
            "unit": unit,
            "range": [low, high],
            "scaled_range": sorted([low * factor, high * factor]),
        }
        shown = "" if unit is None else f" {unit}" if unit[0].isalpha() else f" × {unit}"
        phrases.append(f"{quantity} from column {column.label}, {low:.6g} to {high:.6g}{shown}")
        checksum.update(quantity.encode())
        checksum.update((values * factor).data)
    if area := choices.keys.get("area"):
        phrases[-1] += f", over {area}"
    if schmid_factor != 1:
        phrases[-1] += f", times {schmid_factor:g}"
    rows, first, last = table.lines.size, int(table.lines[0]), int(table.lines[-1])
    return {
        "section": choices.section,
        "file": file,
        "rows": rows,
        "lines": [first, last],
        "columns": columns,
        "checksum": checksum.hexdigest()[:12],
        "text": f"read {file}: {rows:,} row{'s' * (rows != 1)} on lines {first} to {last}; "
        + "; ".join(phrases),
    }
