"""What an export holds, whatever its format: named columns in the chosen units."""

from dataclasses import dataclass

import numpy as np

from pdisl.analysis.cycles import cycle_table, loop_table
from pdisl.analysis.dislocations import dislocation_table, in_layers
from pdisl.analysis.fields import derived_fields
from pdisl.analysis.waves import alignment, layer_waves, leading_mode
from pdisl.results import Results, Series
from pdisl.results.datasets import SERIES
from pdisl.results.display_units import DisplayUnits
from pdisl.runfile.run import schedule
from pdisl.support.arrays import Array

Columns = dict[str, Array]

TABLES = ("history", "cycles", "loops", "steps", "bursts", "events", "walls")


@dataclass(frozen=True)
class Selection:
    """Some snapshots of one model. They are read one at a time."""

    results: Results
    series: Series
    indices: list[int]
    units: DisplayUnits

    def time(self, index: int) -> float:
        return self.units.convert("t", float(self.series.t[index]))

    def tables(self) -> dict[str, Columns]:
        """Those of `TABLES` that the run has. They cover all of it, whichever the snapshots."""
        series, period = self.series, schedule(self.results.run).period
        found = {
            "history": self._history(),
            "cycles": cycle_table(series, period) if period else None,
            "loops": loop_table(series),
            "steps": series.history,
            "bursts": series.bursts,
            "events": series.events,
            "walls": self._wall_forces(),
        }
        return {name: self._converted(table) for name, table in found.items() if table}

    def fields(self, index: int) -> Columns:
        """Along `x`, or as `y` × `x`."""
        return self._converted(derived_fields(self.results, self.series.model, index))

    def dislocations(self, index: int) -> Columns:
        return self._converted(dislocation_table(self.results, index))

    @property
    def on_two_planes(self) -> bool:
        return in_layers(self.results.run) and self.results.run.scales.lone_layer

    def _history(self) -> Columns:
        series, run = self.series, self.results.run
        table = {name: getattr(series, name) for name in ("t", *SERIES, "amplitude_ratio")}
        if series.strain is not None:
            table["strain"] = series.strain
        if run.problem().microstructure.changes_counts:
            table |= {f"{name}s": counts for name, counts in series.counts.items()}
        elif run.scales.layers > 1:
            mode = leading_mode(self.results, series.model)
            table["alignment"] = alignment(layer_waves(self.results, series.model, [mode]))[:, 0]
        return table

    def _wall_forces(self) -> Columns | None:
        if (walls := self.results.run.problem().microstructure.walls) is None:
            return None
        x, t = np.meshgrid(walls.x, self.series.t)
        return {
            "t": t.ravel(),
            "x": x.ravel(),
            "wall_force": self.series.field("wall_force").ravel(),
        }

    def _converted(self, columns: Columns) -> Columns:
        return {name: self.units.convert(name, values) for name, values in columns.items()}
