"""Raw data from all ranks into one HDF5 file that is already laid out."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.arrays import Array
from pdisl.files import sync
from pdisl.hdf5 import h5py, open_file
from pdisl.parallel.collective import agreed

_TAG = 7101


def writes_in_parallel(comm: Any) -> bool:
    return comm.size > 1 and bool(h5py.get_config().mpi)


class SharedFile:
    """Each rank writes its own part through HDF5's MPI driver; without one, rank 0 writes all."""

    def __init__(self, comm: Any, path: Path) -> None:
        self._comm, self._path = comm, path
        self._parallel = writes_in_parallel(comm)
        self._file: Any = None
        self._datasets: dict[str, tuple[Any, Any]] = {}
        self._failure: OSError | None = None
        self._closing = contextlib.ExitStack()
        with agreed(comm):
            if self._parallel:
                self._file = h5py.File(path, "r+", driver="mpio", comm=comm)
                self._closing.callback(self._file.close)
            elif comm.rank == 0:
                self._file = self._closing.enter_context(open_file(path, "r+"))

    def write_parts(self, row: tuple[int, ...], parts: Mapping[str, tuple[int, Array]]) -> None:
        """Collective. `parts` gives this rank's offset and values within that row of a dataset."""
        comm = self._comm
        if self._file is None:
            comm.ssend(dict(parts), dest=0, tag=_TAG)
            return
        senders = range(1 if self._parallel else comm.size)
        for sender in senders:
            pieces = comm.recv(source=sender, tag=_TAG) if sender else parts
            for name, (offset, values) in pieces.items():
                self.write(name, (*row, offset), values)

    def write(self, name: str, start: tuple[int, ...], values: Array) -> None:
        """From this rank alone, as a collective write would hang on an empty part."""
        if not values.size:
            return
        if name not in self._datasets:
            dataset = self._file[name].id
            self._datasets[name] = dataset, dataset.get_space()
        dataset, space = self._datasets[name]
        space.select_hyperslab(start, (1,) * (len(start) - 1) + (values.size,))
        try:
            memory = h5py.h5s.create_simple((values.size,))
            dataset.write(memory, space, np.ascontiguousarray(values))
        except OSError as error:
            # Raised by the next `settle`, where the ranks can fail together.
            self._failure = error

    def settle(self) -> None:
        """Collective. Returns once all that any rank has written is on disk."""
        with agreed(self._comm):
            if self._file is not None:
                self._file.flush()
                if not self._parallel:
                    sync(self._path)
            if self._failure:
                number = self._failure.errno
                raise OSError(number, os.strerror(number) if number else str(self._failure))

    def close(self) -> None:
        """Collective."""
        self._datasets.clear()
        self._closing.close()
