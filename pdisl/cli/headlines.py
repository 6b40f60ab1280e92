"""The headline numbers of a run, as `run` and `info` print them."""

import math
from typing import TYPE_CHECKING, Any

from pdisl.cli.output import print_table, say

if TYPE_CHECKING:
    from pdisl.results.display_units import DisplayUnits
    from pdisl.results.reading import Results, Series

# key in the summary: header, and the variable whose unit it has, or None for a count
Columns = dict[str, tuple[str, str | None]]

_COLUMNS: Columns = {
    "time": ("t", "t"),
    "amplitude_ratio": ("amplitude ratio", "amplitude_ratio"),
    "slip": ("slip", "slip"),
    "strain": ("strain", "strain"),
    "stress": ("stress", "stress"),
    "peak_density": ("peak density", "rho"),
}
_CYCLE_COLUMNS: Columns = {
    "cycles": ("last cycle", None),
    "stress_amplitude": ("stress amplitude", "stress"),
    "slip_range": ("slip range", "slip"),
    "work": ("work", "work"),
}
_STEP_COLUMNS: Columns = {
    "dislocations": ("dislocations", None),
    "births": ("born", None),
    "deaths": ("annihilated", None),
    "mean_speed": ("mean speed", "mean_speed"),
    "bursts": ("slip bursts", None),
    "largest_burst": ("slip in the largest", "slip"),
}
_MOST_WALLS_SHOWN = 6


def headlines(results: "Results") -> dict[str, dict[str, Any]]:
    """The summary's entries. For a run that left none, the numbers of its last whole snapshot."""
    from pdisl.analysis.cycles import cycle_table
    from pdisl.results.cycles import last_cycle
    from pdisl.runfile.run import schedule

    period = schedule(results.run).period
    records = {name: dict(record) for name, record in results.summary["models"].items()}
    for name, series in results.models.items():
        record = records.setdefault(name, {"status": "unknown"})
        record["snapshots"] = series.t.size
        if period:
            record |= last_cycle(cycle_table(series, period))
        if series.t[-1] == record.get("time"):
            record["amplitude_ratio"] = series.amplitude_ratio[-1]
        elif series.t[-1] > record.get("time", -1.0):
            record |= _last_figures(series, layered=results.run.scales.spacing is not None)
    return records


def _last_figures(series: "Series", layered: bool) -> dict[str, Any]:
    from pdisl.results.tables import in_brief

    found = {
        "time": series.t[-1],
        "amplitude_ratio": series.amplitude_ratio[-1],
        "slip": series.slip[-1],
        "stress": series.stress[-1],
        "peak_density": series.peak_density(-1) if layered else None,
        "steps": None,
        "seconds": None,
    }
    if series.strain is not None:
        found["strain"] = series.strain[-1]
    if (forces := series.snapshot(-1).get("wall_force")) is not None:
        found["wall_force"] = forces.tolist()
    tables = {"history": series.history, "bursts": series.bursts, "events": series.events}
    for name, table in tables.items():
        tables[name] = {key: column[table["t"] <= series.t[-1]] for key, column in table.items()}
    return found | in_brief(tables)


def print_headlines(results: "Results", units: str | None = None) -> None:
    from pdisl.results.display_units import units_of

    shown = units_of(results.run, units)
    records = {
        f"{name} ({record['closure']})" if "closure" in record else name: record
        for name, record in headlines(results).items()
    }
    columns, rows = _in_use(_COLUMNS, records) or _COLUMNS, []
    for label, record in records.items():
        seconds = record.get("seconds") and round(record["seconds"], 1)
        outcome = ": ".join(filter(None, (record["status"], record.get("reason"))))
        numbers = _numbers(record, columns, shown)
        rows.append([label, *numbers, record.get("steps"), seconds, outcome])
    headers = ["model", *_headers(columns, shown), "steps", "seconds", "outcome"]
    print_table(headers, rows, results.run.title or None)
    walls: Columns = {}
    for record in records.values():
        if not record.get("bursts"):
            record.pop("largest_burst", None)
        for number, force in enumerate(record.get("wall_force", ())[:_MOST_WALLS_SHOWN], 1):
            record[f"wall {number}"] = force
            walls[f"wall {number}"] = f"force on wall {number}", "wall_force"
    for further in (_CYCLE_COLUMNS, _STEP_COLUMNS, walls):
        if columns := _in_use(further, records):
            having = {label: r for label, r in records.items() if r.keys() & columns.keys()}
            say("")
            print_table(
                ["model", *_headers(columns, shown)],
                ([label, *_numbers(record, columns, shown)] for label, record in having.items()),
            )


def _in_use(columns: Columns, records: dict[str, dict[str, Any]]) -> Columns:
    """Those for which some model has a number."""

    def is_known(key: str) -> bool:
        values = (record.get(key) for record in records.values())
        return any(value is not None and not math.isnan(value) for value in values)

    return {key: column for key, column in columns.items() if is_known(key)}


def _numbers(record: dict[str, Any], columns: Columns, shown: "DisplayUnits") -> list[float | None]:
    def number(value: float | None, variable: str | None) -> float | None:
        if value is None or variable is None:
            return value
        # Rounding keeps the zero of a sine wave from showing as 1e-16, and the sum as -0.
        return shown.convert(variable, round(value, 13) + 0.0)

    return [number(record.get(key), variable) for key, (_, variable) in columns.items()]


def _headers(columns: Columns, shown: "DisplayUnits") -> list[str]:
    return [
        f"{header} [{unit}]" if variable and (unit := shown.name(variable)) else header
        for header, variable in columns.values()
    ]
