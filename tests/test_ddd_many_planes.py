"""Steps of dislocations that each have a plane of their own."""

import numpy as np
import pytest
from on_ranks.ddd_cases import scattered_problem

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale
from pdisl.parallel.petsc import MPI


@pytest.mark.parametrize("height", [None, 1.0])
def test_the_error_scale_is_the_distance_to_the_nearest_on_any_plane(height):
    # A dipole across both edges of the box, a third nearby, and one far from all.
    x, y = [0.0003, 6.9999, 0.0003, 0.5], [-0.4999, 0.4998, -0.4879, 0.0]
    problem = scattered_problem(0.0, x, y, [1, -1, 1, -1], height)
    dislocations = Dislocations.of(MPI.COMM_SELF, problem)
    scale = ErrorScale(dislocations)
    assert scale.update(dislocations.x)
    dipole = np.isin(dislocations.y, y[:2])
    assert scale.values[dipole] == pytest.approx([5e-4 if height else 1e-2] * 2)
    assert scale.allowances[dipole] == pytest.approx([3e-3 if height else 1e-2] * 2, rel=0.03)
    assert scale.values[~dipole].tolist() == scale.allowances[~dipole].tolist() == [1e-2] * 2
