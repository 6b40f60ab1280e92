"""One Request, carried out: check it, build its models, take the folder, and run each in turn."""

import contextlib
from typing import Any

from pdisl.driver import resources
from pdisl.driver.model_run import ModelRun, Outcome
from pdisl.driver.request import Request
from pdisl.driver.summary import Summary
from pdisl.driver.working_ranks import on_working_ranks, share_with_idle_ranks
from pdisl.parallel.collective import agreed, on_root, wait_quietly, watched
from pdisl.parallel.options import SolverOptions
from pdisl.parallel.petsc import MPI
from pdisl.results import folder as folders
from pdisl.results.reading import Results, Series, read_series
from pdisl.runfile.run import notes, tables_read
from pdisl.support.errors import InputError, RunError


def execute(request: Request, world: Any) -> Results:
    """Collective. Nothing is written before the whole request is known to be sound."""
    with watched(world), contextlib.ExitStack() as stack:
        comm = world.Dup()
        stack.callback(comm.Free)
        _check(request, comm)
        for table in tables_read(request.run):
            request.observer.tell(table["text"])
        for note in notes(request.run):
            request.observer.note(note)
        options = SolverOptions(request.petsc_options, [f"{name}_" for name in folders.MODELS])
        stack.enter_context(options.in_force())
        model_runs = {
            name: stack.enter_context(on_working_ranks(request, comm, name))
            for name in request.models
        }
        summary = Summary(request, comm, on_root(comm, lambda: _take_folder(request, stack)))
        pending = {name: model_runs[name] for name in model_runs if not summary.is_finished(name)}
        in_memory: dict[str, Series] = {}
        if pending:
            in_memory = _run_in_turn(request, comm, pending, summary, options)
        elif summary.content.get("status") != "finished":
            summary.update(status="finished")
        if request.folder is None:
            return Results(request.run, summary.content, in_memory)
        folder = request.folder.absolute()
        return Results(request.run, summary.content, read_series(folder, request.run), folder)


def _run_in_turn(
    request: Request,
    comm: Any,
    model_runs: dict[str, ModelRun | None],
    summary: Summary,
    options: SolverOptions,
) -> dict[str, Series]:
    """Until one stops early. Returns the snapshots that no folder holds."""
    summary.begin_launch()
    in_memory = {}
    for name, model_run in model_runs.items():
        earlier, outcome = summary.begin_model(name), Outcome({})
        if model_run:
            outcome = model_run.run(summary.provenance(), earlier, summary.record_lone_failure)
        # Idle ranks sleep here, and then learn how it went.
        wait_quietly(comm)
        record = comm.bcast(outcome.record)
        summary.end_model(name, record)
        status = record["status"]
        if status == "failed":
            raise outcome.error or RunError(record["reason"])
        if request.folder is None:
            in_memory[name] = share_with_idle_ranks(comm, outcome.series)
        if status != "finished":
            break
    unused = set.intersection(*comm.allgather(options.unused()))
    if unused and status == "finished":
        request.observer.note(f"nothing used the PETSc option {', '.join(sorted(unused))}")
    summary.update(status=status, unused_options=sorted(unused))
    return in_memory


def _check(request: Request, comm: Any) -> None:
    resources.check_division(request.run, request.models, comm.size)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_here = node.size
    node.Free()
    with agreed(comm):
        in_memory = request.folder is None
        resources.check_memory(request.run, request.models, comm.size, ranks_here, in_memory)
    on_root(comm, request.check_folder)


def _take_folder(request: Request, stack: contextlib.ExitStack) -> dict[str, Any]:
    """On rank 0: lock the folder until `stack` ends, and return the summary to go on from."""
    if request.folder is None:
        return {"models": {}}
    stack.enter_context(folders.locked(request.folder))
    # Another run may have come and gone since the first look.
    folders.check_target(request.folder, request.run, request.resume, request.overwrite)
    if request.overwrite:
        folders.clear(request.folder)
    summary = folders.read_summary(request.folder)
    now = request.closure_name
    before = summary["models"].get("continuum", {}).get("closure", now)
    if "continuum" in request.models and before != now:
        raise InputError(
            f"cannot resume {request.folder}: the closure was {before} and is now {now}. "
            "Use the same one, or choose another folder."
        )
    record = summary["models"].get("ddd", {})
    limit = request.run.ddd.max_dislocations
    # Stopping again at once would have a batch job requeue itself for ever.
    if "ddd" in request.models and record.get("at_limit") and limit <= record["max_dislocations"]:
        raise InputError(
            f"cannot resume {request.folder}: it stopped at ddd.max_dislocations = "
            f"{record['max_dislocations']}, and that is now {limit}. Raise it."
        )
    return summary
