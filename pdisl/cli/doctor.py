"""Report the stack, make a tiny run, and name the remedy for whatever is broken.

Alone, it also tries mpirun with 2 ranks. Under mpirun or srun, it checks that very launch.
"""

import argparse
import dataclasses

import pdisl
from pdisl.cli.output import print_json, print_table, say
from pdisl.parallel.launcher import launch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def execute(arguments: argparse.Namespace) -> int:
    from pdisl.analysis.self_check import findings, findings_from_outside

    found = list(findings()) if launch().launcher else findings_from_outside()
    sound = all(finding.status != "failed" for finding in found)
    if arguments.json:
        entries = [dataclasses.asdict(finding) for finding in found]
        print_json({"version": pdisl.__version__, "ok": sound, "findings": entries})
    else:
        rows = [(finding.check, finding.status, finding.found) for finding in found]
        print_table(("check", "result", "found"), rows, f"pdisl {pdisl.__version__}")
        remedies = {finding.remedy: finding.check for finding in reversed(found) if finding.remedy}
        for remedy, check in reversed(remedies.items()):
            say(f"\n{check}: {remedy}")
        say("\npdisl is ready to run." if sound else "\npdisl cannot run until that is mended.")
    # A launcher ends all ranks as soon as one fails, so only the one that speaks does.
    return 0 if sound or launch().rank else 1
