"""Writing a model's snapshots into its HDF5 file, and its tables beside that."""

import contextlib
import dataclasses
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.parallel.collective import on_root
from pdisl.results import layout
from pdisl.results.cycles import CycleLog
from pdisl.results.datasets import numbers_of
from pdisl.results.shared_file import SharedFile
from pdisl.results.snapshot import Snapshot, counts_of, numbers_in
from pdisl.results.tables import Table, declared_tables
from pdisl.runfile import Run
from pdisl.runfile.schedule import SAME_TIME
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError
from pdisl.support.files import replacing
from pdisl.support.hdf5 import open_file
from pdisl.support.schema import Schema

# A sync can take longer than a small run does, so snapshots share one when they come this fast.
_SHORTEST_BATCH_SECONDS = 0.5
_WORK_PER_SYNC = 50
# The least room along an axis that varies.
_FIRST_ROOM = 16


class FileStore:
    """Appends snapshots to a results file. Those that are already whole are never rewritten.

    `secured` is what `unmarked` gave during the last commit, in case a kill cut that short.
    """

    def __init__(
        self,
        comm: Any,
        path: Path,
        run: Run,
        schema: Schema,
        times: list[float],
        attributes: Mapping[str, Any],
        secured: tuple[int, Sequence[float]] = (0, ()),
    ) -> None:
        self._comm, self._path, self._run = comm, path, run
        self._schema = _with_room(schema, {})
        self.times, whole, room = on_root(comm, lambda: self._make_room(times, attributes, secured))
        self._schema = _with_room(schema, room)
        self._attributes, self.cycles, self.tables = on_root(
            comm, lambda: self._read_logs(attributes["model"])
        )
        self._file = SharedFile(comm, path)
        self._pending: list[tuple[float, ...]] = []
        self._commit_after = 0.0
        if whole < len(self.times):
            self._mark_whole(whole)

    def append(self, snapshot: Snapshot, final: bool = False) -> None:
        """The `final` state of a run that ends early counts however soon it follows the last."""
        last = self.times[-1] if self.times else -1.0
        if not (snapshot.time > last if final else _later(snapshot.time, last)):
            return
        counts = counts_of(self._comm, self._schema, snapshot)
        if any(counts.get(axis.name, 0) > axis.size for axis in self._schema.axes):
            self._widen({axis: 2 * count for axis, count in counts.items()})
        row, first_rank = (len(self.times),), self._comm.rank == 0
        parts: dict[str, dict[str, tuple[int, Array]]] = {"state": {}, "constant": {}}
        for field in self._schema.fields:
            name, values = field.name, snapshot.fields[field.name]
            if field.kind != "reading":
                parts[field.kind][name] = snapshot.owned[name].start, values
            elif first_rank:
                self._file.write(name, row, 0, values)
            if field.axis.varies and first_rank:
                count = counts[field.axis.name]
                self._file.write(name, row, count, np.full(field.size - count, np.nan))
        self._file.write_parts(row, parts["state"])
        if parts["constant"] and not self.times:
            self._file.write_parts((), parts["constant"])
        self.times.append(snapshot.time)
        self._pending.append(numbers_in(snapshot, counts))

    def whole_times(self) -> list[float]:
        return self.times[: len(self.times) - len(self._pending)]

    def unmarked(self) -> tuple[int, list[float]]:
        """The place and the times of the snapshots that are not yet whole."""
        first = len(self.times) - len(self._pending)
        return first, self.times[first:]

    def wants_commit(self) -> bool:
        """This rank's opinion; the ranks must agree before they call `commit`."""
        return time.monotonic() > self._commit_after and bool(self._pending or self._unsaved())

    def commit(self, once_secured: Callable[[], None] | None = None) -> None:
        """Make the appended snapshots whole, and save the cycles and tables.

        All data reach the disk first. Then `once_secured` is called, and the times are written.
        """
        started, first = time.monotonic(), self.unmarked()[0]
        if self._pending:
            if self._comm.rank == 0:
                columns = np.array(self._pending).T
                for name, values in zip(numbers_of(self._schema), columns, strict=True):
                    self._file.write(name, (), first, values)
            self._file.settle()
        if logs := self._unsaved():
            on_root(self._comm, lambda: self._write_logs(logs))
            for log in logs:
                log.unsaved = False
        if once_secured:
            once_secured()
        if self._pending:
            self._mark_whole(first)
            self._pending.clear()
        now = time.monotonic()
        self._commit_after = now + max(_SHORTEST_BATCH_SECONDS, _WORK_PER_SYNC * (now - started))

    def close(self) -> None:
        self._file.close()

    def _unsaved(self) -> list[CycleLog | Table]:
        logs: list[CycleLog | Table] = [self.cycles, *self.tables.values()]
        return [log for log in logs if log.unsaved]

    def _write_logs(self, logs: Sequence[CycleLog | Table]) -> None:
        for log in logs:
            log.write(self._path, self._run, self._attributes)

    def _read_logs(self, model: str) -> tuple[dict[str, Any], CycleLog, dict[str, Table]]:
        """The attributes for the files beside that of the snapshots, and what they hold already."""
        with open_file(self._path) as file:
            identity = layout.identity(file.attrs)
            attributes = {**file.attrs, "identity": identity}
        tables = declared_tables(self._run, model, self._schema)
        for table in tables.values():
            table.read(self._path, identity)
        return attributes, CycleLog.read(self._path, identity), tables

    def _mark_whole(self, first: int) -> None:
        if self._comm.rank == 0:
            self._file.write("t", (), first, np.array(self.times[first:]))
        self._file.settle()

    def _widen(self, room: Mapping[str, int]) -> None:
        wider = _with_room(self._schema, room)

        def rebuild() -> None:
            with open_file(self._path) as old:
                self._rebuild(old, wider, len(old["t"]), old.attrs["run"], len(self.times))

        self._file.settle()
        self._file.close()
        try:
            on_root(self._comm, rebuild)
            self._schema = wider
        finally:
            self._file = SharedFile(self._comm, self._path)

    def _make_room(
        self,
        wanted: list[float],
        attributes: Mapping[str, Any],
        secured: tuple[int, Sequence[float]],
    ) -> tuple[list[float], int, dict[str, int]]:
        """Give the file a slot for each `wanted` time still to come.

        Returns the times that it holds, how many of them are whole, and its axes' sizes.
        """
        path = self._path
        if not path.exists():
            with replacing(path) as draft:
                marked = {**attributes, "identity": uuid.uuid4().hex}
                layout.lay_out(draft, self._run, self._schema, len(wanted), marked)
            return [], 0, {}
        with contextlib.ExitStack() as stack:
            try:
                old = stack.enter_context(open_file(path))
            except OSError:
                raise InputError(
                    f"{path} is damaged. Restore it, or start afresh with --overwrite."
                ) from None
            layout.check_version(old, path)
            held = [float(t) for t in old["t"][:] if np.isfinite(t)]
            whole, (first, unmarked) = len(held), secured
            if held and first <= whole:
                held += unmarked[whole - first :]
            room = {axis.name: len(old[axis.name]) for axis in self._schema.axes}
            slots = len(held) + sum(not held or _later(t, held[-1]) for t in wanted)
            if slots != len(old["t"]) or old.attrs["run"] != attributes["run"]:
                schema = _with_room(self._schema, room)
                self._rebuild(old, schema, slots, attributes["run"], len(held))
        return held, whole, room

    def _rebuild(self, old: Any, schema: Schema, slots: int, run_text: str, count: int) -> None:
        """Resizing in place would change metadata, so the larger file is built beside the old."""
        with replacing(self._path) as draft:
            layout.lay_out(draft, self._run, schema, slots, {**old.attrs, "run": run_text})
            with open_file(draft, "r+") as new:
                layout.copy_snapshots(old, new, count)


def _later(time: float, than: float) -> bool:
    return time > than * (1 + SAME_TIME)


def _with_room(schema: Schema, room: Mapping[str, int]) -> Schema:
    """As a file has it, with at least that much `room` along the axes that vary."""
    fields = []
    for field in schema.fields:
        if (axis := field.axis).varies:
            size = max(axis.size, room.get(axis.name, 0), _FIRST_ROOM)
            axis = dataclasses.replace(axis, size=size)
        fields.append(dataclasses.replace(field, axis=axis))
    return dataclasses.replace(schema, fields=tuple(fields))
