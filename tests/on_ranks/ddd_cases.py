"""Rows, problems and an independent pair sum, for the DDD tests here and on MPI ranks."""

import contextlib

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.ddd.model import DiscreteModel
from pdisl.parallel.petsc import MPI, PETSc
from pdisl.physics.loads import AppliedStress, Constant, Cyclic, Machine
from pdisl.physics.problem import Problem
from pdisl.physics.profiles import Placed, Waves
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Listed
from pdisl.stepping.stepper import Stepper

EPSILON = np.pi / 20
SINE = Waves((1,), (EPSILON,), (0.0,))
SHAPES = ("even", "random", "cluster", "geometric", "close pairs", "on the edge")


def row(shape, count, generator):
    """Increasing positions within one period."""
    even = (np.arange(count) + 0.5 * generator.random(count)) / max(count, 1)
    if shape == "random":
        return np.sort(generator.random(count)) - 0.5
    if shape == "cluster":
        return np.where(even < 0.9, 0.2 + 1e-7 * even, even)
    if shape == "geometric":
        return 0.9 * 1e-9 ** (1 - even) - 0.3
    if shape == "close pairs":
        even[1::2] = even[: count // 2 * 2 : 2] + 1e-12
    if shape == "on the edge":
        return 0.5 + 1e-8 * (even - 0.5)
    return even - 0.5


def textbook_velocities(plus, minus, gap, targets=None):
    """The equation of motion without a load, term by term in extended precision."""
    x = np.concatenate([plus, minus]).astype(np.longdouble)
    signs = np.repeat([1, -1], [len(plus), len(minus)])
    targets = np.arange(x.size) if targets is None else targets
    pi = 4 * np.arctan(np.longdouble(1))
    x -= np.rint(x)
    half = np.rint(x[targets, None] - x) / 2
    z = (x[targets, None] - half) - (x + half)
    product = signs[targets, None] * signs
    w = np.longdouble(gap)
    c = 2 * (np.where(product < 0, np.sinh(pi * w) ** 2, 0) + np.sin(pi * z) ** 2)
    c[np.arange(len(targets)), targets] = 1
    shear = np.where(product < 0, 2 * pi * w * np.sinh(2 * pi * w), 0)
    return ((product * np.sin(2 * pi * z) * (c - shear) / c**2).sum(1) / x.size).astype(float)


def two_rows(plus, minus, gap, comm=MPI.COMM_SELF):
    scales = Scales(1.0, gap, len(plus), len(minus))
    starts = (
        Listed(np.nan_to_num(x, posinf=1), np.full(len(x), y))
        for x, y in ((plus, 0.0), (minus, gap))
    )
    return Dislocations.of(comm, Problem(scales, AppliedStress(Constant(0.0)), *starts))


def summed_velocities(summation, plus, minus, gap, comm=MPI.COMM_SELF):
    """All velocities, from a sum divided among `comm`; None if it finds a row out of order."""
    dislocations = two_rows(plus, minus, gap, comm)
    # As given, even if that is out of order.
    owned = dislocations.layout.owned
    dislocations.x[:] = [
        *plus[owned[0].start : owned[0].stop],
        *minus[owned[1].start : owned[1].stop],
    ]
    stresses = np.empty_like(dislocations.x)
    if not choose_interaction(dislocations, summation).stresses(dislocations.x, 0.0, stresses):
        return None
    rows = dislocations.layout.rows(dislocations.sign * stresses)
    return np.concatenate([joined(comm, part) for part in rows])


def joined(comm, part):
    return np.concatenate(comm.allgather(np.array(part)))


def applied(load):
    if isinstance(load, AppliedStress):
        return load
    return AppliedStress(Constant(load) if isinstance(load, float) else load)


def sine_problem(load, positives=100, negatives=100, length=None):
    """The paper's start, by default at the density of its instability case."""
    scales = Scales(length or 250.0 * (positives + negatives), 100.0, positives, negatives)
    return Problem(scales, applied(load), SINE, SINE)


def placed_problem(load, plus, minus, gap):
    starts = [Placed(np.array(places, float)) if len(places) else SINE for places in (plus, minus)]
    return Problem(Scales(1 / gap, 1.0, len(plus), len(minus)), applied(load), *starts)


def scattered_problem(load, x, y, signs, height=None):
    """Any places, in L, in a box that is open in y or has this height."""
    x, y, signs = (np.array(values, float) for values in (x, y, signs))
    counts = int((signs > 0).sum()), int((signs < 0).sum())
    starts = (Listed(x[signs == sign], y[signs == sign]) for sign in (1, -1))
    return Problem(Scales(1.0, None, *counts, height=height), applied(load), *starts)


def random_problem(load, count, seed=1, height=1.0):
    """The first half of NumPy's uniform places are positive."""
    x, y = np.random.default_rng(seed).random((2, count)) - 0.5
    signs = np.where(np.arange(count) < count // 2, 1, -1)
    return scattered_problem(load, x, y * (height or 1), signs, height)


class Solver(Stepper):
    def __init__(self, model, comm, clock=None):
        super().__init__(model, clock)
        self.comm = comm

    def reach(self, time):
        while self.clock.time < time:
            self.step_towards(time)
        return self

    def rows(self):
        return [joined(self.comm, part) for part in list(self.model.fields().values())[:2]]

    def positions(self):
        return np.concatenate(self.rows())


def follow(solver, history, end):
    """Step as the time loop does. Yields each step's length, and the stress and slip after it."""
    clock = solver.clock
    while clock.time < end:
        epoch, elapsed = clock.epoch, clock.elapsed
        solver.step_towards(min(end, history.next_corner(clock.time * (1 + 1e-15))))
        slip = solver.model.slip()
        stress = history.since(clock.epoch).stress(clock.elapsed, slip)
        yield (clock.epoch - epoch) + (clock.elapsed - elapsed), stress, slip


def path(problem, end, *arguments, **choices):
    """All that `follow` yields, as three arrays."""
    with solving(problem, *arguments, **choices) as solver:
        return np.array(list(follow(solver, problem.load.history, end))).T


def stick_slip(period, pairs=8):
    """A machine under which the dipoles flip over and pass two partners in a quarter cycle."""
    grip = Cyclic(0.0, 3 / pairs, period, triangle=False)
    return sine_problem(Machine(0.0, grip, 0.25 * pairs), pairs, pairs)


@contextlib.contextmanager
def solving(problem, comm=MPI.COMM_SELF, summation="auto", stepping="auto", **petsc):
    options = PETSc.Options("ddd_")
    for name, value in petsc.items():
        options.setValue(name, value)
    try:
        with contextlib.closing(DiscreteModel(comm, problem, summation, stepping)) as model:
            yield Solver(model, comm)
    finally:
        for name in petsc:
            options.delValue(name)


def final_positions(problem, time, *arguments, **choices):
    with solving(problem, *arguments, **choices) as solver:
        return solver.reach(time).positions()


def restarts_agree(problem, end, every, *arguments, **choices):
    """Whether runs resumed after every few steps of an unbroken one all rejoin it exactly.

    Also returns the unbroken run's details.
    """
    history = []
    with solving(problem, *arguments, **choices) as solver:
        while solver.clock.time < end:
            solver.step_towards(end)
            fields = {name: part.copy() for name, part in solver.model.fields().items()}
            clock = type(solver.clock)(**vars(solver.clock))
            history.append((fields, solver.model.memory(), clock, solver.model.slip()))
        details = solver.model.details()
    agree = True
    for step in range(0, len(history) - every, every):
        fields, memory, clock, _ = history[step]
        with solving(problem, *arguments, **choices) as solver:
            for name, part in solver.model.fields().items():
                part[:] = fields[name]
            solver.model.resume({key: float(value) for key, value in memory.items()})
            solver.clock = type(clock)(**vars(clock))
            for _ in range(every):
                solver.step_towards(end)
            fields, memory, clock, slip = history[step + every]
            agree &= (solver.model.memory(), solver.clock, solver.model.slip()) == (
                memory,
                clock,
                slip,
            )
            agree &= all(
                (part == fields[name]).all() for name, part in solver.model.fields().items()
            )
    return solver.comm.allreduce(bool(agree), MPI.LAND), details
