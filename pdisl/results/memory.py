"""Keeping a model's results in memory, for a run without a folder."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdisl.results.cycles import CycleLog
from pdisl.results.datasets import numbers_of
from pdisl.results.snapshot import Snapshot, counts_of, numbers_in
from pdisl.results.tables import Table
from pdisl.support.arrays import Array
from pdisl.support.schema import Schema


class MemoryStore:
    """Gathers the snapshots on every rank. Its methods are those of a `FileStore`."""

    def __init__(self, comm: Any, schema: Schema, tables: dict[str, Table] | None = None) -> None:
        self._comm, self._schema = comm, schema
        self.cycles, self.tables = CycleLog(), tables or {}
        self.times: list[float] = []
        self._numbers: list[tuple[float, ...]] = []
        self._rows: dict[str, list[Array]] = {field.name: [] for field in schema.fields}

    def append(self, snapshot: Snapshot, final: bool = False) -> None:
        comm = self._comm
        for field in self._schema.fields:
            if not (field.kind == "constant" and self.times):
                part = snapshot.fields[field.name]
                divided = comm.size > 1 and field.kind != "reading"
                parts = [(snapshot.owned[field.name].start, part)]
                parts = sorted(comm.allgather(parts[0]), key=lambda p: p[0]) if divided else parts
                self._rows[field.name].append(np.concatenate([values for _, values in parts]))
        self.times.append(snapshot.time)
        self._numbers.append(numbers_in(snapshot, counts_of(comm, self._schema, snapshot)))

    def arrays(self) -> dict[str, Array]:
        """The same datasets as a file has."""
        found = {axis.name: axis.values() for axis in self._schema.axes}
        found["t"] = np.array(self.times)
        found |= zip(numbers_of(self._schema), np.array(self._numbers, float).T.copy(), strict=True)
        for field in self._schema.fields:
            rows = self._rows[field.name]
            if field.axis.varies:
                room = max(row.size for row in rows)
                found[field.axis.name] = field.axis.coordinates(room, range(room))
                found[field.name] = np.full((len(rows), room), np.nan)
                for target, row in zip(found[field.name], rows, strict=True):
                    target[: row.size] = row
            else:
                times = () if field.kind == "constant" else (len(rows),)
                found[field.name] = np.reshape(rows, (*times, *field.shape))
        return found

    def whole_times(self) -> list[float]:
        return self.times

    def unmarked(self) -> tuple[int, list[float]]:
        return len(self.times), []

    def wants_commit(self) -> bool:
        return False

    def commit(self, once_secured: Callable[[], None] | None = None) -> None:
        return

    def close(self) -> None:
        return
