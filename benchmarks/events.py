"""What events cost: empty grains whose sources fill them with 2,000 dislocations.

All time counts as that of events which is not spent on a step that is kept: watching for them,
steps that are taken back, and setting up the solver for each new count. The sum at the end of a
step is the next step's first, and counts as that.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

# `report` limits the threads and saves the environment, so it comes before NumPy and MPI.
from report import Row  # isort: skip

import pdisl
from pdisl.ddd.events import course
from pdisl.ddd.glide import Glide
from pdisl.ddd.model import DiscreteModel
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import MPI
from pdisl.runfile import shipped
from pdisl.stepping.stepper import Stepper

# The grains of runs/grain.toml, but 4 µm wide, and sheared at 2·10⁴/s.
CHANGES = {
    "system.length": "8 um",
    "system.height": "8 um",
    "load.amplitude": "5 %",
    "load.period": "10 us",
}
SOURCES = (128, 320)


class Stopwatch:
    """Stands in for a function, and keeps the processor time of its last call."""

    def __init__(self, owner: Any, name: str) -> None:
        self.last = 0.0
        self._owner, self._name = owner, name
        self._function: Callable[..., Any] = getattr(owner, name)

        def timed(*arguments: Any) -> Any:
            started = time.process_time()
            result = self._function(*arguments)
            self.last = time.process_time() - started
            return result

        setattr(owner, name, timed)

    def take(self) -> float:
        last, self.last = self.last, 0.0
        return last

    def close(self) -> None:
        setattr(self._owner, self._name, self._function)


def grow(count: int, sources: int) -> Row:
    run = pdisl.load(shipped("grain"), CHANGES | {"sources.count": sources})
    model = DiscreteModel(MPI.COMM_SELF, run.problem(), most_dislocations=count)
    watches = [
        Stopwatch(course, "take_step"),
        Stopwatch(Glide, "begin_step"),
        Stopwatch(Velocity, "stresses_ahead"),
    ]
    with contextlib.ExitStack() as stack:
        for opened in (model, *watches):
            stack.callback(opened.close)
        stepper, gliding, started = Stepper(model), 0.0, time.process_time()
        peak = run.problem().load.history.next_corner(0.0)
        while not model.halt():
            stepper.step_towards(peak)
            gliding += sum(watch.take() for watch in watches)
        seconds, details = time.process_time() - started, model.details()
    return Row(
        f"Growing to {count:,} dislocations from {sources} sources: % of the time on events",
        100 * (1 - gliding / seconds),
        25,
        at_least=False,
        note=f"{seconds:.0f} s and {stepper.clock.steps:,} steps; {details['births']:,} born, "
        f"{details['deaths']} annihilated",
    )


def measure(quick: bool) -> Iterator[Row]:
    grow(20, SOURCES[0])
    for sources in SOURCES:
        yield grow(300 if quick else 2000, sources)
