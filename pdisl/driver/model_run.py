"""One model of a launch: build it, give it a time loop and its files, and report its outcome."""

import contextlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from pdisl.driver.doubts import doubts, slowdown, subcell_doubts
from pdisl.driver.models import build_model, spec_of
from pdisl.driver.pace import Pace
from pdisl.driver.request import Request
from pdisl.driver.time_loop import TimeLoop, stop_conditions
from pdisl.parallel.collective import LoneFailureError, watched
from pdisl.parallel.interruptions import Interruptions
from pdisl.parallel.options import explain
from pdisl.parallel.petsc import MPI, PETSc
from pdisl.results.checkpoints import Checkpoints
from pdisl.results.cycles import last_cycle
from pdisl.results.datasets import declared_datasets
from pdisl.results.layout import FORMAT_VERSION
from pdisl.results.memory import MemoryStore
from pdisl.results.reading import Series, amplitude_ratio, initial_amplitude
from pdisl.results.shared_file import writes_in_parallel
from pdisl.results.snapshot import Snapshot
from pdisl.results.tables import declared_tables, in_brief
from pdisl.results.writing import FileStore
from pdisl.runfile.messages import in_words
from pdisl.runfile.run import portable_files, snapshot_times, tracked_mode
from pdisl.support.errors import DeadEndError, InputError, RunError


class Outcome(NamedTuple):
    # The model's entry in the summary.
    record: dict[str, Any]
    # The snapshots, if they are in memory.
    series: Series | None = None
    # To be raised once the idle ranks know of it too.
    error: Exception | None = None


class ModelRun:
    """It exists only on the ranks that work on this model, and `comm` holds just those."""

    def __init__(self, request: Request, comm: Any, name: str) -> None:
        self._request, self._comm, self._name = request, comm, name
        self._schema = spec_of(request.run, name).schema
        self._loop: TimeLoop | None = None
        self._others_are_stuck = False
        self._pace: Pace | None = None
        # Every model is built before any runs, so the first can speak for all.
        self._notes = doubts(request.run, request.models, request.closure is not None)
        for text in self._notes if name == request.models[0] else ():
            request.observer.note(text)
        try:
            self._model = build_model(request.run, name, comm, request.closure)
        except PETSc.Error as error:
            if not request.petsc_options:
                raise
            raise InputError(
                f"PETSc cannot use `{' '.join(request.petsc_options)}` for {name}: "
                f"{explain(error)}. Correct the option; -help lists the choices."
            ) from None
        if name == "continuum" and request.closure_name == "subcell":
            for text in subcell_doubts(request.run, self._model.details()["follows_hops"]):
                self._note(text)

    def run(
        self,
        provenance: dict[str, str],
        earlier_record: dict[str, Any],
        on_lone_failure: Callable[[str, str], None],
    ) -> Outcome:
        """Collective. `earlier_record` is the model's entry from the launches before this one."""
        started = time.perf_counter()
        try:
            with watched(self._comm):
                record, series = self._solve(provenance)
        except LoneFailureError as error:
            self._others_are_stuck = True
            on_lone_failure(self._name, str(error))
            raise
        except Exception as error:
            failure = self._salvage_and_explain(error)
            record = {"status": "failed", "reason": str(failure) or repr(failure)}
            return Outcome(record, error=failure)
        finally:
            self._request.observer.end()
        record["seconds"] = time.perf_counter() - started
        for key in ("seconds", "snapshot_seconds"):
            record[key] += earlier_record.get(key, 0.0)
        return Outcome(record, series)

    def close(self) -> bool:
        """Collective, and so left undone, returning False, when the other ranks cannot join."""
        if not self._others_are_stuck:
            self._model.close()
        return not self._others_are_stuck

    def _solve(self, provenance: dict[str, str]) -> tuple[dict[str, Any], Series | None]:
        request, run = self._request, self._request.run
        attributes: dict[str, Any] = self._file_attributes() | provenance
        loop = self._loop = self._open_loop(attributes)
        self._report_model_notes()
        request.observer.begin(self._name, loop.clock.time, loop.end)
        self._pace = Pace(loop.end) if self._comm.rank == 0 else None
        status, reason = loop.advance()
        loop.store.close()
        self._report_model_notes()
        self._model.ts.viewFromOptions("-ts_view")
        last = loop.snapshot()
        tables = {name: table.columns() for name, table in loop.store.tables.items()}
        record = {
            "status": status,
            "reason": reason,
            "time": last.time,
            "amplitude": last.amplitude,
            "amplitude_ratio": amplitude_ratio(last.amplitude, attributes["initial_amplitude"]),
            "slip": last.slip,
            "stress": last.stress,
            "peak_density": self._peak_density(),
            **self._further_figures(loop, last),
            **in_brief(tables),
            **last_cycle(loop.store.cycles.table()),
            "stop_at": stop_conditions(run),
            "ranks": self._comm.size,
            "parallel_hdf5": bool(request.folder) and writes_in_parallel(self._comm),
            "snapshot_seconds": loop.snapshot_seconds,
            **loop.stepper.statistics(),
            **self._model.details(),
            "notes": self._notes,
        }
        if isinstance(loop.store, MemoryStore):
            store, datasets = loop.store, declared_datasets(run, self._schema)
            return record, Series(run, store.arrays(), datasets, attributes, store.cycles, tables)
        return record, None

    def _peak_density(self) -> float | None:
        """Without layers, most planes hold too few dislocations to have a density."""
        if self._request.run.scales.spacing is None:
            return None
        return self._comm.allreduce(float(self._model.densities().max(initial=0.0)), op=MPI.MAX)

    def _further_figures(self, loop: TimeLoop, last: Snapshot) -> dict[str, Any]:
        """Those that only some runs have."""
        readings = (field.name for field in self._schema.fields if field.kind == "reading")
        found: dict[str, Any] = {name: last.fields[name].tolist() for name in readings}
        if factor := self._request.run.scales.strain_per_slip:
            found["strain"] = last.slip * factor
        if loop.steps:
            found["burst_rate"] = loop.steps.threshold
        if self._schema.varies:
            found["at_limit"] = loop.halted
            found["max_dislocations"] = self._request.run.ddd.max_dislocations
        return found

    def _report_progress(self, time: float) -> None:
        self._request.observer.reach(time)
        if self._pace and self._pace.reach(time) and self._pace.is_hopeless():
            self._note(slowdown(self._request.run, self._name, time, self._pace.seconds_left()))
            self._pace = None

    def _file_attributes(self) -> dict[str, Any]:
        run = self._request.run
        mode, amplitude = tracked_mode(run)
        if run.scales.spacing is None and not run.output.mode:
            # Scattered dislocations start with no wave, only with noise.
            amplitude = 0.0
        closure = {"closure": self._request.closure_name} if self._name == "continuum" else {}
        return closure | {
            "format_version": FORMAT_VERSION,
            "model": self._name,
            "title": run.title,
            "run": portable_files(run)["run.toml"].decode(),
            "mode": mode,
            "initial_amplitude": initial_amplitude(amplitude, self._model.amplitude(mode)),
        }

    def _open_loop(self, attributes: dict[str, Any]) -> TimeLoop:
        request, comm, model, name = self._request, self._comm, self._model, self._name
        run, schema = request.run, self._schema
        store: FileStore | MemoryStore
        checkpoints = checkpoint = None
        if request.folder:
            checkpoints = Checkpoints(comm, request.folder, name, model.parts)
            checkpoint = checkpoints.load()
            secured = checkpoint.record.get("unmarked", (0, ())) if checkpoint else (0, ())
            path, times = request.folder / f"{name}.h5", snapshot_times(run, name)
            store = FileStore(comm, path, run, schema, times, attributes, secured)
            if comm.size > 1 and not writes_in_parallel(comm):
                self._note("this h5py has no MPI driver, so rank 0 writes for all ranks")
        else:
            store = MemoryStore(comm, schema, declared_tables(run, name, schema))
        loop = TimeLoop(
            comm,
            name,
            request.run,
            model,
            schema,
            store,
            checkpoints,
            Interruptions(comm, request.run.time.checkpoint_interval, request.deadline),
            request.callback,
            self._report_progress,
        )
        # Without the snapshots that came before it, a checkpoint would leave a gap in the results.
        loop.start(checkpoint if store.times else None)
        for path in checkpoints.damaged if checkpoints and store.times else ():
            self._note(f"{path} is damaged; going on from {self._at(loop.clock.time)}")
        return loop

    def _at(self, time: float) -> str:
        return f"t = {in_words(self._request.run, 'time', time, digits=6)}"

    def _salvage_and_explain(self, error: Exception) -> Exception:
        """After a failure of all ranks: keep what is good, and say where that is."""
        loop = self._loop
        if loop:
            with contextlib.suppress(OSError):
                loop.salvage()
            loop.store.close()
        if isinstance(error, PETSc.Error):
            cause = f"PETSc failed ({explain(error)})"
        elif isinstance(error, OSError):
            cause = f"a file could not be read or written ({error})"
        elif isinstance(error, RunError):
            cause = str(error)
        else:
            return error
        reached = loop.clock.time if loop else 0.0
        text = f"{self._name} failed at {self._at(reached)}: {cause}."
        whole = loop.store.whole_times() if loop else []
        if whole and self._request.folder:
            text += (
                f" The last good state is the snapshot at {self._at(whole[-1])} in "
                f"{self._request.folder / self._name}.h5. "
            )
            if isinstance(error, DeadEndError):
                text += "Start the changed run with --overwrite, or in another --out."
            else:
                text += "Once the cause is mended, --resume goes on from the last checkpoint."
        failure = RunError(text)
        failure.__cause__ = error
        return failure

    def _report_model_notes(self) -> None:
        for text in self._model.details().get("notes", ()):
            self._note(text)

    def _note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)
            self._request.observer.note(text)
