"""The options that `plot` and `export` share."""

import argparse
from typing import TYPE_CHECKING

from pdisl.support.errors import InputError

if TYPE_CHECKING:
    from pdisl.results import Results


def add_units_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--units",
        choices=("scaled", "physical", "density"),
        help="by default physical if the run has a [material] section; density is based on b√ρ",
    )


def scaled_time(results: "Results", text: str) -> float:
    """The value of --time: a scaled time, one with a unit, or "last"."""
    from pdisl.runfile.messages import in_words
    from pdisl.runfile.units import InputUnits

    reached = max((float(series.t[-1]) for series in results.models.values()), default=0.0)
    if text == "last":
        return reached
    try:
        time = float(text)
    except ValueError:
        units = InputUnits.of_system(results.run.scales, results.run.si_units)
        time = units.convert("--time", text, "time")
    # The slack lets a user type the rounded time that a picture or `info` shows.
    if not 0 <= time <= reached * 1.001:
        last = in_words(results.run, "time", reached, 6)
        raise InputError(f"--time {text}: the snapshots cover the times 0 to {last}.")
    return time
