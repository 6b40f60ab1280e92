"""A snapshot on its way from a model to a store or a callback."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdisl.results.datasets import SERIES
from pdisl.support.arrays import Array
from pdisl.support.schema import Schema


@dataclass(frozen=True)
class Snapshot:
    """A model's state at one time, in scaled units, as one rank sees it.

    Attributes:
        model: "continuum" or "ddd".
        time: The time t.
        stress: The applied stress.
        slip: The plastic slip since the start.
        amplitude: The relative size of the wave in ρ_tot that the run tracks.
        fields: This rank's part of rho_plus and rho_minus (on a stack, flattened layer by layer),
            or of x_plus, x_minus and whatever else `Series.snapshot` gives. `wall_force` is whole.
        owned: For each field, the indices of the cells or dislocations in that part.
    """

    model: str
    time: float
    stress: float
    slip: float
    amplitude: float
    fields: dict[str, Array]
    owned: dict[str, range]


def counts_of(comm: Any, schema: Schema, snapshot: Snapshot) -> dict[str, int]:
    """Collective. The snapshot's length along each axis that varies."""
    mine = {f.axis.name: len(snapshot.owned[f.name]) for f in schema.fields if f.axis.varies}
    return {axis: comm.allreduce(length) for axis, length in mine.items()}


def numbers_in(snapshot: Snapshot, counts: Mapping[str, int]) -> tuple[float, ...]:
    """In the order of `datasets.numbers_of`."""
    return (*(getattr(snapshot, name) for name in SERIES), *counts.values())
