"""The figures of each whole cycle and a few loops, in memory and as MODEL.cycles.h5."""

import array
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.physics.hysteresis import CYCLE_FIGURES
from pdisl.results import layout
from pdisl.results.datasets import common_attributes
from pdisl.results.tables import Columns, path_beside, read_beside
from pdisl.runfile import Run
from pdisl.support.arrays import Array
from pdisl.support.files import replacing

_COLUMNS = (
    *("cycle", "t", "amplitude", "work", "steps"),
    *("stress_min", "stress_max", "slip_min", "slip_max"),
)
_LOOP_COLUMNS = ("t", "stress", "slip")


class CycleLog:
    """A cycle that is already held is never replaced, though a resumed run may repeat it."""

    def __init__(self) -> None:
        self._columns = {name: array.array("d") for name in _COLUMNS}
        self._loops: dict[int, Array] = {}
        self.unsaved = False

    @classmethod
    def read(cls, snapshots: Path, identity: str) -> "CycleLog":
        """The log that belongs to a file of snapshots; empty if that has none."""
        log = cls()
        names = [*_COLUMNS, "loop_cycle", *(f"loop_{name}" for name in _LOOP_COLUMNS)]
        if not (stored := read_beside(snapshots, "cycles", identity, names)):
            return log
        log._columns = {name: array.array("d", stored[name].tobytes()) for name in _COLUMNS}
        cycles = stored["loop_cycle"]
        points = np.column_stack([stored[f"loop_{name}"] for name in _LOOP_COLUMNS])
        log._loops = {int(cycle): points[cycles == cycle] for cycle in np.unique(cycles)}
        return log

    def add(self, figures: Mapping[str, float]) -> None:
        held = self._columns["cycle"]
        if not held or figures["cycle"] > held[-1]:
            for name, column in self._columns.items():
                column.append(figures[name])
            self.unsaved = True

    def add_loop(self, cycle: int, points: Sequence[float]) -> None:
        """`points` are time, stress and slip, one point after another."""
        if cycle not in self._loops:
            self._loops[cycle] = np.reshape(points, (-1, len(_LOOP_COLUMNS)))
            self.unsaved = True

    def table(self) -> Columns:
        return with_ranges({name: np.array(column) for name, column in self._columns.items()})

    def loops(self) -> dict[int, Columns]:
        return {
            cycle: dict(zip(_LOOP_COLUMNS, points.T.copy(), strict=True))
            for cycle, points in sorted(self._loops.items())
        }

    def write(self, snapshots: Path, run: Run, attributes: Mapping[str, Any]) -> None:
        loops = [
            np.insert(points, 0, cycle, axis=1) for cycle, points in sorted(self._loops.items())
        ]
        points = np.concatenate([np.empty((0, 1 + len(_LOOP_COLUMNS))), *loops])
        names = [f"loop_{name}" for name in ("cycle", *_LOOP_COLUMNS)]
        tables: dict[str, dict[str, Any]] = {
            "cycle": self.table(),
            "point": {"point": np.arange(len(points))} | dict(zip(names, points.T, strict=True)),
        }
        with replacing(path_beside(snapshots, "cycles")) as draft:
            layout.write_tables(
                draft, tables, functools.partial(common_attributes, run), attributes
            )


def with_ranges(extremes: Columns) -> Columns:
    ranges = {
        f"{name}_range": extremes[f"{name}_max"] - extremes[f"{name}_min"]
        for name in ("stress", "slip")
    }
    return extremes | ranges | {"stress_amplitude": ranges["stress_range"] / 2}


def last_cycle(table: Columns) -> dict[str, float]:
    """The number of whole cycles and the last one's figures, if there is one."""
    if not table["cycle"].size:
        return {}
    return {"cycles": int(table["cycle"][-1])} | {n: float(table[n][-1]) for n in CYCLE_FIGURES}
