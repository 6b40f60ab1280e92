"""Compare the models in one or more results folders with the first DDD run among them."""

import argparse
import dataclasses
from pathlib import Path

from pdisl.cli.output import print_json, print_table
from pdisl.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="results folders")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(arguments: argparse.Namespace) -> int:
    from pdisl.analysis.comparison import difference
    from pdisl.results.reading import open_results

    found = {}
    for folder in arguments.folders:
        for name, series in open_results(folder).models.items():
            label = f"{name} ({series.closure})" if series.closure else name
            found[f"{folder}: {label}" if len(arguments.folders) > 1 else label] = series
    if len(found) < 2:
        raise InputError(
            f"{arguments.folders[0]} holds {next(iter(found), 'no snapshot')} only. "
            "Give a second folder, or run with --model both."
        )
    reference = min(found, key=lambda label: found[label].model != "ddd")
    rows = {label: difference(series, found[reference]) for label, series in found.items()}
    if arguments.json:
        models = {label: dataclasses.asdict(row) for label, row in rows.items()}
        print_json({"reference": reference, "models": models})
        return 0
    print_table(
        ["", "t", "amplitude ratio", "slip", "Δ ratio", "Δ slip", "max |Δ ratio|", "max |Δ slip|"],
        [(label, *dataclasses.astuple(row)) for label, row in rows.items()],
        f"Scaled units; Δ is the difference from {reference}",
    )
    return 0
