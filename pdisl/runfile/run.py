"""The frozen, validated description of a run."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from pdisl.physics.closures.interface import Closure
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import Waves
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Stacked
from pdisl.runfile.microstructure import Annihilation, Obstacles, Sources, Walls
from pdisl.runfile.schedule import Schedule
from pdisl.runfile.sections import Continuum, Discrete, Material, Output, System, Time, si_units
from pdisl.runfile.settings import with_settings

if TYPE_CHECKING:
    from pdisl.runfile.context import Context

MICROSTRUCTURE = ("walls", "obstacles", "sources", "annihilation")
_NUMERICS = ("time", "continuum", "ddd", "output")
SECTIONS = ("material", "system", "initial", "load", *MICROSTRUCTURE, *_NUMERICS)
# The tracked mode is the strongest in so many layers.
_LAYERS_LOOKED_AT = 16
RESOLVED_HEADER = b"# Written by pdisl, with every default, setting and unit resolved.\n"


@dataclass(frozen=True)
class Run:
    """Everything that determines a run. Make one with `pdisl.load` or `pdisl.describe`.

    Each section is an attribute, and holds its keys as bare numbers: `run.load.stress`.
    """

    title: str
    material: Material | None
    system: System
    # Which keys these two have depends on their kind.
    initial: Any
    load: Any
    walls: Walls | None
    obstacles: Obstacles | None
    sources: Sources | None
    annihilation: Annihilation | None
    time: Time
    continuum: Continuum
    ddd: Discrete
    output: Output
    _given: Mapping[str, Any] = field(repr=False, compare=False)
    _context: "Context" = field(repr=False, compare=False)
    # What made this run from `_given`, and so can make a changed one.
    _build: "Callable[..., Run]" = field(repr=False, compare=False)
    _problem: Problem = field(repr=False, compare=False)
    _schedule: Schedule = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        planned = Schedule(self.time, self.ddd, self._problem.load.history.cycle_time())
        object.__setattr__(self, "_schedule", planned)
        object.__setattr__(self, "time", self.time.model_copy(update={"end": planned.end()}))

    def changed(self, settings: Mapping[str, Any]) -> "Run":
        """A copy with other values, as in `run.changed({"load.stress": "12 MPa"})`."""
        # A snapshot's copy holds one time only, so another time needs the original again.
        known = {
            getattr(self, name.split(".")[0]).file: content
            for name, content in self._context.inputs.items()
            if not (name == "initial.file" and "initial.time" in settings)
        }
        return self._build(with_settings(self._given, settings), self._context.folder, known)

    def to_toml(self) -> str:
        """The run file with every default filled in and every unit resolved."""
        return tomli_w.dumps(self._resolved())

    @property
    def scales(self) -> Scales:
        return self._problem.scales

    @property
    def si_units(self) -> dict[str, float] | None:
        """One scaled position, density, stress, time and slip in SI; None without a material."""
        return si_units(self.scales, self.material)

    def problem(self) -> Problem:
        return self._problem

    def closure(self) -> Closure:
        if self.continuum.closure == "subcell":
            from pdisl.physics.closures.subcell import SubcellClosure

            return SubcellClosure()
        from pdisl.physics.closures.published import PublishedClosure

        exact = self.continuum.strength == "exact"
        return PublishedClosure(self.continuum.c0, self.continuum.alpha, exact)

    def _resolved(self) -> dict[str, Any]:
        sections = {name: getattr(self, name) for name in SECTIONS} | {"time": self._schedule.time}
        dumped = {
            name: part.model_dump(exclude_none=True) for name, part in sections.items() if part
        }
        return {"title": self.title} | {name: keys for name, keys in dumped.items() if keys}


def why_not_continuum(run: Run) -> str | None:
    """What the run has that the continuum has no theory for."""
    found = run.problem().microstructure
    features = {
        "obstacles": found.obstacles,
        "sources": found.sources,
        "annihilation": found.annihilation,
        "immobile dislocations": found.immobile.size,
    }
    if names := [name for name, present in features.items() if present]:
        return f"the continuum has no theory for {' or '.join(names)}"
    if run.scales.spacing is None:
        return "the continuum needs the pairs of planes that system.spacing sets"
    return None


def notes(run: Run) -> list[str]:
    """What the user should know about how the input was read."""
    return list(run._context.notes)


def bare_keys(run: Run, keys: Sequence[str]) -> list[str]:
    """Those that the user gave as a number other than 0, with no unit."""
    # A results folder's run.toml has lost the units that the user gave.
    given = {} if run._context.stored else run._given
    values = {key: given.get(key.split(".")[0], {}).get(key.split(".")[1]) for key in keys}
    return [key for key, value in values.items() if value and not isinstance(value, str)]


def tables_read(run: Run) -> list[dict[str, Any]]:
    """The columns, units, rows and ranges of each table; "text" says them in a line."""
    return list(run._context.tables_read)


def portable_files(run: Run) -> dict[str, bytes]:
    """A run.toml that depends on nothing outside its folder, and the files that it reads."""
    resolved, files = run._resolved(), {}
    for name, content in run._context.inputs.items():
        section = name.split(".")[0]
        copy = f"inputs/{section}{Path(resolved[section]['file']).suffix}"
        resolved[section]["file"], files[copy] = copy, content
    return files | {"run.toml": RESOLVED_HEADER + tomli_w.dumps(resolved).encode()}


def physics(run: Run) -> dict[str, Any]:
    """The values, by dotted key, that may not change when a run is resumed."""
    resolved = run._resolved()
    resolved["system"] = vars(run.scales)
    found = {}
    pending = [
        (name, keys) for name, keys in resolved.items() if name not in ("title", "time", "ddd")
    ]
    for name, value in pending:
        if isinstance(value, dict):
            pending += [(f"{name}.{short}", inner) for short, inner in value.items()]
        else:
            found[name] = value
    del found["continuum.stepping"]
    for name, content in run._context.inputs.items():
        found[name] = f"a file with checksum {hashlib.sha256(content).hexdigest()[:12]}"
    return found | {"ddd.burst_rate": run.ddd.burst_rate} | run._context.checksums


def schedule(run: Run) -> Schedule:
    return run._schedule


def snapshot_times(run: Run, model: str | None = None) -> list[float]:
    return run._schedule.snapshot_times(model)


def tracked_mode(run: Run) -> tuple[int, float | None]:
    """The Fourier mode of ρ_tot to record, and its relative size at t = 0 if a formula gives it."""
    scales, problem = run.scales, run.problem()
    if scales.spacing is None:
        return run.output.mode or 1, None
    starts = {1: problem.profile(1), -1: problem.profile(-1)}
    weights = {1: scales.positives / (2 * scales.pairs), -1: scales.negatives / (2 * scales.pairs)}
    formulas = {sign: start for sign, start in starts.items() if isinstance(start, Waves)}
    differ = any(isinstance(problem.start(sign), Stacked) for sign in starts)
    if differ or len(formulas) < 2:
        cells, sizes = 1024, np.zeros(64)
        for layer in range(min(scales.layers, _LAYERS_LOOKED_AT) if differ else 1):
            rows = {s: problem.profile(s, layer).cell_averages(cells, range(cells)) for s in starts}
            sizes += abs(np.fft.rfft(sum(weights[s] * rows[s] for s in rows))[1:65]) / cells
        return run.output.mode or 1 + int(np.argmax(np.round(sizes, 9))), None
    spectrum: dict[int, complex] = {}
    for sign, waves in formulas.items():
        for mode, amplitude, phase in zip(waves.modes, waves.amplitudes, waves.phases, strict=True):
            spectrum[mode] = spectrum.get(mode, 0) + weights[sign] * amplitude * np.exp(1j * phase)
    mode = run.output.mode or max(spectrum, key=lambda mode: round(abs(spectrum[mode]), 12))
    return mode, float(abs(spectrum.get(mode, 0)))
