"""A table once it is read."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pdisl.support.arrays import Array


@dataclass(frozen=True)
class Column:
    quantity: str
    # From 0.
    place: int
    name: str
    # What the file says, if it says anything that is understood.
    unit: str | None
    # It holds minus the quantity.
    negated: bool = False

    @property
    def label(self) -> str:
        return f"{self.place + 1} {self.name!r}" if self.name else str(self.place + 1)


@dataclass(frozen=True)
class Table:
    """The wanted columns, with their rows in the file's order, and the line of each row."""

    columns: dict[str, Column]
    values: dict[str, Array]
    lines: NDArray[np.int32]
    notes: list[str]
    # The quantities that its other columns are named for.
    unread: frozenset[str] = frozenset()

    def rows(self, index: NDArray[np.intp]) -> "Table":
        values = {quantity: column[index] for quantity, column in self.values.items()}
        return replace(self, values=values, lines=self.lines[index])

    @property
    def units(self) -> dict[str, str | None]:
        return {
            quantity: None if column.unit == "scaled" else column.unit
            for quantity, column in self.columns.items()
        }

    def distinct_rows_by(self, quantity: str) -> NDArray[np.intp] | slice:
        """An index that sorts the rows, and takes a row that is repeated only once."""
        along = self.values[quantity]
        if (along[1:] > along[:-1]).all():
            return slice(None)
        order = np.argsort(along, kind="stable")
        differs = np.any([np.diff(values[order]) != 0 for values in self.values.values()], axis=0)
        return order[np.append(True, differs)]
