"""The fast sum on any planes, against the direct sum and the formula in extended precision."""

import json

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from on_ranks.ddd_cases import random_problem, restarts_agree
from on_ranks.fast_cases import (
    HEIGHTS,
    PATTERNS,
    arrangement,
    error_on_ranks,
    placed,
    repeats_itself,
    summed,
    textbook_stresses,
)

from pdisl.ddd.forces.choice import choose_interaction
from pdisl.parallel.petsc import MPI


def found_and_expected(x, y, signs, height, samples=12):
    """The fast sum's stresses, some places among them, and the exact stresses there."""
    held = placed(x, y, signs, height)
    targets = np.unique(np.linspace(0, len(x) - 1, samples).astype(int))
    return summed(held), targets, textbook_stresses(held.x, held.y, held.sign, height, targets)


@given(
    pattern=st.sampled_from(PATTERNS),
    count=st.integers(1, 3000),
    height=st.sampled_from(HEIGHTS) | st.floats(0.1, 10),
    positive=st.sampled_from([0.0, 0.3, 0.5, 1.0]),
    seed=st.integers(0, 1000),
)
def test_it_follows_the_formula(pattern, count, height, positive, seed):
    places = arrangement(pattern, count, height, seed, positive)
    found, targets, expected = found_and_expected(*places, height)
    # Far apart in a long box, the stresses are smaller than the rounding of their terms.
    rounding = 1e-14 / min(height or 1, 1)
    assert abs(found[targets] - expected).max() < 1e-8 * abs(found).max() + rounding


@pytest.mark.parametrize("height", [None, 1.0, 0.05, 20.0])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_it_matches_the_direct_sum(pattern, height):
    assert error_on_ranks(MPI.COMM_SELF, pattern, 3000, height) < 1e-8


def test_a_large_lattice_whose_forces_nearly_cancel():
    found, targets, expected = found_and_expected(*arrangement("lattice", 40_000, 1.0), 1.0, 6)
    assert abs(found[targets] - expected).max() < 1e-8 * abs(found).max()


def test_the_known_stress_of_a_doubly_periodic_pair():
    found = summed(placed([0.23, 0.0], [0.11, 0.0], [1, 1], 0.7))
    np.testing.assert_allclose(found, [-0.28769156206857, 0.28769156206857], rtol=1e-12)


@pytest.mark.parametrize("height", [1.0, 0.25, 3.0])
@pytest.mark.parametrize("corner", [0.123, 0.5])
def test_a_narrow_dipole_keeps_its_digits_and_spoils_no_other_stress(height, corner):
    x, y, signs = arrangement("random", 2000, height)
    x[:2] = corner + np.array([-1e-13, 2e-13])
    y[:2] = corner * height + np.array([-1e-13, 1e-13]) - [0, height * (corner == 0.5)]
    signs[:2] = 1, -1
    held = placed(x, y, signs, height)
    found = summed(held)
    pair, others = np.argsort(abs(found))[-2:], np.argsort(abs(found))[:-2:200]
    expected = textbook_stresses(held.x, held.y, held.sign, height, np.append(pair, others))
    np.testing.assert_allclose(found[pair], expected[:2], rtol=1e-14)
    assert abs(found[others] - expected[2:]).max() < 1e-8 * np.median(abs(found))


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.3, 0.35])
def test_positions_that_are_not_finite_or_out_of_order_are_refused(fault):
    held = placed([0.1, 0.3, 0.2], [0.0, 0.0, 0.4], [1, 1, -1], 1.0)
    method, positions = choose_interaction(held, "fast"), np.array([fault, 0.3, 0.2])
    assert not method.stresses(positions, 0.0, np.empty(3))


def test_earlier_sums_leave_no_trace():
    assert repeats_itself(MPI.COMM_SELF)


def test_a_run_resumes_bit_for_bit():
    choices = {"summation": "fast", "stepping": "explicit"}
    agree, details = restarts_agree(random_problem(0.1, 300), 5e-3, 2, **choices)
    assert agree
    assert details["summation"] == "fast"


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_ranks(ranks):
    tests = helpers.ROOT / "tests"
    done = helpers.python("-m", "mpi4py", "-m", "on_ranks.fast_cases", ranks=ranks, cwd=tests)
    found = json.loads(done.stdout)
    assert {name: error for name, error in found["errors"].items() if not error < 1e-8} == {}
    assert found["repeats"]
    assert max(found["held"].values()) < 1 / ranks + 0.15
