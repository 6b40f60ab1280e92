"""Solve a run file, write a results folder, and print the headline numbers."""

import argparse
import dataclasses
import math
import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdisl.cli import STARTED
from pdisl.cli.headlines import print_headlines
from pdisl.cli.output import inform, print_command, print_json, say, warn
from pdisl.cli.resuming import STOPPED_EARLY, resume_command
from pdisl.cli.wall_time import parse_duration, seconds_left_in_job
from pdisl.parallel.signals import stop_on_signals
from pdisl.support.launcher import launch

if TYPE_CHECKING:
    from pdisl.driver.request import Request
    from pdisl.results.reading import Results

ACCEPTS_PETSC_OPTIONS = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml", help="`pdisl init` writes one")
    add(
        "--model",
        choices=("continuum", "ddd", "both"),
        default="both",
        help="default: both, or DDD where the continuum does not apply",
    )
    add("--out", type=Path, metavar="DIR", help="the results folder; default: results/RUN")
    add(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="replace a value of the run file; may be repeated",
    )
    add("--resume", action="store_true", help="go on from the checkpoints in DIR, if it has any")
    add("--overwrite", action="store_true", help="replace the results in DIR")
    add("--wall-time", metavar="DURATION", help="checkpoint and stop within, say, 90s or 12:00:00")
    add("--no-plot", action="store_true", help="do not draw overview.png")
    add("--all-ranks", action="store_true", help="divide even a small problem among all ranks")
    add("--json", action="store_true", help="print the summary as JSON")


def execute(arguments: argparse.Namespace) -> int:
    # Left to itself, a scheduler's warning would kill a process that is starting or drawing.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    with stop_on_signals():
        request = _checked_request(arguments)
        from pdisl.cli.session import mpi_session

        with mpi_session() as comm:
            results = _solve(request, comm)
    stopped = results.summary["status"] != "finished"
    if comm.rank == 0:
        _report(arguments, results, request, stopped, comm.size)
    return STOPPED_EARLY if stopped else 0


def _checked_request(arguments: argparse.Namespace) -> "Request":
    """All that can be refused without starting MPI."""
    from pdisl.driver import resources
    from pdisl.driver.models import chosen_models
    from pdisl.driver.request import Request
    from pdisl.runfile import load, parse_setting
    from pdisl.runfile.run import why_not_continuum

    allowed = parse_duration(arguments.wall_time) if arguments.wall_time is not None else math.inf
    run = load(arguments.run_file, dict(map(parse_setting, arguments.set)))
    request = Request(
        run,
        chosen_models(arguments.model, run),
        arguments.out or Path("results", arguments.run_file.stem),
        arguments.resume,
        arguments.overwrite,
        STARTED + allowed,
        all_ranks=arguments.all_ranks,
    )
    resources.check_division(request.run, request.models, launch().size)
    resources.check_memory(request.run, request.models, launch().size)
    request.check_folder()
    if arguments.model == "both" and (reason := why_not_continuum(run)):
        inform(f"Solving DDD alone: {reason}.")
    return request


def _solve(request: "Request", comm: Any) -> "Results":
    from pdisl.cli.progress import Progress
    from pdisl.driver.launch import execute
    from pdisl.parallel.options import words_in_database
    from pdisl.results.display_units import units_of

    request = dataclasses.replace(request, petsc_options=words_in_database())
    if comm.rank == 0:
        monitored = any("monitor" in word for word in request.petsc_options)
        request = dataclasses.replace(
            request,
            observer=Progress(units_of(request.run), allow_bar=not monitored),
            deadline=min(request.deadline, seconds_left_in_job() + time.monotonic()),
        )
    return execute(request, comm)


def _report(
    arguments: argparse.Namespace, results: "Results", request: "Request", stopped: bool, ranks: int
) -> None:
    assert request.folder
    if arguments.json:
        print_json(results.summary)
    else:
        print_headlines(results)
    if stopped:
        words, record = arguments.words, results.summary["models"].get("ddd", {})
        if record.get("at_limit"):
            words = [*words, f"--set=ddd.max_dislocations={2 * record['max_dislocations'] + 2}"]
        print_command(f"To go on: {resume_command(words, ranks)}", _aside(arguments))
        return
    picture, summary = request.folder / "overview.png", request.folder / "summary.json"
    fresh = picture.exists() and picture.stat().st_mtime >= summary.stat().st_mtime
    if not (arguments.no_plot or fresh):
        from pdisl.figures.overview import draw_overview

        try:
            draw_overview(results, picture)
        except OSError as error:
            warn(f"the results are whole, but {picture} could not be written: {error.strerror}")
    if not arguments.json:
        say(f"Results: {request.folder}" + ("" if arguments.no_plot else f"\nPicture: {picture}"))


def _aside(arguments: argparse.Namespace) -> Any:
    return sys.stderr if arguments.json else sys.stdout
