"""What events cost: an empty crystal whose sources fill it with 2,000 dislocations.

All time counts as that of events which is not spent in a step that is kept: watching for them,
steps that are taken back, and setting up the solver for each new count. It takes a few minutes.
"""

import argparse
import contextlib
import time
from collections.abc import Callable
from typing import Any

# `report` limits the threads and saves the environment, so it comes before NumPy and MPI.
from report import Row  # isort: skip

import pdisl
from pdisl.ddd.events import course
from pdisl.ddd.glide import Glide
from pdisl.ddd.model import DiscreteModel
from pdisl.parallel.petsc import MPI
from pdisl.runfile import shipped
from pdisl.stepping.stepper import Stepper

COUNT = 2000
# The grains of runs/grain.toml, but 4 µm wide, and at a rate usual in such simulations.
CHANGES = {
    "system.length": "8 um",
    "system.height": "8 um",
    "sources.density": "5 1/um^2",
    "load.amplitude": "5 %",
    "load.period": "100 us",
}


class Stopwatch:
    """Stands in for a function, and keeps the processor time of its last call."""

    def __init__(self, owner: Any, name: str) -> None:
        self.last = 0.0
        function: Callable[..., Any] = getattr(owner, name)

        def timed(*arguments: Any) -> Any:
            started = time.process_time()
            result = function(*arguments)
            self.last = time.process_time() - started
            return result

        setattr(owner, name, timed)

    def take(self) -> float:
        last, self.last = self.last, 0.0
        return last


def grow(count: int, watches: list[Stopwatch]) -> tuple[float, float, int, dict[str, Any]]:
    """The seconds in all and in steps that are kept, the number of those, and the details."""
    run = pdisl.load(shipped("grain"), CHANGES)
    model = DiscreteModel(MPI.COMM_SELF, run.problem(), most_dislocations=count)
    with contextlib.closing(model):
        stepper, gliding, started = Stepper(model), 0.0, time.process_time()
        peak = run.problem().load.history.next_corner(0.0)
        while not model.halt():
            stepper.step_towards(peak)
            gliding += sum(watch.take() for watch in watches)
        return time.process_time() - started, gliding, stepper.clock.steps, model.details()


def measure(count: int = COUNT) -> list[Row]:
    watches = [Stopwatch(course, "take_step"), Stopwatch(Glide, "begin_step")]
    grow(20, watches)
    seconds, gliding, steps, details = grow(count, watches)
    note = f"{details['births']} born, {details['deaths']} annihilated, {steps} steps"
    name = f"growing to {count:,} dislocations"
    return [
        Row(f"{name}: seconds", seconds, None, note=note),
        Row(f"{name}: share of events", 1 - gliding / seconds, 0.25, at_least=False),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=COUNT, help="where the run ends")
    for row in measure(parser.parse_args().count):
        print(f"{row.name}: {row.measured:.3g}  {row.note}")
