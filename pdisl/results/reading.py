"""Results as arrays. Reading needs neither MPI nor PETSc, and does not disturb a run."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdisl.physics.bursts import size_distribution
from pdisl.results import layout
from pdisl.results.cycles import CycleLog
from pdisl.results.datasets import Dataset, common_attributes, count_name
from pdisl.results.folder import MODELS, in_use, read_summary
from pdisl.results.tables import Columns, read_beside
from pdisl.results.tracks import plane_densities, tracks
from pdisl.runfile import Run, load
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError
from pdisl.support.hdf5 import open_file
from pdisl.support.schema import cell_centres

if TYPE_CHECKING:
    import xarray

# An amplitude below this is rounding error, and no ratio can be formed with it.
_NO_AMPLITUDE = 1e-10
# How far, relatively, a model's start may be from the formula's amplitude and still stand for it.
_FAITHFUL_START = 0.05


class Series:
    """The whole snapshots of one model, in scaled units. Fields are read only when asked for.

    Attributes:
        model: "continuum" or "ddd".
        t: The time of each snapshot. The next three also have one value for each.
        stress: The applied stress.
        slip: The plastic slip since the start.
        amplitude: The relative size of the wave in ρ_tot that the run tracks.
        cycles: Under a periodic load, columns with a row for each whole cycle, such as "work".
        loops: For a few of those cycles, by number, the columns of the hysteresis loop.
        history: In DDD beyond the paper's two planes, columns that follow the run from step to
            step: "t", "stress", "slip", "mean_speed", "count" and, with a height, "strain".
        bursts: Likewise, with a row for each slip burst: "t", "duration", "size" and more.
        events: Where dislocations come and go, a row for each: "t", "kind", "id" and more.
    """

    def __init__(
        self,
        run: Run,
        source: Path | Mapping[str, Array],
        datasets: Mapping[str, Dataset],
        attributes: Mapping[str, Any],
        cycles: CycleLog | None = None,
        tables: Mapping[str, Columns] | None = None,
    ) -> None:
        self._run, self._source, self._datasets = run, source, dict(datasets)
        self.attributes = dict(attributes)
        self.model: str = attributes["model"]
        self.closure: str | None = attributes.get("closure")
        with self._open() as stored:
            times = stored["t"][:]
            self._rows = np.flatnonzero(np.isfinite(times))
            self.t: Array = times[self._rows]
            self.stress: Array = stored["stress"][:][self._rows]
            self.slip: Array = stored["slip"][:][self._rows]
            self.amplitude: Array = stored["amplitude"][:][self._rows]
            self._counts = {
                axis: stored[count_name(axis)][:][self._rows].astype(int)
                for axis in datasets
                if count_name(axis) in datasets
            }
        # Format 1 holds the formula's value whatever the start.
        for measured in self.amplitude[:1]:
            stated = attributes["initial_amplitude"]
            self.attributes["initial_amplitude"] = initial_amplitude(stated, float(measured))
        log = cycles or CycleLog()
        self.loops: dict[int, Columns] = log.loops()
        self.cycles: Columns = log.table()
        self.cycles["amplitude_ratio"] = self._ratio(self.cycles["amplitude"])
        tables = tables or {}
        self.history: Columns = tables.get("history", {})
        self.bursts: Columns = tables.get("bursts", {})
        self.events: Columns = tables.get("events", {})

    def __repr__(self) -> str:
        return f"<Series of {self.model}: {self.t.size} snapshots>"

    @property
    def amplitude_ratio(self) -> Array:
        """The amplitude over its size at the start; NaN if the start has no such mode."""
        return self._ratio(self.amplitude)

    @property
    def x(self) -> Array:
        """The centres of the continuum's cells."""
        return cell_centres(self._run.continuum.cells)

    @property
    def strain(self) -> Array | None:
        """The plastic shear strain, slip over height. None where y is open."""
        factor = self._run.scales.strain_per_slip
        return self.slip * factor if factor else None

    @property
    def counts(self) -> dict[str, Array]:
        """The numbers of "positive" and of "negative" dislocations in each snapshot."""
        total, signs = self._run.scales.total, {"positive": 1, "negative": -1}
        fixed = {name: np.full(self.t.size, total(sign)) for name, sign in signs.items()}
        return fixed | self._counts

    def snapshot(self, index: int) -> dict[str, Array]:
        """The fields at the time `t[index]`.

        The continuum has `rho_plus` and `rho_minus`, on a stack as layer × cell. DDD has `x_plus`
        and `x_minus`; beyond two planes `y_plus` and `y_minus`; and where counts change `id_plus`
        and `id_minus`. Both have `wall_force` if there are walls.
        """
        found, row = {}, self._rows[index]
        with self._open() as stored:
            for name, dataset in self._datasets.items():
                if dataset.axes not in ((name,), ("t",)):
                    values = stored[name][row] if "t" in dataset.axes else stored[name][:]
                    counts = self._counts.get(dataset.axes[-1])
                    found[name] = values if counts is None else values[: counts[index]]
        return found

    def field(self, name: str) -> Array:
        """One of those fields at all times, with time as its first axis.

        Where counts change, rows are filled up with NaN, and `tracks` follows each dislocation.
        """
        values = self._whole(name)
        return values if "t" in self._datasets[name].axes else np.tile(values, (self.t.size, 1))

    def tracks(self) -> dict[str, Array]:
        """The "id", "sign" and "y" of each dislocation in any snapshot, by rising identity.

        "x" is time × dislocation, and NaN where that one is not alive.
        """
        if self.model != "ddd":
            raise InputError("the continuum has no dislocations to track. Use the Series of ddd.")
        return tracks(self._run.scales, {name: self.field(name) for name in self.snapshot(0)})

    def burst_distribution(self, column: str = "size", per_decade: int = 4) -> Columns:
        """The sizes of one column of `bursts`, counted in bins of equal width on a log axis.

        Each bin has its edges "low" and "high", its "centre", "count" and probability "density".
        """
        if column not in self.bursts:
            known = f"Choose from {', '.join(self.bursts)}."
            remedy = known if self.bursts else "Run DDD with ddd.burst_rate to record them."
            raise InputError(f"{self.model} has no bursts with a column {column!r}. {remedy}")
        return size_distribution(self.bursts[column], per_decade)

    def densities(self, index: int) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """(x, ρ⁺) and (x, ρ⁻). In DDD a density is 1/(N · gap), at the gap's midpoint.

        There, gaps are those within a plane, and the planes follow one another from below.
        """
        fields = self.snapshot(index)
        if self.model == "continuum":
            return (self.x, fields["rho_plus"]), (self.x, fields["rho_minus"])
        plus, minus = (
            plane_densities(fields[f"x_{sign}"], fields.get(f"y_{sign}"), self._run.scales.pairs)
            for sign in ("plus", "minus")
        )
        return plus, minus

    def peak_density(self, index: int) -> float:
        """The highest density of either sign at the time `t[index]`."""
        return max(float(density.max(initial=0.0)) for _, density in self.densities(index))

    def to_xarray(self) -> "xarray.Dataset":
        """All snapshots in memory, with their axes and units."""
        import xarray

        variables = {}
        for name, dataset in self._datasets.items():
            variables[name] = dataset.axes, self._whole(name), dataset.attributes
        ratio = common_attributes(self._run, "amplitude_ratio")
        variables["amplitude_ratio"] = ("t",), self.amplitude_ratio, ratio
        if (strain := self.strain) is not None:
            variables["strain"] = ("t",), strain, common_attributes(self._run, "strain")
        fields_last = dict(sorted(variables.items(), key=lambda item: len(item[1][0])))
        # xarray takes a variable that is its own axis for the coordinates.
        return xarray.Dataset(fields_last, attrs=self.attributes)

    def _whole(self, name: str) -> Array:
        """A dataset without the room that no whole snapshot uses."""
        with self._open() as stored:
            axes = self._datasets[name].axes
            used = {axis: counts.max(initial=0) for axis, counts in self._counts.items()}
            used["t"] = self._rows.max(initial=-1) + 1
            values = stored[name][tuple(slice(used.get(axis)) for axis in axes)]
        return values[self._rows] if "t" in axes else values

    def _ratio(self, amplitude: Array) -> Array:
        return amplitude_ratio(amplitude, self.attributes["initial_amplitude"])

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        if not isinstance(self._source, Path):
            yield self._source
            return
        with contextlib.suppress(FileNotFoundError), open_file(self._source) as file:
            if layout.identity(file.attrs) == layout.identity(self.attributes):
                yield file
                return
        raise InputError(
            f"{self._source} has been overwritten or removed since these results were opened, so "
            "their fields are gone. Open the folder again, or give each run a folder of its own."
        )


@dataclass(frozen=True, repr=False)
class Results:
    """A run's description, its summary, and a Series for each model that has a snapshot.

    Attributes:
        run: The Run that was solved.
        summary: The content of summary.json: the status, and each model's headline numbers.
        models: Each Series, under "continuum" or "ddd".
        folder: Where the results are stored; None if they are only in memory.
    """

    run: Run
    summary: dict[str, Any]
    models: dict[str, Series]
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Results of {self.run.title!r}: {', '.join(self.models)}>"

    @property
    def continuum(self) -> Series:
        """The continuum model's Series. Raises InputError if it has no snapshot."""
        return self._series("continuum")

    @property
    def ddd(self) -> Series:
        """DDD's Series. Raises InputError if it has no snapshot."""
        return self._series("ddd")

    def to_xarray(self, model: str) -> "xarray.Dataset":
        """All snapshots of `model`, "continuum" or "ddd", as an `xarray.Dataset`."""
        return self._series(model).to_xarray()

    def _series(self, model: str) -> Series:
        if model not in self.models:
            held = " and ".join(self.models) or "no snapshot yet"
            raise InputError(f"these results hold {held}, not {model}. Run that model first.")
        return self.models[model]


def initial_amplitude(formula: float | None, measured: float) -> float:
    """The divisor of the amplitude ratio. A few dislocations are not the wave that placed them."""
    if formula is None:
        return measured
    faithful = abs(measured - formula) <= _FAITHFUL_START * formula
    return formula if faithful or formula <= _NO_AMPLITUDE else measured


def amplitude_ratio(amplitude: Any, initial: float) -> Any:
    return amplitude / (initial if initial > _NO_AMPLITUDE else np.nan)


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open a results folder, finished or not. This needs neither MPI nor PETSc.

    Args:
        folder: The `--out` of `pdisl run`, or the `out` of `simulate`.

    Raises:
        InputError: The folder holds no results, or they cannot be read.
    """
    folder = Path(folder).absolute()
    if not (folder / "run.toml").is_file():
        raise InputError(f"{folder} is not a results folder. Give the --out folder of `pdisl run`.")
    run = load(folder / "run.toml")
    alive = in_use(folder)
    summary = read_summary(folder)
    for record in (summary, *summary["models"].values()):
        if record.get("status") == "running" and not alive:
            record.update(status="stopped", reason="the process was killed")
    return Results(run, summary, read_series(folder, run), folder)


def read_series(folder: Path, run: Run) -> dict[str, Series]:
    models = {}
    for model in MODELS:
        path = folder / f"{model}.h5"
        if not path.exists():
            continue
        try:
            with open_file(path) as file:
                layout.check_version(file, path)
                attributes, datasets = dict(file.attrs), layout.stored_datasets(file)
            identity = layout.identity(attributes)
            # The snapshots first: all that led up to a whole one is in the tables by then.
            series = Series(run, path, datasets, attributes, CycleLog.read(path, identity))
            series.history, series.bursts, series.events = (
                read_beside(path, name, identity) for name in ("history", "bursts", "events")
            )
        except (OSError, KeyError) as error:
            raise InputError(f"cannot read {path}: {error}. Restore it, or run again.") from None
        if series.t.size:
            models[model] = series
    return models
