"""A small model works on only some of a launch's ranks, while the others stay idle."""

import contextlib
from collections.abc import Iterator
from typing import Any

from pdisl.driver.model_run import ModelRun
from pdisl.driver.models import spec_of
from pdisl.driver.request import Request
from pdisl.parallel.collective import agreed, for_any_size
from pdisl.parallel.petsc import MPI
from pdisl.results.reading import Series
from pdisl.support.errors import InputError

# Below this many cells or dislocations a rank, messages cost more than the work that they share.
_USEFUL_SHARE = 128
_ALWAYS_USED_RANKS = 4


@contextlib.contextmanager
def on_working_ranks(request: Request, comm: Any, model_name: str) -> Iterator[ModelRun | None]:
    """The model on as many ranks as can speed it up; None on the others."""
    size = _useful_ranks(request, model_name, comm.size)
    if size < comm.size:
        request.observer.note(
            f"{model_name} is small, and uses {size} of the {comm.size} ranks (see --all-ranks)"
        )
    subcommunicator = comm.Split(0 if comm.rank < size else MPI.UNDEFINED)
    model_run, refusal = None, None
    try:
        model_run = ModelRun(request, subcommunicator, model_name) if subcommunicator else None
    except InputError as error:
        refusal = error
    with agreed(comm):
        if refusal:
            raise refusal
    try:
        yield model_run
    finally:
        if model_run and model_run.close():
            subcommunicator.Free()


def share_with_idle_ranks(comm: Any, series: Any) -> Series:
    """The ranks that solved have the snapshots already, and may have no room for another copy."""
    takes_part = comm.rank == 0 or series is None
    if group := comm.Split(0 if takes_part else MPI.UNDEFINED):
        if group.size > 1:
            series = for_any_size(group).bcast(series)
        group.Free()
    return series


def _useful_ranks(request: Request, model_name: str, ranks: int) -> int:
    # Sources may make a large problem of a small one.
    if request.all_ranks or request.callback or request.run.problem().microstructure.sources:
        return ranks
    items = spec_of(request.run, model_name).schema.items
    return min(ranks, max(_ALWAYS_USED_RANKS, items // _USEFUL_SHARE))
