"""Write results and their derived fields as CSV, as VTK files for ParaView, or as x y b rows."""

import argparse
from pathlib import Path

from pdisl.cli.output import claim, say
from pdisl.cli.viewing import add_units_argument, scaled_time
from pdisl.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    parser.add_argument(
        "--format",
        choices=("csv", "vtk", "xyb"),
        default="csv",
        help="default: csv; xyb is for sdddst and 2D4",
    )
    parser.add_argument("--model", choices=("continuum", "ddd", "both"), default="both")
    parser.add_argument(
        "--time",
        action="append",
        help='only the nearest snapshot: scaled, like "3 us", or "last"; may be repeated',
    )
    add_units_argument(parser)
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: DIR/FORMAT")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier export")


def execute(arguments: argparse.Namespace) -> int:
    from pdisl.results import open_results
    from pdisl.results.display_units import units_of

    results = open_results(arguments.folder)
    if not results.models:
        raise InputError(
            f"{arguments.folder} holds no snapshot yet, so there is nothing to export."
        )
    model, choice = arguments.model, arguments.units
    if arguments.format == "xyb":
        if model == "continuum" or choice not in (None, "scaled"):
            flag = "--model continuum" if model == "continuum" else f"--units {choice}"
            raise InputError(f"{flag}: x y b files hold DDD's positions, in L. Leave it out.")
        model, choice = "ddd", "scaled"
    chosen = list(results.models.values()) if model == "both" else [getattr(results, model)]
    units = units_of(results.run, choice)
    times = [scaled_time(results, text) for text in arguments.time or ()]
    folder = arguments.out or arguments.folder / arguments.format
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but an export needs a folder. Give another --out.")

    from pdisl.export import csv_files, vtk_files, xyb_files
    from pdisl.export.contents import Selection

    form = {"csv": csv_files, "vtk": vtk_files, "xyb": xyb_files}[arguments.format]
    earlier = [path for series in chosen for path in form.earlier_files(folder, series.model)]
    claim(earlier, arguments.overwrite)
    written = []
    try:
        for series in chosen:
            nearest = sorted({int(abs(series.t - time).argmin()) for time in times})
            indices = nearest or list(range(series.t.size))
            written += form.write(Selection(results, series, indices, units), folder)
        # ParaView would take snapshots left from a longer export for part of this one.
        for path in set(earlier) - set(written):
            path.unlink()
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Give another --out."
        ) from None
    if arguments.format == "xyb":
        say(f"Wrote {written[0]}" + f" to {written[-1].name}" * (len(written) > 1))
    for path in written:
        if not path.stem[-1].isdigit():
            say(f"Wrote {path}")
    shown = dict.fromkeys(f"{name} in {units.name(name)}" for name in ("x", "t", "stress", "slip"))
    say(f"Units: {', '.join(shown) if units.table else 'scaled'}")
    return 0
