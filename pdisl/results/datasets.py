"""The datasets of results: those that all models share, and the axes and units of any.

The checks before a run use this, so it must not load h5py, whose MPI build starts MPI.
"""

from dataclasses import dataclass
from typing import Any

from pdisl.runfile import Run
from pdisl.support.schema import Column, Schema

# The numbers that each snapshot has beside its time.
SERIES = ("stress", "slip", "amplitude")

# Of what all models have, in snapshots and in cycles. name: meaning and quantity
_COMMON = {
    "t": ("time", "time"),
    "stress": ("applied stress", "stress"),
    "slip": ("slip", "slip"),
    "amplitude": ("relative size of the tracked Fourier mode of the total density", None),
    "amplitude_ratio": ("amplitude over its value at the start", None),
    "cycle": ("number of the cycle, from 1", None),
    "steps": ("time steps in the cycle", None),
    "work": ("integral of the applied stress over the slip of the cycle", "work"),
    "stress_min": ("lowest applied stress of the cycle", "stress"),
    "stress_max": ("highest applied stress of the cycle", "stress"),
    "stress_range": ("range of the applied stress in the cycle", "stress"),
    "stress_amplitude": ("half of the range of the applied stress in the cycle", "stress"),
    "slip_min": ("lowest slip of the cycle", "slip"),
    "slip_max": ("highest slip of the cycle", "slip"),
    "slip_range": ("range of the slip in the cycle", "slip"),
    "strain": ("plastic shear strain", None),
    "point": ("index of a point on the kept loops", None),
}
# quantity: scaled, natural and SI unit
_UNITS = {
    "position": ("L", "b", "m"),
    "density": ("N/L", "1/b", "1/m"),
    "stress": ("mu b N/((1-nu) L)", "mu/(1-nu)", "Pa"),
    "time": ("(1-nu) L^2/(m_g mu b^2 N)", "(1-nu)/(m_g mu)", "s"),
    "slip": ("N b", "b", "m"),
    "work": ("mu b^2 N^2/((1-nu) L)", "mu b/(1-nu)", "J/m^2"),
    "force": ("mu b^2 N/((1-nu) L)", "mu b/(1-nu)", "N/m"),
    "velocity": ("m_g mu b^2 N/((1-nu) L)", "m_g mu b/(1-nu)", "m/s"),
}


@dataclass(frozen=True)
class Dataset:
    """An array's description. One whose only axis is itself holds that axis' coordinates."""

    axes: tuple[str, ...]
    attributes: dict[str, Any]


def declared_datasets(run: Run, schema: Schema) -> dict[str, Dataset]:
    """All the datasets of a model's snapshots."""
    found = {name: Dataset(("t",), common_attributes(run, name)) for name in ("t", *SERIES)}
    for axis in schema.axes:
        found[axis.name] = Dataset((axis.name,), _attributes(run, axis.meaning, axis.quantity))
        if axis.varies:
            meaning = f"entries in use along the axis {axis.name}; the rest are NaN"
            found[count_name(axis.name)] = Dataset(("t",), _attributes(run, meaning, None))
    for field in sorted(schema.fields, key=lambda field: field.kind == "constant"):
        axes = ("t",) * (field.kind != "constant") + tuple(axis.name for axis in field.axes)
        found[field.name] = Dataset(axes, _attributes(run, field.meaning, field.quantity))
    return found


def count_name(axis: str) -> str:
    """The dataset that gives each snapshot's length along an axis that varies."""
    return f"{axis}_count"


def numbers_of(schema: Schema) -> tuple[str, ...]:
    """The datasets with one number for each snapshot, beside its time."""
    return (*SERIES, *(count_name(axis.name) for axis in schema.axes if axis.varies))


def snapshot_bytes(schema: Schema) -> int:
    stored = sum(field.size for field in schema.fields if field.kind != "constant")
    return 8 * (1 + len(numbers_of(schema)) + stored)


def common_attributes(run: Run, name: str) -> dict[str, Any]:
    return _attributes(run, *_COMMON[name.removeprefix("loop_")])


def column_attributes(run: Run, column: Column) -> dict[str, Any]:
    return _attributes(run, column.meaning, column.quantity)


def _attributes(run: Run, meaning: str, quantity: str | None) -> dict[str, Any]:
    if quantity is None:
        return {"long_name": meaning, "units": "1"}

    def size_in(units: dict[str, float]) -> float:
        derived = {
            "work": units["stress"] * units["slip"],
            "force": units["stress"] * units["position"] / run.scales.length,
            "velocity": units["position"] / units["time"],
        }
        return (units | derived)[quantity]

    scaled, natural, si = _UNITS[quantity]
    attributes = {
        "long_name": meaning,
        "units": scaled,
        "natural_units": natural,
        "natural_factor": size_in(run.scales.natural_units()),
    }
    if run.si_units:
        attributes |= {"si_units": si, "si_factor": size_in(run.si_units)}
    return attributes
