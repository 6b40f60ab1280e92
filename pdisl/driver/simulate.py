"""The way in from Python: `simulate` turns its arguments into a Request, and launches that."""

import math
import os
import shlex
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdisl.driver.models import chosen_models
from pdisl.driver.observer import Observer
from pdisl.driver.request import Request
from pdisl.physics.closures.interface import Closure
from pdisl.runfile import Run
from pdisl.runfile.keys import bad_value
from pdisl.support.errors import InputError

if TYPE_CHECKING:
    from pdisl.results.reading import Results, Series
    from pdisl.results.snapshot import Snapshot


def simulate(
    run: Run,
    model: str = "both",
    *,
    out: str | os.PathLike[str] | None = None,
    comm: Any = None,
    callback: "Callable[[Snapshot], object] | None" = None,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    petsc_options: str | Sequence[str] = (),
    closure: Closure | None = None,
    all_ranks: bool = False,
) -> "Results":
    """Solve `run` with "continuum", "ddd" or "both". Every rank of `comm` calls this.

    Args:
        run: From `pdisl.load` or `pdisl.describe`.
        model: Which of the models to solve. "both" is DDD alone where the continuum does not apply.
        out: The results folder. Without one, every rank gets the snapshots in memory.
        comm: An mpi4py or petsc4py communicator; by default all ranks.
        callback: Called on every rank with each Snapshot. Returning True stops the run.
        resume: Go on from the checkpoints in `out`.
        overwrite: Replace the results in `out`.
        wall_time: Checkpoint and return within this many seconds.
        petsc_options: As on the command line, such as "-ts_rtol 1e-8". They last for this call.
        closure: Replaces the closure that `run` names.
        all_ranks: Divide even a small problem among all the ranks.

    Returns:
        The Results, on every rank.

    Raises:
        InputError: The request cannot be carried out; nothing was written.
        RunError: The solver or the disk failed.
    """
    if not isinstance(run, Run):
        raise InputError(f"run = {run!r}: give the result of pdisl.load or pdisl.describe.")
    if closure is not None and not isinstance(closure, Closure):
        raise InputError(f"closure = {closure!r}: give an instance of a subclass of pdisl.Closure.")
    if resume and out is None:
        raise InputError("resume needs the folder to resume from. Give it as out.")
    if wall_time is not None and not wall_time > 0:
        raise bad_value("wall_time", wall_time, "give a positive number of seconds.")
    deadline = math.inf if wall_time is None else time.monotonic() + wall_time
    words = shlex.split(petsc_options) if isinstance(petsc_options, str) else petsc_options
    models = chosen_models(model, run)

    from pdisl.driver.launch import execute
    from pdisl.parallel.petsc import MPI

    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    request = Request(
        run,
        models,
        None if out is None else Path(out),
        resume,
        overwrite,
        deadline,
        [str(word) for word in words],
        all_ranks,
        closure,
        callback,
        _NotesAsWarnings() if comm.rank == 0 else Observer(),
    )
    return execute(request, comm)


def solve_alone(run: Run, model: str, stop: "Callable[[Snapshot], bool] | None" = None) -> "Series":
    """One model's snapshots, in memory, with no help from other ranks."""
    from pdisl.parallel.petsc import MPI

    with warnings.catch_warnings():
        # Probes that map out a closure go to its limits on purpose.
        warnings.filterwarnings("ignore", "the subcell closure is unreliable")
        return simulate(run, model, comm=MPI.COMM_SELF, callback=stop).models[model]


class _NotesAsWarnings(Observer):
    def note(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)
