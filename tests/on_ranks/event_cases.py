"""Problems with a microstructure, and a way to run them, for tests here and on MPI ranks."""

import dataclasses

import numpy as np
from on_ranks.ddd_cases import joined, scattered_problem, solving

from pdisl.physics.loads import Machine, PiecewiseLinear
from pdisl.physics.microstructure import Microstructure, Obstacles, Sources, Walls

THIN = 1e-3
# Of the load on `grain`.
END = 0.5


def columns(kind, rows):
    return kind(*np.array(rows, float).T) if len(rows) else None


def crystal(load, places=(), walls=(), obstacles=(), sources=(), height=None, **features):
    """Rows of (x, y, sign), of (x, y, strength) and of (x, y, strength, delay)."""
    problem = scattered_problem(load, *np.reshape(places, (-1, 3)).T, height)
    walls = Walls(tuple(walls), features.pop("thickness", THIN)) if walls else None
    parts = walls, columns(Obstacles, obstacles), columns(Sources, sources)
    return dataclasses.replace(problem, microstructure=Microstructure(*parts, **features))


def grain(seed=3, delay=2e-3):
    """All kinds of event, under a machine that is reversed. It starts empty."""
    random = np.random.default_rng(seed)
    planes = np.arange(4) / 8
    x = random.uniform(-0.3, 0.3, (2, 4))
    sources = np.column_stack([x[0], planes, random.uniform(2, 3, 4), np.full(4, delay)])
    obstacles = np.column_stack([x[0] + 0.12, planes, random.uniform(3, 5, 4)])
    grip = PiecewiseLinear([0.0, 0.2, END], [0.0, 2.2, -0.6])
    return crystal(Machine(0.0, grip, 3.0), (), [-0.5], obstacles, sources, 0.5, annihilation=4e-3)


class Record:
    """What a run leaves: its events, and its last state."""

    def __init__(self, problem, times, *arguments, **choices):
        history, rows = problem.load.history, []
        with solving(problem, *arguments, **choices) as solver:
            clock, model = solver.clock, solver.model
            rows.append(model.take_events())
            self.slips, self.forces = [], []
            for time in np.atleast_1d(times).tolist():
                while clock.time < time:
                    solver.step_towards(min(time, history.next_corner(clock.time * (1 + 1e-15))))
                    if events := model.take_events():
                        rows.append(events | {"t": events["t"] + clock.epoch})
                self.slips.append(model.slip())
                self.forces.append(model.readings(clock.elapsed).get("wall_force"))
            self.fields = {name: joined(solver.comm, part) for name, part in model.fields().items()}
            self.shares = solver.comm.allgather(
                sum(len(model.owned[x]) for x in ("x_plus", "x_minus"))
            )
            self.details, self.clock = model.details(), clock
        rows = [row for row in rows if row]
        self.events = {
            name: np.concatenate([row[name] for row in rows]) for name in (rows or [()])[0]
        }
        self.slip, self.force = self.slips[-1], self.forces[-1]
        self.plus, self.minus = self.fields["x_plus"], self.fields["x_minus"]

    def times(self, kind):
        """One for each dipole."""
        return self.events["t"][self.events["kind"] == kind][::2] if self.events else np.empty(0)


def resumes_agree(problem, end, every, *arguments, **choices):
    """Whether a new model, restored after every few steps, always rejoins an unbroken run."""

    def go_on(solver):
        for _ in range(every):
            if solver.clock.time < end:
                corner = problem.load.history.next_corner(solver.clock.time * (1 + 1e-15))
                solver.step_towards(min(end, corner))
        return solver.model.fields(), solver.model.memory(), dataclasses.replace(solver.clock)

    agree = True
    with solving(problem, *arguments, **choices) as unbroken:
        fields, memory, clock = go_on(unbroken)
        while clock.time < end:
            with solving(problem, *arguments, **choices) as resumed:
                resumed.model.restore(fields, memory)
                resumed.clock = clock
                theirs, *numbers = go_on(resumed)
            fields, memory, clock = go_on(unbroken)
            agree &= numbers == [memory, clock]
            agree &= all(np.array_equal(part, theirs[name]) for name, part in fields.items())
    return all(unbroken.comm.allgather(agree))
