"""What DDD records from step to step: its events, history and bursts, as MODEL.NAME.h5.

Each table grows by rows in memory, and its file is replaced whole.
"""

import array
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.results import layout
from pdisl.results.datasets import column_attributes
from pdisl.runfile import Run
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError
from pdisl.support.files import replacing
from pdisl.support.hdf5 import open_file
from pdisl.support.schema import Column, Schema

Columns = dict[str, Array]

_ROW = Column("row", "index of the row")
_TIME = Column("t", "time", "time")
_HISTORY = (
    _TIME,
    Column("stress", "applied stress", "stress"),
    Column("slip", "slip", "slip"),
    Column("mean_speed", "mean of |v| over the dislocations, since the row before", "velocity"),
    Column("count", "number of dislocations"),
)
_BURSTS = (
    Column("t", "time at which the burst began", "time"),
    Column("duration", "length of the burst in time", "time"),
    Column("size", "slip in the burst, with its sign", "slip"),
    Column("travel", "sum of the distances that dislocations glided in the burst, over N", "slip"),
    Column("stress", "applied stress as the burst began", "stress"),
    Column("stress_drop", "fall of the applied stress in the burst", "stress"),
    Column("peak_speed", "highest mean of |v| over the dislocations in the burst", "velocity"),
)
_STRAIN = Column("strain", "plastic shear strain")


class Table:
    """All ranks hold the same rows."""

    def __init__(self, name: str, columns: Sequence[Column]) -> None:
        self._name, self._described = name, {column.name: column for column in columns}
        self._columns = {column.name: array.array("d") for column in columns}
        self._last: Mapping[str, float] | None = None
        # An empty table has a file too.
        self.unsaved = True

    def __len__(self) -> int:
        return len(self._columns["t"])

    def append(self, row: Mapping[str, float]) -> None:
        for name, column in self._columns.items():
            column.append(row[name])
        self._last, self.unsaved = None, True

    def extend(self, rows: Mapping[str, Array]) -> None:
        for name, column in self._columns.items():
            column.frombytes(np.asarray(rows[name], float).tobytes())
        self.unsaved = True

    def end_with(self, row: Mapping[str, float]) -> None:
        """A last row for now, which does not count, and gives way to the next."""
        self._last, self.unsaved = row, True

    def truncate(self, rows: int) -> None:
        self.unsaved |= rows < len(self)
        for column in self._columns.values():
            del column[rows:]
        self._last = None

    def columns(self) -> Columns:
        last = self._last
        return {
            name: np.append(column, [last[name]] if last else [])
            for name, column in self._columns.items()
        }

    def read(self, snapshots: Path, identity: str) -> None:
        if stored := read_beside(snapshots, self._name, identity, list(self._columns)):
            self.extend(stored)
            self.unsaved = False

    def write(self, snapshots: Path, run: Run, attributes: Mapping[str, Any]) -> None:
        columns, described = self.columns(), self._described | {_ROW.name: _ROW}
        with replacing(path_beside(snapshots, self._name)) as draft:
            layout.write_tables(
                draft,
                {_ROW.name: {_ROW.name: np.arange(columns["t"].size)} | columns},
                lambda name: column_attributes(run, described[name]),
                attributes,
            )


def declared_tables(run: Run, model: str, schema: Schema) -> dict[str, Table]:
    """The paper's two planes alone have none unless asked: their steps are too cheap to watch."""
    declared = {"events": (_TIME, *schema.events)} if schema.events else {}
    inside = run.problem().microstructure
    hindered = inside.walls or inside.obstacles or inside.changes_counts or inside.immobile.size
    if model == "ddd" and (hindered or run.ddd.burst_rate or not run.scales.lone_layer):
        strain = (_STRAIN,) if run.scales.strain_per_slip else ()
        declared |= {"history": (*_HISTORY, *strain), "bursts": (*_BURSTS, *strain)}
    return {name: Table(name, columns) for name, columns in declared.items()}


def in_brief(tables: Mapping[str, Columns]) -> dict[str, float]:
    """The headline numbers of whichever tables a model has."""
    found: dict[str, float] = {}
    if (history := tables.get("history")) and history["t"].size:
        found |= {"dislocations": int(history["count"][-1])}
        found |= {"mean_speed": float(history["mean_speed"][-1])}
    if bursts := tables.get("bursts"):
        sizes = abs(bursts["size"])
        found |= {"bursts": sizes.size, "largest_burst": float(sizes.max(initial=0.0))}
    if events := tables.get("events"):
        kinds = {"births": 1, "deaths": -1}
        found |= {name: int((events["kind"] == kind).sum()) for name, kind in kinds.items()}
    return found


def path_beside(snapshots: Path, name: str) -> Path:
    return snapshots.with_suffix(f".{name}.h5")


def read_beside(
    snapshots: Path, name: str, identity: str, columns: Sequence[str] | None = None
) -> Columns:
    """The columns of a file that belongs to one of snapshots; empty if there is no such file."""
    path = path_beside(snapshots, name)
    if not path.exists():
        return {}
    try:
        with open_file(path) as file:
            layout.check_version(file, path)
            if file.attrs["identity"] != identity:
                return {}
            columns = columns or layout.users_of(file, _ROW.name)
            return {column: file[column][:] for column in columns}
    except (OSError, KeyError) as error:
        raise InputError(
            f"cannot read {path}: {error}. Restore it, or delete it and do without its {name}."
        ) from None
