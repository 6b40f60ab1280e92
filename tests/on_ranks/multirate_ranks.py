"""Multirate steps on all ranks against those on one, and resumed against unbroken."""

import numpy as np
import pytest
from ddd_cases import final_positions, random_problem, restarts_agree, scattered_problem

from pdisl.parallel.petsc import MPI
from pdisl.physics.loads import Machine, Ramp
from pdisl.support.errors import RunError

world = MPI.COMM_WORLD
machine = Machine(0.0, Ramp(0.0, 0.05), 3.0)
# A wall through the whole box is one cluster on every rank, and too large for one.
y = np.arange(60) / 60 - 0.5
wall = scattered_problem(0.1, 0.01 * np.sin(40 * y), y + 0.004 * np.cos(90 * y), [1] * 60, 1.0)
# Some ranks hold nothing.
dipole = scattered_problem(0.1, [0.0, 0.1], [0.0, 1e-5], [1, -1])

cases = (
    (random_problem(machine, 200), 1),
    (random_problem(0.0, 50, height=None), 1),
    (wall, 0.1),
    (dipole, 1),
)
for problem, end in cases:
    alone, shared = (
        final_positions(problem, end, comm, stepping="multirate", ts_rtol=1e-3)
        for comm in (MPI.COMM_SELF, world)
    )
    np.testing.assert_allclose(shared, alone, rtol=0, atol=1e-10)

for problem, end in (cases[0], cases[2]):
    assert restarts_agree(problem, end, 3, world, stepping="multirate", ts_rtol=1e-3)[0]

meeting = scattered_problem(0.0, [0.1, 0.7, 0.2, 0.4], [0, 0.3, 0, -0.3], [1, 1, -1, -1], 1.0)
with pytest.raises(RunError, match="dislocations 0 and 3, of opposite signs, meet"):
    final_positions(meeting, 1.0, world, ts_rtol=1e-3)
