"""Both Jacobians against differences of the velocity, on any planes and with some held."""

import math

import numpy as np
import pytest
from on_ranks.ddd_cases import scattered_problem

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.ddd.implicit.dense import DenseJacobian
from pdisl.ddd.implicit.neighbours import near_jacobian
from pdisl.ddd.velocity import Velocity
from pdisl.parallel.petsc import MPI, PETSc
from pdisl.physics.loads import AppliedStress, Machine, Ramp, Ripple

HEIGHTS = pytest.mark.parametrize("height", [None, 40.0, 1.0, 0.7, 0.05])


def mixed(count, height, load):
    """On five planes, of either sign, and a quarter of them held."""
    generator = np.random.default_rng(count)
    x = (np.arange(count) + 0.5 * generator.random(count)) / count
    y = generator.choice(generator.random(5), count) * min(height or 1, 1)
    problem = scattered_problem(load, x, y, generator.choice([-1, 1], count), height)
    dislocations = Dislocations.of(MPI.COMM_SELF, problem)
    dislocations.mobility[::4] = 0
    return Velocity(dislocations, choose_interaction(dislocations, "direct"), problem.load)


def differenced(velocity):
    """∂v/∂x, in which the held ones cannot be moved."""
    x, mobility = velocity.dislocations.x, velocity.dislocations.mobility
    ahead, behind = np.empty((2, x.size, x.size))
    for j, move in enumerate(1e-6 * np.diag(mobility)):
        velocity.evaluate(0.0, x + move, ahead[j])
        velocity.evaluate(0.0, x - move, behind[j])
    return (ahead - behind).T / 2e-6


def near_matrix(dislocations):
    columns, values = near_jacobian(dislocations, dislocations.x)
    # The last column takes the entries that are none.
    matrix = np.zeros((len(columns), len(columns) + 1))
    np.put_along_axis(matrix, columns, values, axis=1)
    return matrix[:, :-1]


@HEIGHTS
@pytest.mark.parametrize("count", [3, 16, 43])
def test_the_factorisation_inverts_the_jacobian_unless_that_is_unstable(count, height):
    load = AppliedStress(Machine(0.1, Ramp(0.0, 1.0), 2.0), Ripple(0.4, 2, 1.0))
    velocity = mixed(count, height, load)
    jacobian, x = differenced(velocity), velocity.dislocations.x
    growth = np.linalg.eigvalsh(jacobian).max()
    dense = DenseJacobian(velocity, PETSc.PC().create(PETSc.COMM_SELF))
    assert not dense.update(x, growth - 1e-4)
    assert dense.update(x, growth + 1e-4)
    dense.update(x, growth + 1)
    given = PETSc.Vec().createWithArray(x, comm=PETSc.COMM_SELF)
    found = given.duplicate()
    dense.apply(None, given, found)
    np.testing.assert_allclose((growth + 1) * found.array - jacobian @ found.array, x, atol=1e-5)


@HEIGHTS
@pytest.mark.parametrize("count", [2, 16])
def test_the_near_jacobian_of_few_dislocations_is_the_whole_jacobian(count, height):
    velocity = mixed(count, height, 0.0)
    found = near_matrix(velocity.dislocations)
    np.testing.assert_allclose(found, differenced(velocity), rtol=1e-6, atol=1e-6)


def test_the_near_jacobian_of_many_holds_the_stiffness_of_a_row():
    """An even row of n decays at the rates 2πk(n − k)/n. Near pairs have most of the fastest."""
    count = 100
    problem = scattered_problem(0.0, np.arange(count) / count, np.zeros(count), np.ones(count))
    rates = np.linalg.eigvals(-near_matrix(Dislocations.of(MPI.COMM_SELF, problem))).real
    assert rates.min() == pytest.approx(0, abs=1e-10)
    assert 0.9 < rates.max() / (math.pi * count / 2) < 1
