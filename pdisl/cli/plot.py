"""Draw results: the overview, the dislocations, derived fields, bursts, cycles or a film."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from pdisl.cli.output import PICTURE_SUFFIXES, claim, say
from pdisl.cli.viewing import add_units_argument, scaled_time
from pdisl.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdisl.results import Results

_KINDS = {
    "fields": "the derived fields at one time",
    "dislocations": "DDD's dislocations over their stress field, at one time or with --animate",
    "correlations": "the pair correlations at one time",
    "bursts": "the slip bursts and their distribution",
    "cycles": "the hardening curve and some loops",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="results; several share their axes"
    )
    kinds = parser.add_mutually_exclusive_group()
    for name, text in _KINDS.items():
        kinds.add_argument(f"--{name}", dest="kind", action="store_const", const=name, help=text)
    parser.add_argument("--animate", action="store_true", help="a GIF, or an MP4 with --out")
    parser.add_argument("--time", help='the one time: scaled, or like "3 us" (default: the last)')
    parser.add_argument(
        "--layer", type=int, help="for --fields of a stack (default: 0, the lowest)"
    )
    add_units_argument(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="its suffix sets the format (default: in DIR)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing --out file")


def execute(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    path = _target(arguments)

    from pdisl.results import open_results

    runs = [open_results(folder) for folder in arguments.folders]
    for results in runs:
        if not results.models:
            raise InputError(
                f"{results.folder} holds no snapshot yet, so there is nothing to draw."
            )
    time = None if arguments.time is None else scaled_time(runs[0], arguments.time)
    try:
        if arguments.animate:
            from pdisl.figures.animation import draw_animation

            draw_animation(runs, path, arguments.units, stress=arguments.kind == "dislocations")
        else:
            from pdisl.figures.style import save

            save(_figure(arguments, runs, time), path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --out.") from None
    say(f"Wrote {path}")
    return 0


def _check_flags(arguments: argparse.Namespace) -> None:
    kind = arguments.kind
    if arguments.animate and kind not in (None, "dislocations"):
        raise InputError(f"--{kind} is a still picture. Drop it, or drop --animate.")
    at_one_time = kind in ("fields", "dislocations", "correlations") and not arguments.animate
    if arguments.time is not None and not at_one_time:
        raise InputError(
            "--time selects the snapshot for a picture of --fields, --dislocations or "
            "--correlations. Ask for one of those, or drop --time."
        )
    if arguments.layer is not None and kind != "fields":
        raise InputError("--layer selects the layer for --fields. Add --fields, or drop --layer.")


def _figure(arguments: argparse.Namespace, runs: "list[Results]", time: float | None) -> "Figure":
    from pdisl.figures import boxes, bursts, cycles, fields, overview, patterns

    match arguments.kind:
        case "fields":
            return fields.fields_figure(runs, time, arguments.units, arguments.layer)
        case "dislocations":
            return boxes.dislocations_figure(runs, time, arguments.units)
        case "correlations":
            return patterns.correlations_figure(runs, time, arguments.units)
        case "bursts":
            return bursts.bursts_figure(runs, arguments.units)
        case "cycles":
            return cycles.cycles_figure(runs, arguments.units)
    return overview.overview_figure(runs, arguments.units)


def _target(arguments: argparse.Namespace) -> Path:
    """pdisl's own picture in the first folder, which may be redrawn, or the user's file."""
    if arguments.animate:
        name = f"{arguments.kind or 'animation'}.gif"
    elif arguments.kind:
        name = f"{arguments.kind}.png"
    else:
        name = "overview.png" if len(arguments.folders) == 1 else "comparison.png"
    own = arguments.folders[0] / name
    path = arguments.out or own
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file's name, like {path / name}.")
    suffixes = (".gif", ".mp4") if arguments.animate else PICTURE_SUFFIXES
    if path.suffix.lower() not in suffixes:
        hint = " Add --animate for a film." if path.suffix in (".gif", ".mp4") else ""
        raise InputError(f"--out {path}: the name must end in one of {', '.join(suffixes)}.{hint}")
    if path.resolve() != own.resolve():
        claim([path], arguments.overwrite)
    return path
