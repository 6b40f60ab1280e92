"""The table of a sweep, gathered from what its points have left on disk."""

import csv
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pdisl.physics.hysteresis import CYCLE_FIGURES
from pdisl.results.folder import in_use, read_summary
from pdisl.runfile import load
from pdisl.runfile.run import schedule
from pdisl.studies.sweep_grid import Point
from pdisl.support.errors import InputError
from pdisl.support.files import replacing

Row = dict[str, Any]

TABLE = "sweep.csv"
PICTURE = "sweep.png"
MEAN_TABLE = "ensemble.csv"
MEAN_PICTURE = "ensemble.png"
SIZE_PICTURE = "size_effect.png"
GATHERED = (TABLE, PICTURE, MEAN_TABLE, MEAN_PICTURE, SIZE_PICTURE)
# Written for a point that failed, perhaps before it had a summary to say so.
FAILURE = "failure.txt"

_NUMBERS = ("time", "amplitude_ratio", "slip", "stress", "peak_density", "steps", "seconds")
_COLUMNS = ("model", "status", *_NUMBERS, "reason", "folder")
# These follow if the load is periodic, and tell of the last cycle.
_CYCLE_COLUMNS = ("cycles", *CYCLE_FIGURES)
# And these if the run has them.
_FURTHER = ("strain", "dislocations", "births", "deaths", "mean_speed", "bursts", "largest_burst")


def folder_of(out: Path, point: Point) -> Path:
    return out / "points" / point.name


def rows_of(out: Path, point: Point, models: Sequence[str]) -> list[Row]:
    """A row for each model. Only a finished one has results, so a short run cannot mislead."""
    folder, rows = folder_of(out, point), []
    for model in models:
        record = _record(folder, point, model)
        shown = _NUMBERS if record["status"] == "finished" else ("time",)
        row = dict.fromkeys(_COLUMNS) | {name: record.get(name) for name in shown}
        row |= {"model": model, "status": record["status"], "reason": record.get("reason")}
        row["folder"] = str(folder.relative_to(out)) if folder.exists() else None
        if point.run and schedule(point.run).period:
            finished = record["status"] == "finished"
            row |= {name: record.get(name) if finished else None for name in _CYCLE_COLUMNS}
        if record["status"] == "finished":
            row |= {name: record[name] for name in _FURTHER if name in record}
        rows.append(point.settings | row)
    return rows


def _record(folder: Path, point: Point, model: str) -> Row:
    if point.run is None:
        return {"status": "failed", "reason": point.problem}
    try:
        record = read_summary(folder)["models"].get(model, {"status": "waiting"})
        finished = record["status"] == "finished"
        short = finished and record["time"] < schedule(point.run).end(model)
        if short and record["time"] >= schedule(load(folder / "run.toml")).end(model):
            record |= {"status": "waiting", "reason": "time.end has changed"}
        if record["status"] not in ("finished", "failed") and (folder / FAILURE).exists():
            record |= {"status": "failed", "reason": (folder / FAILURE).read_text("utf-8").strip()}
    except (OSError, ValueError, KeyError) as error:
        return {"status": "failed", "reason": str(error)}
    if record["status"] == "running" and not in_use(folder):
        record |= {"status": "stopped", "reason": "the process was killed"}
    return record


def check_same_keys(out: Path, keys: Sequence[str]) -> None:
    if not (out / TABLE).is_file():
        return
    with (out / TABLE).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        header = next(csv.reader(file), [])
    before = list(itertools.takewhile(lambda name: name != _COLUMNS[0], header))
    if before != list(keys):
        raise InputError(
            f"cannot resume {out}: it varied {', '.join(before)}, and now {', '.join(keys)}. "
            "Give the same keys in the same order, or choose another --out."
        )


def write_table(path: Path, rows: Sequence[Row]) -> Path:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        names = list(dict.fromkeys(name for row in rows for name in row))
        writer.writerow(names)
        writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return path


def _cell(value: Any) -> Any:
    """Empty for no number, and never a formula."""
    if isinstance(value, float) and math.isnan(value):
        return None
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
