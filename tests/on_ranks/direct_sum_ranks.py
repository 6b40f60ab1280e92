"""Compares the direct sum and the Jacobians of any planes on all ranks with one. Prints JSON."""

import json

import ddd_cases as cases
import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.all_pairs import AllPairs
from pdisl.ddd.implicit.neighbours import near_jacobian
from pdisl.parallel.petsc import MPI

comm = MPI.COMM_WORLD


def by_identity(dislocations, values):
    group = dislocations.layout.comm
    return cases.joined(group, values)[cases.joined(group, dislocations.identity).argsort()]


def sums(problem, group):
    """The stresses, and the near Jacobian times some numbers."""
    dislocations = Dislocations.of(group, problem)
    stresses = np.empty_like(dislocations.x)
    assert AllPairs(dislocations).stresses(dislocations.x, 0.3, stresses)
    columns, slopes = near_jacobian(dislocations, dislocations.x)
    numbers = np.append(cases.joined(group, dislocations.irregular()), 0.0)
    return [by_identity(dislocations, v) for v in (stresses, (slopes * numbers[columns]).sum(1))]


def creep(group, **choices):
    with cases.solving(
        cases.random_problem(0.05, 40), group, "direct", "implicit", **choices
    ) as run:
        dislocations = run.model.velocity.dislocations
        dislocations.mobility[dislocations.identity % 5 == 0] = 0
        run.reach(0.05)
        return by_identity(dislocations, dislocations.x)


found = {"sums": [], "runs": []}
for count, height in [(2, 1.0), (50, 1.0), (900, 1.0), (900, 0.01), (900, None)]:
    problem = cases.random_problem(0.0, count, height=height)
    for together, alone in zip(sums(problem, comm), sums(problem, MPI.COMM_SELF), strict=True):
        found["sums"].append(abs(together - alone).max() / abs(alone).max())
alone = creep(MPI.COMM_SELF)
found["runs"] = [abs(creep(comm, **choices) - alone).max() for choices in ({}, {"pc_type": "asm"})]

if comm.rank == 0:
    print(json.dumps(found))
