"""Measure pdisl's speed and scaling, and print a Markdown table. Use an idle machine."""

import argparse
import importlib
import platform
import re
from pathlib import Path

import psutil
from report import Row

GROUPS = (
    "ddd",
    "pair_sum",
    "fast_sum",
    "peers",
    "events",
    "continuum",
    "continuum_stacks",
    "overheads",
)


def hardware() -> str:
    from pdisl.parallel.provenance import versions

    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    return (
        f"{named[1] if named else platform.machine()}, {psutil.cpu_count()} logical cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB. {libraries}."
    )


def table_line(row: Row) -> str:
    figure = f"{row.measured:,.0f}" if abs(row.measured) >= 100 else f"{row.measured:.3g}"
    return f"| {row.name} | {figure} | {row.note} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller problems")
    parser.add_argument("--only", choices=GROUPS, action="append", help="may be repeated")
    arguments = parser.parse_args()
    print(f"{hardware()}\n\n| what | measured | note |\n| --- | ---: | --- |")
    outside = []
    for group in arguments.only or GROUPS:
        for row in importlib.import_module(group).measure(arguments.quick):
            print(table_line(row), flush=True)
            outside += [] if row.met or arguments.quick else [row]
    for row in outside:
        bound = "at least" if row.at_least else "at most"
        print(f"\nWorth a look: {row.name} is meant to be {bound} {row.target:g}.")


if __name__ == "__main__":
    main()
