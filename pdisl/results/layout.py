"""Format version 3: how an HDF5 file of results is laid out beforehand, and what it then holds.

All metadata and all disk space are in place before the first snapshot. Writing one then touches
raw data only, so no kill can damage the file's structure.
"""

import contextlib
import io
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.results.datasets import Dataset, declared_datasets, numbers_of
from pdisl.runfile import Run
from pdisl.support.errors import InputError
from pdisl.support.files import reserve
from pdisl.support.hdf5 import h5py, open_file
from pdisl.support.schema import Schema

FORMAT_VERSION = 3

_BLOCK = 2**18
_METADATA_BYTES = 2**16


def lay_out(
    path: Path, run: Run, schema: Schema, slots: int, attributes: Mapping[str, Any]
) -> None:
    """Create a file with room for `slots` snapshots, none of them whole."""
    datasets = declared_datasets(run, schema)
    sizes = {"t": slots} | {axis.name: axis.size for axis in schema.axes}
    shapes = {name: tuple(sizes[axis] for axis in data.axes) for name, data in datasets.items()}
    size = 8 * sum(map(math.prod, shapes.values())) + _METADATA_BYTES
    with new_file(path, size, attributes) as file:
        allocate(file, "t", (slots,)).make_scale("t")
        for axis in schema.axes:
            allocate(file, axis.name, (axis.size,)).make_scale(axis.name)
            for part in blocks(axis.size):
                file[axis.name][part.start : part.stop] = axis.values(part)
        for name, dataset in datasets.items():
            if name not in file:
                stored = allocate(file, name, shapes[name])
                for dimension, scale in zip(stored.dims, dataset.axes, strict=True):
                    dimension.attach_scale(file[scale])
            file[name].attrs.update(dataset.attributes)
        for name in ("t", *numbers_of(schema)):
            file[name][:] = np.nan


def copy_snapshots(old: Any, new: Any, count: int) -> None:
    """The first `count`, into a file that may have more slots and longer axes."""
    for name, dataset in stored_datasets(old).items():
        source, target = old[name], new[name]
        if dataset.axes == ("t",):
            target[:count] = source[:count]
        elif dataset.axes != (name,):
            rows = [(row,) for row in range(count)] if "t" in dataset.axes else [()]
            for row in rows:
                _copy_field(source, target, row)


def _copy_field(source: Any, target: Any, row: tuple[int, ...]) -> None:
    *outer, length = source.shape[len(row) :]
    if outer:
        together = max(_BLOCK // length, 1)
        starts = range(0, outer[0], together)
        heads = [(*row, slice(start, start + together)) for start in starts]
    else:
        heads = [row]
    for head in heads:
        for part in blocks(length):
            place = (*head, slice(part.start, part.stop))
            target[place] = source[place]
        if target.shape[-1] > length:
            target[(*head, slice(length, None))] = np.nan


def stored_datasets(file: Any) -> dict[str, Dataset]:
    """What a file of snapshots says of itself: its datasets, and their axes."""
    found: dict[str, Dataset] = {}

    def add_users(axis: str) -> None:
        for name in users_of(file, axis):
            if name not in found:
                scales = [dimension[0] for dimension in file[name].dims]
                found.update({_name(scale): _described(scale, [scale]) for scale in scales})
                found[name] = _described(file[name], scales)

    add_users("t")
    for axis in [name for name, data in found.items() if data.axes == (name,) != ("t",)]:
        add_users(axis)
    return found


def users_of(file: Any, axis: str) -> list[str]:
    """The datasets along an axis, in the order of their making. HDF5 lists a file by name."""
    return [_name(file[reference]) for reference, _ in file[axis].attrs["REFERENCE_LIST"]]


def _described(stored: Any, scales: list[Any]) -> Dataset:
    # HDF5 keeps the links between scales and datasets under names in capitals.
    attributes = {key: stored.attrs[key] for key in stored.attrs if not key.isupper()}
    return Dataset(tuple(map(_name, scales)), attributes)


def _name(stored: Any) -> str:
    return stored.name.removeprefix("/")


def write_tables(
    path: Path,
    tables: Mapping[str, Mapping[str, Any]],
    describe: Callable[[str], Mapping[str, Any]],
    attributes: Mapping[str, Any],
) -> None:
    """Create a file of small tables, each named after the column that is its axis."""
    size = sum(8 * len(column) for table in tables.values() for column in table.values())
    with new_file(path, size + _METADATA_BYTES, attributes) as file:
        for axis, table in tables.items():
            for name, column in table.items():
                dataset = allocate(file, name, (len(column),))
                dataset[:] = column
                dataset.attrs.update(describe(name))
            file[axis].make_scale(axis)
            for name in (name for name in table if name != axis):
                file[name].dims[0].attach_scale(file[axis])


@contextlib.contextmanager
def new_file(path: Path, size: int, attributes: Mapping[str, Any]) -> Iterator[Any]:
    """An empty HDF5 file whose `size` bytes are already claimed."""
    # HDF5 does not recover from a failed write, so the file starts in memory and then gets its
    # space. The oldest HDF5 format has no "open for writing" mark that a kill could leave behind.
    seed = io.BytesIO()
    with h5py.File(seed, "w", libver="earliest") as file:
        file.attrs.update({**attributes, "format_version": FORMAT_VERSION})
    path.write_bytes(seed.getvalue())
    reserve(path, size + path.stat().st_size)
    with open_file(path, "r+") as file:
        yield file


def allocate(file: Any, name: str, shape: tuple[int, ...]) -> Any:
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    creation.set_obj_track_times(False)
    space = h5py.h5s.create_simple(shape)
    h5py.h5d.create(file.id, name.encode(), h5py.h5t.IEEE_F64LE, space, dcpl=creation).close()
    return file[name]


def blocks(size: int) -> Iterator[range]:
    """Pieces small enough that no rank ever holds a whole field."""
    return (range(start, min(start + _BLOCK, size)) for start in range(0, size, _BLOCK))


def identity(attributes: Mapping[str, Any]) -> str:
    """What tells a file from one that took its place. Format 1 has only the time of its making."""
    return str(attributes.get("identity") or attributes.get("created"))


def check_version(file: Any, path: Path) -> None:
    version = file.attrs["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version = {version}, and this pdisl knows only up to "
            f"{FORMAT_VERSION}. Upgrade pdisl."
        )
