"""Growth rates of a wave on the mean state of a run file, or the phase diagram around it."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdisl.cli import studies
from pdisl.cli.output import print_json, print_table, say
from pdisl.runfile import analysis_arguments
from pdisl.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdisl.analysis.columns import Columns
    from pdisl.analysis.stability import Stability
    from pdisl.runfile import Run

_SYMBOLS = {"locked": ".", "growing": "G", "decaying": "d"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "run_file",
        nargs="?",
        type=Path,
        metavar="RUN.toml",
        help="default: the paper's instability",
    )
    studies.add_settings_argument(parser, "replace a value, as in continuum.closure=subcell")
    add("--modes", type=int, nargs="+", metavar="M", help="default: to well past the fastest")
    add("--phase-diagram", action="store_true", help="vary the density and the load")
    add("--densities", type=float, nargs="+", metavar="U", help="its columns; default: 0.1 to 1.1")
    add(
        "--load-ratios",
        type=float,
        nargs="+",
        metavar="R",
        help="its rows, as loads over the flow stress; default: 0.7 to 1.4",
    )
    add(
        "--ddd",
        action=argparse.BooleanOptionalAction,
        help="also run DDD; by default only for the phase diagram",
    )
    studies.add_output_arguments(parser, "the rates")


def execute(arguments: argparse.Namespace) -> int:
    from pdisl.runfile import load, parse_setting, shipped

    if arguments.phase_diagram and arguments.modes:
        raise InputError("--modes does not go with --phase-diagram, which follows mode 1.")
    if not arguments.phase_diagram and (arguments.densities or arguments.load_ratios):
        raise InputError("--densities and --load-ratios need --phase-diagram. Add it.")
    path = arguments.run_file or shipped("instability")
    run = load(path, dict(map(parse_setting, arguments.set)))
    grid = (
        arguments.densities or analysis_arguments.DENSITIES,
        arguments.load_ratios or analysis_arguments.LOAD_RATIOS,
    )
    analysis_arguments.check_uniform_load(run)
    analysis_arguments.check_modes(run, arguments.modes or [])
    if arguments.phase_diagram:
        analysis_arguments.check_phase_grid(run, *grid)
    studies.claim_outputs(arguments)
    from pdisl.cli.session import mpi_session

    with mpi_session() as comm, studies.collected_notes(), studies.progress_bar() as progress:
        from pdisl.analysis.stability import phase_diagram, stability

        found: Any
        if arguments.phase_diagram:
            found = phase_diagram(run, *grid, arguments.ddd is not False, comm, progress)
        else:
            found = stability(run, arguments.modes, bool(arguments.ddd), comm, progress)
    (_report_diagram if arguments.phase_diagram else _report_state)(arguments, run, found)
    return 0


def _closure_name(run: "Run") -> str:
    closure = run.continuum.closure
    return f"{closure} closure" + (f", c₀ = {run.continuum.c0:g}" if closure == "published" else "")


def _report_state(arguments: argparse.Namespace, run: "Run", found: "Stability") -> None:
    from pdisl.analysis.columns import rows

    names = found.method_names()
    if arguments.json:
        content = {"closure": run.continuum.closure} | dataclasses.asdict(found)
        omitted = ("cross_mode", "by_wave", "walls") if found.by_wave is None else ()
        print_json({key: value for key, value in content.items() if key not in omitted})
    else:
        say(
            f"u = {found.density:.4g}, g = {found.gnd_fraction:.4g}, N = {run.scales.pairs:g}, "
            f"{_closure_name(run)}; load {found.load:.4g}, "
            f"flow stress {found.flow_stress:.4g} (scaled units)\n"
        )
        title = "Growth rates" + f" at cross mode {found.cross_mode}" * (run.scales.layers > 1)
        print_table(["mode", "k", *names.values()], rows(found.by_mode), title=title)
        say("")
        summary = [
            (
                name,
                found.fastest_mode[method] or "none grows",
                ", ".join(f"{a:.4g} to {b:.4g}" for a, b in found.unstable_loads[method]) or "none",
            )
            for method, name in names.items()
        ]
        print_table(["method", "fastest mode", "unstable loads"], summary)
        if found.by_wave is not None:
            _report_stack(run, found, found.by_wave)

    def draw() -> "Figure":
        from pdisl.figures.stability import draw_rates

        return draw_rates(found, run.continuum.closure, run.title)

    studies.write_outputs(arguments, draw, lambda: found.by_wave or found.by_mode)


def _report_stack(run: "Run", found: "Stability", waves: "Columns") -> None:
    from pdisl.analysis.columns import distinct, rows, select

    if run.scales.layers > 1:
        across = distinct(waves["cross_mode"])
        smooth = {n: select(waves, cross_mode=n)["smooth"] for n in across}
        print_table(
            ["mode", *map(str, across)],
            zip(found.by_mode["mode"].tolist(), *smooth.values(), strict=True),
            title="\nSmooth estimate at each cross mode (periods across the stack)",
        )
        line = found.across_stack()
        print_table(
            ["cross mode", "q", *found.method_names().values()],
            [(row[1], *row[3:]) for row in rows(line)],
            title=f"\nGrowth rates at mode {line['mode'][0]}",
        )
    if not (walls := found.walls):
        say("\nThe smooth estimate predicts no walls: none of these waves grows.")
        return
    direction = f"tilted by {walls.tilt:.3g}° from the normal to" if walls.tilt else "normal to"
    if 2 * walls.cross_mode == run.scales.layers:
        direction = "staggered from layer to layer, not across"
    say(
        f"\nThe smooth estimate predicts walls every {walls.spacing:.4g} L = "
        f"{walls.spacing * run.scales.length:.4g} b, {direction} the slip planes, "
        f"which grow at the rate {walls.rate:.3g}."
    )


def _report_diagram(arguments: argparse.Namespace, run: "Run", points: "Columns") -> None:
    from pdisl.analysis.columns import distinct, select

    if arguments.json:
        print_json({"closure": run.continuum.closure} | points)
    else:
        for model in distinct(points["model"]):
            own = select(points, model=model)
            print_table(
                ["load/τ_f", *(f"u={u:g}" for u in distinct(own["density"]))],
                [
                    (ratio, *map(_SYMBOLS.get, select(own, load_ratio=ratio)["phase"]))
                    for ratio in reversed(distinct(own["load_ratio"]))
                ],
                title="\nDDD" if model == "ddd" else f"Continuum, {_closure_name(run)}",
            )
        say("\n" + ", ".join(f"{symbol} {phase}" for phase, symbol in _SYMBOLS.items()))

    def draw() -> "Figure":
        from pdisl.figures.stability import draw_phase_diagrams

        title = f"Continuum, {_closure_name(run)}, N = {run.scales.pairs:g}"
        return draw_phase_diagrams(
            {title: select(points, model="continuum")}, select(points, model="ddd")
        )

    studies.write_outputs(arguments, draw, lambda: points)
