"""Compare the models in one or more results folders with the first DDD run among them."""

import argparse
import dataclasses
from pathlib import Path

from pdisl.cli.output import print_json, print_table
from pdisl.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="results folders")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(arguments: argparse.Namespace) -> int:
    from pdisl.analysis.comparison import cycle_difference, difference, stack_figures
    from pdisl.analysis.cycles import cycle_table
    from pdisl.analysis.dislocations import in_layers
    from pdisl.analysis.waves import LINED_UP, leading_mode
    from pdisl.results.reading import open_results
    from pdisl.runfile.run import schedule

    found, tables, stacked = {}, {}, {}
    for folder in arguments.folders:
        results = open_results(folder)
        for name, series in results.models.items():
            label = f"{name} ({series.closure})" if series.closure else name
            label = f"{folder}: {label}" if len(arguments.folders) > 1 else label
            found[label] = series
            if in_layers(results.run) and results.run.scales.layers > 1:
                stacked[label] = results, name
            if period := schedule(results.run).period:
                tables[label] = cycle_table(series, period)
    if len(found) < 2:
        raise InputError(
            f"{arguments.folders[0]} holds {next(iter(found), 'no snapshot')} only. "
            "Give a second folder, or run with --model both."
        )
    reference = min(found, key=lambda label: found[label].model != "ddd")
    rows = {label: difference(series, found[reference]) for label, series in found.items()}
    cycles = {
        label: figures
        for label, table in tables.items()
        if reference in tables and (figures := cycle_difference(table, tables[reference]))
    }
    stacks = {}
    if reference in stacked:
        end = min(rows[label].time for label in stacked)
        mode = leading_mode(*stacked[reference], int(abs(found[reference].t - end).argmin()))
        stacks = {
            label: stack_figures(*run, mode, rows[label].time) for label, run in stacked.items()
        }
    if arguments.json:
        models = {
            label: dataclasses.asdict(row) | cycles.get(label, {}) | stacks.get(label, {})
            for label, row in rows.items()
        }
        print_json({"reference": reference, "models": models})
        return 0
    print_table(
        ["", "t", "amplitude ratio", "slip", "Δ ratio", "Δ slip", "max |Δ ratio|", "max |Δ slip|"],
        [(label, *dataclasses.astuple(row)) for label, row in rows.items()],
        f"Scaled units; Δ is the difference from {reference}",
    )
    if stacks:
        print_table(
            ["", "mode", "mean amplitude", "alignment", f"t at alignment {LINED_UP}"],
            [(label, *row.values()) for label, row in stacks.items()],
            "\nThe waves in the layers",
        )
    if cycles:
        names = ("stress amplitude", "slip range", "work")
        print_table(
            ["", "cycle", *names, *(f"Δ {name}" for name in names)],
            [(label, *list(row.values())[: 1 + 2 * len(names)]) for label, row in cycles.items()],
            "\nThe last cycle in common",
        )
    return 0
