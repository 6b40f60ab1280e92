"""The kinds of [load] section."""

from abc import abstractmethod
from typing import Literal

import numpy as np

from pdisl.physics import loads
from pdisl.runfile.context import Context
from pdisl.runfile.keys import Section, key
from pdisl.runfile.tables import Table
from pdisl.runfile.tables.choices import TableKeys, column_key, lines_to_add
from pdisl.support.errors import InputError

# Shuffled rows rise for two in a row, on average.
_ROWS_OF_A_STRETCH = 3


class Load(Section):
    kind: str
    ripple_amplitude: float = key(
        "Adds the stress ripple_amplitude · sin(2π ripple_mode x + ripple_phase).", 0.0, "stress"
    )
    ripple_mode: int = key("Periods of the ripple in the box.", 1, ge=1)
    ripple_phase: float = key("Phase of the ripple, in radians.", 0.0)

    @abstractmethod
    def history(self, context: Context) -> loads.History: ...

    def applied_stress(self, context: Context) -> loads.AppliedStress:
        ripple = loads.Ripple(self.ripple_amplitude, self.ripple_mode, self.ripple_phase)
        return loads.AppliedStress(self.history(context), ripple if ripple.amplitude else None)


class ConstantLoad(Load):
    """The same stress at all times."""

    stress: float = key("The applied shear stress τ_e.", dimension="stress")

    def history(self, context: Context) -> loads.History:
        return loads.Constant(self.stress)


class RampLoad(Load):
    """τ_e = stress + rate · t."""

    stress: float = key("The stress at t = 0.", 0.0, "stress")
    rate: float = key("The rise of the stress with time.", dimension="stress_rate")

    def history(self, context: Context) -> loads.History:
        return loads.Ramp(self.stress, self.rate)


class CyclicLoad(Load):
    """A wave that starts at its mean, rising."""

    amplitude: float = key("Half of the stress range.", dimension="stress")
    period: float = key("The duration of one cycle.", dimension="time", gt=0)
    mean: float = key("The mean stress.", 0.0, "stress")
    shape: Literal["sine", "triangle"] = key("The wave's shape.", "sine")

    def history(self, context: Context) -> loads.History:
        return _wave(self)


class _TableInTime(TableKeys):
    time_column: str | int | None = column_key("the time")
    time_unit: str | None = key(
        'The unit of its times, such as "us" or "2 fs", if not scaled.', None
    )
    sort_rows: bool = key("Sort the rows by time even if the clock seems to restart.", False)
    average_equal_times: bool = key("Rows that share a time count as one, their mean.", False)

    def signal(self, context: Context, *quantities: str, factor: float = 1.0) -> loads.Signal:
        """Whichever of the `quantities` the table has, against time."""
        wanted = [("time", quantity) for quantity in quantities]
        table = context.table("load", self, *wanted, factor=factor)
        if not (self.sort_rows or self.reading == "format_1"):
            context.notes += _check_clock(table, self.file)
        order = table.distinct_rows_by("time")
        times, values = (column[order] for column in table.values.values())
        twins = np.flatnonzero(times[1:] == times[:-1])
        if twins.size and self.average_equal_times:
            times, group, counts = np.unique(times, return_inverse=True, return_counts=True)
            values = np.bincount(group, values) / counts
        elif twins.size:
            first, second = table.lines[order][twins[0] : twins[0] + 2]
            raise InputError(
                f"{self.file}, line {second}: the time is the same as on line {first}. For a jump "
                "in the load, give two slightly different times. If the clock was only too coarse, "
                + lines_to_add("load", average_equal_times=True)
            )
        return loads.PiecewiseLinear(times, values)


class TableLoad(_TableInTime, Load):
    """Straight lines between the rows of a table; level before the first and after the last."""

    file: str = key("A table with the columns time and stress.")
    stress_column: str | int | None = column_key("the stress, or with `area` the force")
    stress_unit: str | None = key('The unit of that column, such as "MPa", if not scaled.', None)
    area: str | None = key('The cross-section, such as "12.5 mm^2", if it holds a force.', None)
    schmid_factor: float | None = key(
        "Multiplies the stress, to resolve a tensile one on the slip system.", None, ge=-1, le=1
    )

    def history(self, context: Context) -> loads.History:
        factor = 1.0 if self.schmid_factor is None else self.schmid_factor
        return self.signal(context, "stress" if self.area is None else "force", factor=factor)


class MachineLoad(Load):
    stiffness: float = key("The machine's stress per unit of slip.", dimension="stiffness", gt=0)
    stress: float = key("The stress while the grip and the slip are equal.", 0.0, "stress")

    @abstractmethod
    def grip(self, context: Context) -> loads.Signal: ...

    def history(self, context: Context) -> loads.History:
        return loads.Machine(self.stress, self.grip(context), self.stiffness)


class SlipRateLoad(MachineLoad):
    """A testing machine, τ_e = stress + stiffness · (grip − slip), whose grip is at rate · t."""

    rate: float = key("The prescribed slip rate.", dimension="slip_rate")

    def grip(self, context: Context) -> loads.Signal:
        return loads.Ramp(0.0, self.rate)


class SlipCyclicLoad(MachineLoad):
    """The same machine, with a grip that follows a wave from its mean, rising."""

    amplitude: float = key("Half of the grip's travel.", dimension="slip")
    period: float = key("The duration of one cycle.", dimension="time", gt=0)
    mean: float = key("The grip's mean place.", 0.0, "slip")
    shape: Literal["sine", "triangle"] = key("The wave's shape.", "sine")

    def grip(self, context: Context) -> loads.Signal:
        return _wave(self)


class SlipTableLoad(_TableInTime, MachineLoad):
    """The same machine, with a grip that follows straight lines between the rows of a table."""

    file: str = key(
        "A table of time and slip, which is the grip's place; with a height, or strain."
    )
    slip_column: str | int | None = column_key("the slip")
    slip_unit: str | None = key('The unit of its slips, such as "nm", if not scaled.', None)
    strain_column: str | int | None = column_key("the strain, in place of the slip")
    strain_unit: str | None = key('The unit of its strains, such as "%".', None)

    def grip(self, context: Context) -> loads.Signal:
        by_strain = context.scales.height or self.strain_column is not None
        return self.signal(context, *(("slip", "strain") if by_strain else ("slip",)))


def _wave(keys: CyclicLoad | SlipCyclicLoad) -> loads.Signal:
    return loads.Cyclic(keys.mean, keys.amplitude, keys.period, keys.shape == "triangle")


def _check_clock(table: Table, file: str) -> list[str]:
    """Rows may come in any order, but sorting two stretches of a record would interleave them."""
    times = table.values["time"]
    starts = np.flatnonzero(times[1:] < times[:-1]) + 1
    if not starts.size or (times[1:] <= times[:-1]).all():
        return []
    line, before = table.lines[starts[0]], table.lines[starts[0] - 1]
    firsts, ends = np.append(0, starts), np.append(starts, times.size)
    by_start = np.argsort(times[firsts])
    overlap = (times[firsts][by_start][1:] < times[ends - 1][by_start][:-1]).any()
    if overlap and (ends - firsts).mean() >= _ROWS_OF_A_STRETCH:
        raise InputError(
            f"{file}, line {line}: the time goes back, as if the clock restarts. Make it run on, "
            "or set sort_rows = true if the rows are only out of order. "
            f"To read the first stretch alone, {lines_to_add('load', last_line=int(before))}"
        )
    return [f"{file}, line {line}: the time goes back, so the rows were sorted by time"]


LOAD_KINDS: dict[str, type[Load]] = {
    "constant": ConstantLoad,
    "ramp": RampLoad,
    "cyclic": CyclicLoad,
    "table": TableLoad,
    "slip_rate": SlipRateLoad,
    "slip_cyclic": SlipCyclicLoad,
    "slip_table": SlipTableLoad,
}
