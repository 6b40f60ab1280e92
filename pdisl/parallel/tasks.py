"""Sharing independent calculations among MPI ranks."""

import bisect
import contextlib
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pdisl.parallel.collective import agreed, for_any_size, wait_quietly
from pdisl.support.files import draft_of

Result = TypeVar("Result")
Progress = Callable[[float], None]


def share_out(
    comm: Any,
    tasks: Sequence[Callable[[], Result]],
    costs: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Every task's result, in order, on every rank. Each task is done by one rank alone.

    Args:
        comm: An mpi4py communicator, or None for all ranks.
        costs: Rough relative run times, by which the ranks get equal shares.
        progress: Told, after each of this rank's tasks, which fraction of its share is done.
    """
    if comm is None:
        from pdisl.parallel.petsc import MPI

        comm = MPI.COMM_WORLD
    weights = costs or [1.0] * len(tasks)
    loads, mine = [0.0] * comm.size, []
    for index in sorted(range(len(tasks)), key=lambda index: -weights[index]):
        idlest = loads.index(min(loads))
        loads[idlest] += weights[index]
        if idlest == comm.rank:
            mine.append(index)
    found: dict[int, Result] = {}
    with agreed(comm):
        try:
            for index in sorted(mine):
                found[index] = tasks[index]()
                if progress:
                    progress(sum(weights[done] for done in found) / loads[comm.rank])
        finally:
            wait_quietly(comm)
    own = dict(found)
    # One by one, as `allgather` ends at 2 GiB.
    for rank in range(comm.size):
        found |= for_any_size(comm).bcast(own, root=rank)
    return [found[index] for index in range(len(tasks))]


@contextlib.contextmanager
def first_come(
    world: Any, group_size: int, count: int, folder: Path
) -> Iterator[tuple[Any, Iterator[int]]]:
    """Collective. A group of ranks, and the tasks that it is the first to ask for, out of `count`.

    A group takes a task by making a directory in `folder`, which only one can do. So no rank is
    kept as a master, and none waits for a busy one to answer, as it may under MPI's own atomics.
    """
    groups, group = world.size // group_size, world.rank // group_size
    tickets = world.bcast(draft_of(folder / "tickets"))

    def take(after: int) -> int:
        def is_free(index: int) -> bool:
            return not (tickets / str(index)).exists()

        index = max(after + 1, groups)
        with contextlib.suppress(OSError):
            # They are taken in order.
            index = bisect.bisect_left(range(count), True, index, key=is_free)
        while index < count:
            try:
                (tickets / str(index)).mkdir(parents=True)
                break
            except OSError as error:
                # On a disk that takes no more, each task still goes to one group, and fails there.
                if not isinstance(error, FileExistsError) and index % groups == group:
                    break
            index += 1
        return index

    def tasks() -> Iterator[int]:
        index = group
        while index < count:
            yield index
            index = comm.bcast(take(index) if comm.rank == 0 else None)

    comm = world.Split(group)
    yield comm, tasks()
    comm.Free()
    wait_quietly(world)
    if world.rank == 0:
        shutil.rmtree(tickets, ignore_errors=True)
