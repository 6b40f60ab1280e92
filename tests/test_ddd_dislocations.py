"""Outside the two-plane sums, DDD reads each dislocation's y and sign and assumes neither."""

import numpy as np
import pytest
from helpers import ROOT, python
from on_ranks.ddd_cases import random_problem, scattered_problem, sine_problem, two_rows

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale
from pdisl.ddd.forces.direct import DirectSum
from pdisl.parallel.petsc import MPI
from pdisl.physics.problem import Problem
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Drawn

# Three planes, one of which holds both signs.
X = [0.1, 0.3, 1.2, -0.4, 0.0, 0.1001]
Y = [0.005, 0.005, 0.005, 0.0, 0.4, 0.005]
SIGNS = [1, 1, -1, -1, -1, -1]


def scattered(height=None):
    return Dislocations.of(MPI.COMM_SELF, scattered_problem(0.0, X, Y, SIGNS, height))


def test_each_sign_is_a_row_in_order_of_y_and_x():
    dislocations = scattered()
    assert dislocations.identity.tolist() == list(range(6))
    assert dislocations.x.tolist() == [0.1, 0.3, -0.4, 0.1001, 1.2, 0.0]
    assert dislocations.slip(dislocations.x + 0.5) == pytest.approx(0.5 * (2 - 4) / 3)
    # The gaps of each plane add up to one period.
    assert (1 / (3 * dislocations.densities())).sum() == pytest.approx(3)
    assert dislocations.planes.narrowest_gap == 0.005
    assert scattered(0.401).planes.narrowest_gap == pytest.approx(0.001)


def test_the_error_scale_heeds_the_order_on_each_plane():
    dislocations = scattered()
    scale, x = ErrorScale(dislocations), dislocations.x
    assert scale.update(x)
    assert scale.values[[0, 3]] == pytest.approx([1e-4] * 2)
    x[3] = x[0] - 1e-4
    assert not scale.update(x)


@pytest.mark.parametrize("ranks", [None, 3])
def test_neighbours_on_a_plane_are_found_on_any_rank(ranks):
    python(ROOT / "tests/on_ranks/plane_neighbours.py", ranks=ranks)


def test_layers_repeat_the_pair_of_planes():
    lone = sine_problem(0.0, 5, 3, length=1e4)
    scales = Scales(1e4, 100.0, 5, 3, layers=3, layer_spacing=2500.0)
    stack = Problem(scales, lone.load, lone.positive_start, lone.negative_start)
    x, y = stack.starting_places(-1, range(2, 8))
    assert x.tolist() == np.tile(lone.starting_places(-1, range(3))[0], 3)[2:8].tolist()
    assert y == pytest.approx([0.01, 0.26, 0.26, 0.26, 0.51, 0.51])


def test_any_stretch_of_a_random_start_is_that_of_numpys_numbers():
    count = 150_000
    expected = random_problem(0.0, count, seed=7, height=0.5).negative_start
    drawn = Drawn(7, count, range(count // 2, count), 0.5)
    for owned in (range(count // 2), range(1), range(31_000, 31_007), range(74_999, 75_000)):
        np.testing.assert_array_equal(drawn.places(owned), expected.places(owned))


def test_the_two_plane_sum_refuses_any_other_case():
    assert two_rows([0.0], [0.1], 0.25).plane_gap == 0.25
    with pytest.raises(ValueError, match="plane of positives and one of negatives"):
        DirectSum(scattered())
