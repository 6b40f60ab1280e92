"""Means and spreads over the points of a sweep that differ only in a seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdisl.physics.loads import Constant
from pdisl.results.reading import Series, read_series
from pdisl.runfile import Run
from pdisl.runfile.run import snapshot_times
from pdisl.studies.sweep_grid import Point, is_seed
from pdisl.studies.sweep_table import Row, folder_of, rows_of
from pdisl.support.arrays import Array

# Where runs have a history, the curves have this many even intervals, and under a constant load
# equal ratios before those.
_INTERVALS, _PER_DECADE = 400, 20


@dataclass(frozen=True)
class Ensemble:
    """One model's finished runs at one value of each key that is no seed."""

    settings: dict[str, Any]
    model: str
    run: Run
    # "t", the number of "runs" that got so far, and NAME_mean and NAME_std of each curve.
    curves: dict[str, Array]
    # Of all the runs together.
    burst_sizes: Array

    def rows(self) -> list[Row]:
        columns = (column.tolist() for column in self.curves.values())
        lines = (dict(zip(self.curves, line, strict=True)) for line in zip(*columns, strict=True))
        return [self.settings | {"model": self.model} | line for line in lines]


def ensembles(out: Path, points: Sequence[Point], models: Sequence[str]) -> list[Ensemble]:
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(repr(_without_seeds(point)), []).append(point)
    found = []
    for members in groups.values():
        for model in models:
            done = [p for p in members if rows_of(out, p, [model])[0]["status"] == "finished"]
            runs = [(p.run, read_series(folder_of(out, p), p.run)) for p in done if p.run]
            if series := [stored[model] for _, stored in runs if model in stored]:
                sizes = np.concatenate([one.bursts.get("size", []) for one in series])
                run = runs[0][0]
                curves = _mean_curves(run, series)
                found.append(Ensemble(_without_seeds(done[0]), model, run, curves, sizes))
    return found


def is_relaxation(run: Run) -> bool:
    """Under a constant load all happens ever more slowly, and time is best shown on a log axis."""
    return isinstance(run.problem().load.history, Constant)


def _mean_curves(run: Run, series: Sequence[Series]) -> dict[str, Array]:
    """At each time, over the runs that got so far. One that came to rest counts for ever."""
    times, slowest = _common_times(run, series), run.time.stop_when_steady or 0.0
    resting = [bool(one.history) and one.history["mean_speed"][-1] < slowest for one in series]
    reached = np.array([times <= one.t[-1] for one in series]) | np.array(resting)[:, None]
    each = [_curves(one, times) for one in series]
    found = {"t": times, "runs": reached.sum(axis=0)}
    for name in (name for name in each[0] if all(name in curves for curves in each)):
        values = np.where(reached, [curves[name] for curves in each], np.nan)
        if np.isfinite(values).any():
            found[f"{name}_mean"], found[f"{name}_std"] = mean_and_spread(values)
    return found


def mean_and_spread(values: Array) -> tuple[Array, Array]:
    """The mean and the sample standard deviation of the finite values along the first axis."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    mean = np.where(known, values, 0).sum(axis=0) / np.where(count > 0, count, np.nan)
    squares = np.where(known, (values - mean) ** 2, 0).sum(axis=0)
    return mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan))


def _without_seeds(point: Point) -> dict[str, Any]:
    return {key: value for key, value in point.settings.items() if not is_seed(key)}


def _common_times(run: Run, series: Sequence[Series]) -> Array:
    end = max(one.t[-1] for one in series)
    times = np.array([time for time in snapshot_times(run, series[0].model) if time <= end])
    firsts = [one.history["t"][1] for one in series if len(one.history.get("t", ())) > 1]
    if len(firsts) < len(series):
        return times
    fine = np.linspace(0, end, _INTERVALS + 1)
    if is_relaxation(run):
        # From here on, even intervals are the finer ones.
        turn = end / _INTERVALS / (10 ** (1 / _PER_DECADE) - 1)
        powers = np.arange(*np.ceil(_PER_DECADE * np.log10([max(firsts), turn])))
        fine = np.concatenate([10 ** (powers / _PER_DECADE), fine[fine > turn]])
    nearest = np.searchsorted(times, fine * (1 - 1e-9)).clip(max=times.size - 1)
    return np.union1d(times, fine[~np.isclose(times[nearest], fine, rtol=1e-9, atol=0)])


def _curves(series: Series, times: Array) -> dict[str, Array]:
    """Straight between the snapshots and the rows of the history."""
    history, found = series.history, {}
    for name in ("stress", "slip", "strain", "amplitude_ratio"):
        if (values := getattr(series, name)) is not None:
            t = series.t
            if name in history:
                t, first = np.unique(np.append(t, history["t"]), return_index=True)
                values = np.append(values, history[name])[first]
            found[name] = np.interp(times, t, values)
    if history:
        t = history["t"]
        # Summed from the end, where the speed may be far too small to show in a sum from the start.
        to_go = np.append(np.cumsum((history["mean_speed"][1:] * np.diff(t))[::-1])[::-1], 0.0)
        speeds = -np.diff(np.interp(times, t, to_go)) / np.diff(times)
        found["mean_speed"] = np.append(np.nan, speeds)
        found["count"] = history["count"][np.searchsorted(t, times).clip(max=t.size - 1)]
    return found
