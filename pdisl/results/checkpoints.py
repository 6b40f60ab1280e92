"""Checkpoints: written beside the last one, synced, then renamed. Two generations are kept."""

import contextlib
import functools
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.parallel.collective import agreed, on_root
from pdisl.results import layout
from pdisl.results.shared_file import SharedFile
from pdisl.support.arrays import Array
from pdisl.support.files import draft_of, publish
from pdisl.support.hdf5 import open_file

# The fields of an earlier state are kept under this prefix.
EARLIER = "earlier_"


@dataclass(frozen=True)
class Checkpoint:
    """This rank's part of each field, and the numbers that all ranks share."""

    fields: dict[str, Array]
    owned: dict[str, range]
    record: dict[str, Any]


class Checkpoints:
    """They hold the model's whole state, which may have more fields than its snapshots.

    `parts` says which part of each field this rank holds, given the sizes of the whole fields.
    """

    def __init__(
        self,
        comm: Any,
        folder: Path,
        model: str,
        parts: Callable[[Mapping[str, int]], Mapping[str, range]],
    ) -> None:
        self._comm, self._parts = comm, parts
        self._latest = folder / f"{model}.checkpoint.h5"
        self._previous = folder / f"{model}.checkpoint.previous.h5"
        self.damaged: list[Path] = []

    def save(self, checkpoint: Checkpoint) -> None:
        draft, record = self._comm.bcast(draft_of(self._latest)), json.dumps(checkpoint.record)
        # A record's length varies with its loop, and HDF5 keeps freed blocks of each new size.
        record = record.ljust(1 << len(record).bit_length())
        fields, owned = checkpoint.fields, checkpoint.owned
        attributes = {"record": record, "checksum": self._checksum(fields, owned, record)}
        lengths = self._comm.allreduce(np.array([part.size for part in fields.values()]))
        sizes = dict(zip(fields, lengths.tolist(), strict=True))
        try:
            on_root(self._comm, lambda: _lay_out(draft, sizes, attributes))
            file = SharedFile(self._comm, draft)
            file.write_parts((), {name: (owned[name].start, fields[name]) for name in fields})
            file.settle()
            file.close()
            on_root(self._comm, lambda: self._rotate(draft))
        except OSError:
            if self._comm.rank == 0:
                draft.unlink(missing_ok=True)
            raise

    def load(self) -> Checkpoint | None:
        """The newest checkpoint that is intact. Those that are not are listed in `damaged`."""
        for path in (self._latest, self._previous):
            if not on_root(self._comm, path.exists):
                continue
            try:
                owned = self._divide(on_root(self._comm, functools.partial(_sizes, path)))
                with agreed(self._comm), _reading(path) as file:
                    fields = {
                        name: file[name][owned[name].start : owned[name].stop] for name in file
                    }
                    record, checksum = file.attrs["record"], file.attrs["checksum"]
                if checksum == self._checksum(fields, owned, record):
                    return Checkpoint(fields, owned, json.loads(record))
            except (OSError, KeyError):
                pass
            self.damaged.append(path)
        return None

    def _divide(self, sizes: Mapping[str, int]) -> dict[str, range]:
        earlier = {n.removeprefix(EARLIER): sizes[n] for n in sizes if n.startswith(EARLIER)}
        owned = dict(self._parts({n: sizes[n] for n in sizes if not n.startswith(EARLIER)}))
        if earlier:
            owned |= {EARLIER + name: part for name, part in self._parts(earlier).items()}
        return owned

    def _rotate(self, draft: Path) -> None:
        if self._latest in self.damaged:
            self.damaged.remove(self._latest)
        elif self._latest.exists():
            self._latest.replace(self._previous)
        publish(draft, self._latest)

    def _checksum(
        self, fields: Mapping[str, Array], owned: Mapping[str, range], record: str
    ) -> str:
        """A sum of the bit patterns, weighted by position, so the same on any number of ranks."""
        mine = 0
        for name, values in fields.items():
            part = owned[name]
            odd_weights = 2 * np.arange(part.start, part.stop, dtype=np.uint64) + np.uint64(1)
            mine += int((np.ascontiguousarray(values).view(np.uint64) * odd_weights).sum())
        return f"{(self._comm.allreduce(mine) + zlib.crc32(record.encode())) % 2**64:016x}"


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        with open_file(path) as file:
            layout.check_version(file, path)
            yield file
    except (KeyError, RuntimeError, UnicodeError) as error:
        raise OSError(str(error)) from error


def _sizes(path: Path) -> dict[str, int]:
    with _reading(path) as file:
        return {name: file[name].size for name in file}


def _lay_out(path: Path, sizes: Mapping[str, int], attributes: Mapping[str, Any]) -> None:
    with layout.new_file(path, 8 * sum(sizes.values()) + 2**14, attributes) as file:
        for name, size in sizes.items():
            layout.allocate(file, name, (size,))
