"""The stored state of an earlier run from which a new one starts."""

import contextlib
import hashlib
import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pdisl.runfile.context import Context
from pdisl.runfile.keys import bad_value
from pdisl.runfile.units import InputUnits
from pdisl.support.arrays import Array

_NAME = "initial.file"
_STATE = ("x_plus", "x_minus", "y_plus", "y_minus", "rho_plus", "rho_minus")


def stored_state(context: Context, file: str, time: float | None) -> dict[str, Array]:
    """The fields of the snapshot at `time`, or of the last. The results folder gets a copy."""
    with _opened(context, file) as stored:
        times = stored["t"][:]
        index = _snapshot_index(file, times, time)
        fields = {name: _at(stored[name], index) for name in _STATE if name in stored}
        if not fields:
            raise KeyError(_STATE)
        seconds = stored["t"].attrs.get("si_factor")
    context.inputs[_NAME] = _single_snapshot_file(times[index], seconds, fields)
    # HDF5 releases lay out the same numbers differently, so go by the numbers.
    numbers = b"".join(values.tobytes() for values in fields.values())
    context.checksums[_NAME] = f"a state with checksum {hashlib.sha256(numbers).hexdigest()[:12]}"
    return fields


def stored_time(context: Context, file: str, text: str) -> float:
    """A time with a unit in the earlier run's scaled units, which its own count has set."""
    with _opened(context, file) as stored:
        seconds = stored["t"].attrs.get("si_factor")
    units = InputUnits({}, {"time": float(seconds)}) if seconds else context.units
    return units.convert("initial.time", text, "time")


@contextlib.contextmanager
def _opened(context: Context, file: str) -> Iterator[Any]:
    from pdisl.support.hdf5 import h5py, open_file

    source = io.BytesIO(context.known[file]) if file in context.known else None
    try:
        with h5py.File(source) if source else open_file(context.locate(_NAME, file)) as stored:
            yield stored
    except (OSError, KeyError):
        remedy = "it is not the continuum.h5 or ddd.h5 of a pdisl run."
        raise bad_value(_NAME, file, remedy) from None


def _at(dataset: Any, index: int) -> Array:
    """What never changes is stored once, and a count that does is padded with NaN."""
    values = dataset[index] if dataset.ndim > 1 else dataset[:]
    return values[~np.isnan(values)] if values.ndim == 1 else values


def _snapshot_index(file: str, times: Array, time: float | None) -> int:
    whole = np.flatnonzero(np.isfinite(times))
    if not whole.size:
        raise bad_value(_NAME, file, "that run has not stored a snapshot yet.")
    if time is None:
        return int(whole[-1])
    nearest = int(whole[np.argmin(abs(times[whole] - time))])
    if abs(times[nearest] - time) > 1e-5 * abs(time):
        remedy = f"{file} has no snapshot then. The nearest is at {times[nearest]:.7g}."
        raise bad_value("initial.time", time, remedy)
    return nearest


def _single_snapshot_file(time: float, seconds: float | None, fields: Mapping[str, Array]) -> bytes:
    from pdisl.support.hdf5 import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as copy:
        for name, values in {"t": time, **fields}.items():
            copy.create_dataset(name, data=[values], track_times=False)
        if seconds:
            copy["t"].attrs["si_factor"] = seconds
    return content.getvalue()
