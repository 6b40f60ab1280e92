"""Continuum problems, and a way to solve them without a run file."""

import contextlib
import math
from types import SimpleNamespace

import numpy as np

from pdisl.continuum.model import ContinuumModel
from pdisl.parallel.petsc import MPI, PETSc
from pdisl.physics.closures.published import PublishedClosure
from pdisl.physics.loads import AppliedStress, Constant, History
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import Waves
from pdisl.physics.scales import Scales
from pdisl.stepping.stepper import Stepper

PUBLISHED = PublishedClosure()


class SquareRootClosure(PublishedClosure):
    """An onset of infinite slope, and a diffusivity that depends on everything."""

    def decoupling_velocity(self, density, gnd_fraction, stress, flow_stress):
        return np.sign(stress) * np.sqrt(np.maximum(stress**2 - flow_stress**2, 0))

    def diffusivity(self, density, gnd_fraction, stress):
        return 0.1 + 0.3 * density**2 * (1 - gnd_fraction**2) + stress**2


def sine(amplitude=math.pi / 20, mode=1, phase=0.0):
    return Waves((mode,), (amplitude,), (phase,))


def problem(load=0.24, length=5e4, counts=(100, 100), start=None, negative_start=None, ripple=None):
    history = load if isinstance(load, History) else Constant(load)
    start = start or sine()
    return Problem(
        Scales(length, 100, *counts), AppliedStress(history, ripple), start, negative_start or start
    )


@contextlib.contextmanager
def built(case, cells=64, closure=PUBLISHED, comm=MPI.COMM_SELF, stepping="auto", **options):
    database = PETSc.Options("continuum_")
    for name, value in options.items():
        database[name] = value
    try:
        model = ContinuumModel(comm, case, cells, closure, stepping)
    finally:
        for name in options:
            del database[name]
    with contextlib.closing(model):
        yield model


def solve(case, end, cells=64, closure=PUBLISHED, comm=MPI.COMM_SELF, **options):
    def whole(name):
        return np.concatenate(comm.allgather(model.fields()[name]))

    with built(case, cells, closure, comm, **options) as model:
        first = whole("rho_plus"), whole("rho_minus")
        amplitude, lowest, slips = model.amplitude(1), math.inf, [0.0]
        stepper = Stepper(model)
        while (time := stepper.clock.time) < end:
            stepper.step_towards(min(end, case.load.history.next_corner(time)))
            lowest = min(lowest, model.densities().min())
            slips.append(model.slip())
        plus, minus = whole("rho_plus"), whole("rho_minus")
        return SimpleNamespace(
            x=(np.arange(cells) + 0.5) / cells - 0.5,
            first=np.array(first),
            plus=plus,
            minus=minus,
            both=np.array([plus, minus]),
            local_slip=whole("local_slip"),
            slip=slips[-1],
            slips=np.array(slips),
            ratio=model.amplitude(1) / amplitude if amplitude else math.nan,
            lowest=lowest,
            drift=max(abs(plus.mean() - first[0].mean()), abs(minus.mean() - first[1].mean())),
            clock=stepper.clock,
            **model.readings(stepper.clock.elapsed),
            details=model.details(),
        )
