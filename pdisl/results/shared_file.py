"""Raw data from all ranks into one HDF5 file that is already laid out."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.parallel.collective import agreed, for_any_size
from pdisl.support import locks
from pdisl.support.arrays import Array
from pdisl.support.hdf5 import h5py, open_file

_TAG = 7101
# Open MPI 4 copies the path, with a suffix, into 256 bytes.
_LONGEST_MPI_PATH = 160


def writes_in_parallel(comm: Any) -> bool:
    return comm.size > 1 and bool(h5py.get_config().mpi)


class SharedFile:
    """Each rank writes its own part through HDF5's MPI driver; without one, rank 0 writes all."""

    def __init__(self, comm: Any, path: Path) -> None:
        self._comm, self._folder = comm, path.parent
        self._parallel = writes_in_parallel(comm)
        self._writer: _MpiWriter | _LoneWriter | None = None
        self._failure: OSError | None = None
        with agreed(comm):
            if self._parallel:
                self._writer = _MpiWriter(comm, path)
            elif comm.rank == 0:
                self._writer = _LoneWriter(path)

    def write_parts(self, row: tuple[int, ...], parts: Mapping[str, tuple[int, Array]]) -> None:
        """Collective. `parts` gives this rank's offset and values within that row of a dataset.

        A row with two axes counts as flattened.
        """
        comm = self._comm
        if self._writer is None:
            for_any_size(comm).ssend(dict(parts), dest=0, tag=_TAG)
            return
        senders = range(1 if self._parallel else comm.size)
        for sender in senders:
            pieces = for_any_size(comm).recv(source=sender, tag=_TAG) if sender else parts
            for name, (offset, values) in pieces.items():
                self.write(name, row, offset, values)

    def write(self, name: str, row: tuple[int, ...], offset: int, values: Array) -> None:
        """From this rank alone, as a collective write would hang on an empty part."""
        assert self._writer
        try:
            if values.size:
                self._writer.write(name, row, offset, np.ascontiguousarray(values, "<f8"))
        except OSError as error:
            # Raised by the next `settle`, where the ranks can fail together.
            self._failure = error

    def settle(self) -> None:
        """Collective. Returns once all that any rank has written is on disk."""
        with agreed(self._comm):
            if self._writer:
                self._writer.sync()
            locks.confirm(self._folder)
            if self._failure:
                number = self._failure.errno
                raise OSError(number, os.strerror(number) if number else str(self._failure))

    def close(self) -> None:
        """Collective."""
        if self._writer:
            self._writer.close()


class _MpiWriter:
    def __init__(self, comm: Any, path: Path) -> None:
        with contextlib.ExitStack() as stack:
            name = stack.enter_context(_name_for_mpi(path))
            self._file = h5py.File(name, "r+", driver="mpio", comm=comm)
            # MPI-IO uses the name again as it closes the file.
            self._release_name = stack.pop_all().close
        self._datasets = {name: (data.id, data.id.get_space()) for name, data in self._file.items()}

    def write(self, name: str, row: tuple[int, ...], offset: int, values: Array) -> None:
        dataset, space = self._datasets[name]
        ones = (1,) * len(row)
        if len(space.shape) == len(row) + 1:
            space.select_hyperslab((*row, offset), (*ones, values.size))
        else:
            space.select_none()
            for start, count in _rectangles(offset, offset + values.size, space.shape[-1]):
                space.select_hyperslab((*row, *start), (*ones, *count), op=h5py.h5s.SELECT_OR)
        dataset.write(h5py.h5s.create_simple((values.size,)), space, values, h5py.h5t.IEEE_F64LE)

    def sync(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._datasets.clear()
        self._file.close()
        self._release_name()


def _rectangles(start: int, stop: int, width: int) -> Iterator[tuple[tuple[int, int], ...]]:
    """The corners and shapes of at most three, which cover a stretch of a flattened table."""
    while start < stop:
        line, column = divmod(start, width)
        whole = 0 if column else (stop - start) // width
        shape = (whole, width) if whole else (1, min(width - column, stop - start))
        yield (line, column), shape
        start += math.prod(shape)


@contextlib.contextmanager
def _name_for_mpi(path: Path) -> Iterator[Path]:
    """A short name without a colon, before which ROMIO would expect the kind of file system."""
    whole = os.fsencode(path.absolute())
    if len(whole) <= _LONGEST_MPI_PATH and b":" not in whole:
        yield path
        return
    folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield Path(f"/proc/self/fd/{folder}", path.name)
    finally:
        os.close(folder)


class _LoneWriter:
    """The datasets are contiguous, so HDF5 need only say where each begins."""

    def __init__(self, path: Path) -> None:
        with open_file(path) as file:
            self._places = {name: (data.id.get_offset(), data.shape) for name, data in file.items()}
        self._file = path.open("r+b", buffering=0)

    def write(self, name: str, row: tuple[int, ...], offset: int, values: Array) -> None:
        begin, shape = self._places[name]
        before = row[0] * math.prod(shape[1:]) if row else 0
        position = begin + values.itemsize * (before + offset)
        remaining = values.data.cast("B")
        while remaining:
            written = os.pwrite(self._file.fileno(), remaining, position)
            position, remaining = position + written, remaining[written:]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
