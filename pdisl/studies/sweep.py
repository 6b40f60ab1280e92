"""Running the points of a sweep, each on its own group of ranks and in its own results folder."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pdisl.driver.request import Request
from pdisl.parallel import signals
from pdisl.parallel.collective import on_root
from pdisl.parallel.tasks import first_come
from pdisl.results import folder as folders
from pdisl.studies.sweep_grid import Point
from pdisl.studies.sweep_table import FAILURE, GATHERED, check_same_keys, folder_of
from pdisl.support import locks
from pdisl.support.errors import InputError, PdislError


def check_targets(template: Request, points: Sequence[Point], shared: bool) -> None:
    """Refuse the sweep's folder, or any point's. A `shared` one also holds other tasks' points."""
    out, resume, overwrite = template.folder, template.resume, template.overwrite
    assert out
    if (out / "run.toml").exists():
        raise InputError(f"--out {out} holds a single run, not a sweep. Choose another folder.")
    if not shared:
        folders.check_target(out, template.run, resume, overwrite)
    if not overwrite and points:
        check_same_keys(out, list(points[0].settings))
    for point in points:
        if point.run:
            folders.check_target(folder_of(out, point), point.run, resume, overwrite)
        if (resume or overwrite) and folders.in_use(folder_of(out, point)):
            # Taking the lock refuses a busy folder, and passes one whose run has just died.
            with folders.locked(folder_of(out, point)):
                pass


def run_points(
    template: Request,
    points: Sequence[Point],
    world: Any,
    ranks_per_point: int,
    report: Callable[[Point], None],
) -> None:
    """Collective. A group that is free takes the next point, and its first rank reports that."""
    out = template.folder
    assert out
    if template.overwrite:
        # All at once, so that a sweep that stops early shows nothing of the old one.
        on_root(world, lambda: _clear(out, points))
    valid = [point for point in points if point.run]
    with first_come(world, ranks_per_point, len(valid), out) as (comm, indices):
        for index in indices:
            if comm.allreduce(bool(signals.received()) or time.monotonic() > template.deadline):
                break
            interrupted = _run_point(template, valid[index], comm)
            if comm.rank == 0:
                report(valid[index])
            if interrupted:
                break


@contextlib.contextmanager
def turn_to_gather(out: Path) -> Iterator[None]:
    """Array tasks gather one after another, so that the last table written is the newest."""
    out.mkdir(parents=True, exist_ok=True)
    with locks.holding(out / ".gathering", patience=math.inf):
        yield


def _run_point(template: Request, point: Point, comm: Any) -> bool:
    """True if it stopped for a reason that holds for all points."""
    from pdisl.driver.launch import execute

    assert point.run and template.folder
    folder = folder_of(template.folder, point)
    request = dataclasses.replace(
        template, run=point.run, folder=folder, resume=True, overwrite=False
    )
    on_root(comm, lambda: (folder / FAILURE).unlink(missing_ok=True))
    try:
        summary = execute(request, comm).summary
    except PdislError as error:
        if comm.rank == 0:
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (folder / FAILURE).write_text(f"{error}\n", encoding="utf-8")
        return False
    at_limit = any(record.get("at_limit") for record in summary["models"].values())
    return summary["status"] == "stopped" and not at_limit


def _clear(out: Path, points: Sequence[Point]) -> None:
    for name in GATHERED:
        (out / name).unlink(missing_ok=True)
    for point in points:
        folders.clear(folder_of(out, point))
        (folder_of(out, point) / FAILURE).unlink(missing_ok=True)
