"""Gaps along planes that span ranks and mix signs, against a search through all pairs."""

import numpy as np
from ddd_cases import scattered_problem

from pdisl.ddd.dislocations import Dislocations
from pdisl.parallel.petsc import MPI

for seed, (count, planes) in enumerate([(1, 1), (2, 1), (4, 4), (50, 1), (60, 5), (200, 150)]):
    generator = np.random.default_rng(seed)
    places = 6 * generator.random(count) - 3, generator.integers(planes, size=count) / planes
    problem = scattered_problem(0.0, *places, generator.choice([1, -1], count))
    dislocations = Dislocations.of(MPI.COMM_WORLD, problem)
    gather, found = dislocations.layout.gather, dislocations.planes
    x, y, sign = gather(dislocations.x), gather(dislocations.y), gather(dislocations.sign)
    ahead = np.where(y == y[:, None], (x - x[:, None]) % 1 + np.eye(count), 2.0)
    gaps, signs = found.gaps(dislocations.x), found.of_neighbours(dislocations.sign)
    np.testing.assert_allclose(gather(gaps[0]), ahead.min(axis=0), atol=1e-14)
    np.testing.assert_allclose(gather(gaps[1]), ahead.min(axis=1), atol=1e-14)
    np.testing.assert_array_equal(gather(signs[1]), sign[ahead.argmin(axis=1)])
    assert found.narrowest_gap == np.diff(np.unique(y)).min(initial=np.inf)
    assert found.shared == (np.unique(y).size < count)
