"""Describe a results folder, also while its run is in progress."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pdisl.cli.headlines import headlines, print_headlines
from pdisl.cli.output import print_json, say
from pdisl.cli.viewing import add_units_argument

if TYPE_CHECKING:
    from pdisl.physics.scales import Scales
    from pdisl.runfile import Run

_SI_SYMBOLS = {"position": "m", "density": "1/m", "stress": "Pa", "time": "s", "slip": "m"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    add_units_argument(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, in scaled units")


def execute(arguments: argparse.Namespace) -> int:
    from pdisl.results.reading import open_results
    from pdisl.runfile.run import notes, tables_read

    results = open_results(arguments.folder)
    run, summary = results.run, results.summary
    if arguments.json:
        units = {"natural_units": run.scales.natural_units(), "si_units": run.si_units}
        print_json(summary | units | {"models": headlines(results)})
        return 0
    print_headlines(results, arguments.units)
    say(f"\nSystem: {_system(run.scales)}")
    if parts := list(_microstructure(run)):
        say(f"Microstructure: {', '.join(parts)}")
    has_ripple = bool(run.load.ripple_amplitude)
    for name, section in (("Start", run.initial), ("Load", run.load)):
        keys = section.model_dump(exclude_none=True).items()
        shown = (
            f"{key} = {value:{'g' if isinstance(value, float) else ''}}"
            for key, value in keys
            if "ripple" not in key or has_ripple
        )
        say(f"{name}{' (scaled)' if run.si_units else ''}: {', '.join(shown)}")
    if run.si_units:
        sizes = (f"{name} {size:.4g} {_SI_SYMBOLS[name]}" for name, size in run.si_units.items())
        say(f"One scaled unit: {', '.join(sizes)}")
    say("Snapshots: " + (", ".join(f"{n} {s.t.size}" for n, s in results.models.items()) or "none"))
    # Results of format 1 kept no account of their tables.
    for table in summary.get("tables", tables_read(run)):
        say(f"Table: {table['text']}")
    of_models = (note for record in summary["models"].values() for note in record.get("notes", ()))
    for note in dict.fromkeys([*summary.get("input_notes", notes(run)), *of_models]):
        say(f"Note: {note}")
    for entry in summary.get("launches", []):
        options = " ".join(entry["petsc_options"])
        say(f"Launched: {entry['started']} on {entry['ranks']} rank(s) {options}".rstrip())
    if versions := summary.get("versions"):
        say("Software: " + ", ".join(f"{name} {version}" for name, version in versions.items()))
    return 0


def _system(scales: "Scales") -> str:
    text = f"{scales.positives} positive and {scales.negatives} negative dislocations"
    if scales.layers > 1:
        text += f" in each of {scales.layers} layers {scales.layer_spacing:g} b apart"
    text += f", L = {scales.length:g} b"
    if scales.height:
        text += f", height = {scales.height:g} b"
    if scales.spacing:
        return f"{text}, s = {scales.spacing:g} b, u = {2 * scales.scaled_spacing:.4g}"
    return text + (f", {scales.planes} planes" if scales.planes else "")


def _microstructure(run: "Run") -> Iterator[str]:
    found = run.problem().microstructure
    for name in ("walls", "obstacles", "sources"):
        if part := getattr(found, name):
            yield f"{len(part.x)} {name if len(part.x) > 1 else name[:-1]}"
    if run.annihilation:
        yield f"annihilation at {run.annihilation.distance:g} b"
    if found.immobile.size:
        yield f"{found.immobile.size} immobile"
