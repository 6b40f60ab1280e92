"""Repeat a run over lists or ranges of its keys, and gather tables and pictures."""

import argparse
import collections
import dataclasses
import functools
import math
import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdisl.cli import STARTED
from pdisl.cli.output import (
    inform,
    print_command,
    print_json,
    printable,
    report_error,
    say,
    warn,
)
from pdisl.cli.resuming import STOPPED_EARLY, resume_command
from pdisl.cli.wall_time import parse_duration, seconds_left_in_job
from pdisl.parallel.signals import stop_on_signals
from pdisl.support.errors import InputError
from pdisl.support.launcher import launch

if TYPE_CHECKING:
    from pdisl.driver.request import Request
    from pdisl.studies.sweep_grid import Axis, Point
    from pdisl.studies.sweep_table import Row

ACCEPTS_PETSC_OPTIONS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml", help="what all points have in common")
    add(
        "--vary",
        action="append",
        required=True,
        metavar="SECTION.KEY=VALUES",
        help="A,B,C or FIRST:LAST:COUNT or FIRST:LAST:COUNT:log; repeat it for a grid",
    )
    add("--model", choices=("continuum", "ddd", "both"), default="both", help="default: both")
    add("--out", type=Path, metavar="DIR", help="the sweep's folder; default: results/RUN-sweep")
    add("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="for all points")
    add("--ranks-per-point", type=int, default=1, metavar="N", help="default: 1")
    add("--part", default="1/1", metavar="K/N", help="do only the Kth of N shares of the points")
    add("--resume", action="store_true", help="do only what DIR still lacks")
    add("--overwrite", action="store_true", help="replace the results in DIR")
    add("--wall-time", metavar="DURATION", help="checkpoint and stop within, say, 90s or 12:00:00")
    add(
        "--yield-strain",
        default="0.2 %",
        metavar="STRAIN",
        help="the plastic strain at which the yield stress is read; default: 0.2 %%",
    )
    add("--no-plot", action="store_true", help="draw no picture")
    add("--json", action="store_true", help="print the table as JSON")


def execute(arguments: argparse.Namespace) -> int:
    with stop_on_signals():
        from pdisl.cli.session import mpi_session
        from pdisl.parallel.collective import on_root
        from pdisl.runfile import parse_setting
        from pdisl.runfile.run import why_not_continuum
        from pdisl.studies.sweep import check_targets
        from pdisl.studies.sweep_grid import grid, parse_axis

        part, parts = _parse_part(arguments.part)
        arguments.yield_strain = _parse_strain(arguments.yield_strain)
        _check_groups(arguments.ranks_per_point)
        axes = [parse_axis(text) for text in arguments.vary]
        points = grid(arguments.run_file, dict(map(parse_setting, arguments.set)), axes)
        own = points[part - 1 :: parts]
        template = _template(arguments, points)
        with mpi_session() as world:
            on_root(world, lambda: check_targets(template, own, shared=parts > 1))
            for point in own:
                if point.problem:
                    warn(f"{point.name} is left out: {point.problem}")
            _tell_tables(own)
            if arguments.model == "both" and len(template.models) == 1:
                reasons = (why_not_continuum(point.run) for point in points if point.run)
                inform(f"Solving DDD alone: {next(filter(None, reasons))}.")
            _solve(template, own, world, arguments.ranks_per_point)
            return on_root(world, lambda: _gather(arguments, template, axes, points, own))


def _parse_part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part {text}: write K/N with K from 1 to N, such as 2/8.")
    return int(match[1]), int(match[2])


def _parse_strain(text: str) -> float:
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(%?)\s*", text)
    if not (match and float(match[1]) > 0):
        raise InputError(f'--yield-strain {text}: give a positive strain, as 0.002 or "0.2 %".')
    return float(match[1]) / (100 if match[2] else 1)


def _check_groups(size: int) -> None:
    if size < 1 or launch().size % size:
        raise InputError(
            f"--ranks-per-point {size}: there are {launch().size} ranks. Choose a number that "
            "divides theirs, or start more with mpirun."
        )


def _template(arguments: argparse.Namespace, points: "list[Point]") -> "Request":
    from pdisl.driver.models import chosen_models
    from pdisl.driver.request import Request

    allowed = math.inf if arguments.wall_time is None else parse_duration(arguments.wall_time)
    runs = [point.run for point in points if point.run]
    return Request(
        runs[0],
        min((chosen_models(arguments.model, run) for run in runs), key=len),
        arguments.out or Path("results", f"{arguments.run_file.stem}-sweep"),
        arguments.resume,
        arguments.overwrite,
        STARTED + allowed,
        all_ranks=True,
    )


def _tell_tables(points: "list[Point]") -> None:
    """Each reading once, however many points and groups of ranks share it."""
    from pdisl.runfile.run import tables_read

    tables = (table for point in points if point.run for table in tables_read(point.run))
    for text in dict.fromkeys(table["text"] for table in tables):
        inform(text)


def _solve(template: "Request", points: "list[Point]", world: Any, ranks_per_point: int) -> None:
    from pdisl.driver.observer import Observer
    from pdisl.parallel.collective import on_root
    from pdisl.parallel.options import words_in_database
    from pdisl.studies.sweep import run_points

    class Notes(Observer):
        # Each group speaks for itself, and says a thing once.
        note = staticmethod(functools.cache(lambda text: _log(f"pdisl: note: {text}")))

    def report(point: "Point") -> None:
        rows = _rows(template, [point])
        outcome = ", ".join(
            f"{row['model']} {row['status']}" + f" ({row['reason']})" * (row["status"] == "stopped")
            for row in rows
        )
        _log(f"point {points.index(point) + 1} of {len(points)}, {point.name}: {outcome}")

    template = dataclasses.replace(
        template,
        petsc_options=words_in_database(),
        deadline=min(template.deadline, on_root(world, seconds_left_in_job) + time.monotonic()),
        observer=Observer() if world.rank % ranks_per_point else Notes(),
    )
    run_points(template, points, world, ranks_per_point, report)


def _gather(
    arguments: argparse.Namespace,
    template: "Request",
    axes: "list[Axis]",
    points: "list[Point]",
    own: "list[Point]",
) -> int:
    """The table holds every point, but the exit status speaks of this task's own."""
    from pdisl.cli.sweep_report import gather, print_rows
    from pdisl.studies.sweep import turn_to_gather

    out, plot = template.folder, not arguments.no_plot
    assert out
    with turn_to_gather(out):
        rows, written = gather(out, axes, points, template.models, arguments.yield_strain, plot)
    if arguments.json:
        print_json(rows)
    else:
        print_rows(rows, axes)
        for path in written:
            say(f"{'Table' if path.suffix == '.csv' else 'Picture'}: {path}")
    return _status(arguments, template, own)


def _status(arguments: argparse.Namespace, template: "Request", own: "list[Point]") -> int:
    outcomes: collections.Counter[str] = collections.Counter()
    for point in own:
        rows = _rows(template, [point])
        failed = [row for row in rows if row["status"] == "failed"]
        if failed:
            report_error(f"{point.name}: {failed[0]['reason']}")
        done = all(row["status"] == "finished" for row in rows)
        outcomes["failed" if failed else "finished" if done else "left"] += 1
    if outcomes["left"]:
        print_command(f"To go on: {resume_command(arguments.words, launch().size)}", sys.stderr)
        return STOPPED_EARLY
    return 1 if outcomes["failed"] else 0


def _rows(template: "Request", points: "list[Point]") -> "list[Row]":
    from pdisl.studies.sweep_table import rows_of

    assert template.folder
    return [row for point in points for row in rows_of(template.folder, point, template.models)]


def _log(text: str) -> None:
    sys.stderr.write(printable(text) + "\n")
    sys.stderr.flush()
