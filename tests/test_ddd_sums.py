"""The direct and the fast pair sum, against the formula in extended precision."""

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from on_ranks.ddd_cases import SHAPES, row, summed_velocities, textbook_velocities, two_rows

from pdisl.ddd.forces.choice import choose_interaction

SUMS = ("direct", "fast")


def error(found, expected):
    return abs(found - expected).max() / abs(expected).max()


@given(
    shapes=st.tuples(st.sampled_from(SHAPES), st.sampled_from(SHAPES)),
    counts=st.tuples(st.integers(2, 250), st.integers(0, 250)),
    slid=st.sampled_from([0.0, 0.5, -0.37, 3.0, -11.7]),
    log_gap=st.floats(-11, 1),
    seed=st.integers(0, 1000),
)
def test_both_sums_follow_the_formula(shapes, counts, slid, log_gap, seed):
    generator = np.random.default_rng(seed)
    plus, minus = (row(*each, generator) for each in zip(shapes, counts, strict=True))
    expected = textbook_velocities(plus + slid, minus, 10**log_gap)
    for summation in SUMS:
        assert (
            error(summed_velocities(summation, plus + slid, minus, 10**log_gap), expected) < 1e-11
        )


@pytest.mark.parametrize("gap", [1e-12, 4e-5, 0.1], ids=["s << gap", "s ~ gap", "s >> gap"])
@pytest.mark.parametrize("shape", SHAPES)
def test_fast_sum_matches_direct_sum(shape, gap):
    generator = np.random.default_rng(1)
    plus, minus = row(shape, 4999, generator), row(shape, 4100, generator)
    fast, direct = (summed_velocities(each, plus, minus, gap) for each in ("fast", "direct"))
    assert error(fast, direct) < 1e-11


def test_fast_sum_of_many_dipoles_whose_forces_nearly_cancel():
    count, generator = 100_000, np.random.default_rng(2)
    even = np.arange(count) / count - 0.5
    plus, gap = even + 0.02 * np.sin(2 * np.pi * even), 0.2 / count
    minus = plus - 0.9 * gap
    targets = np.append(generator.integers(0, 2 * count, 6), [0, count - 1])
    expected = textbook_velocities(plus, minus, gap, targets)
    assert error(summed_velocities("fast", plus, minus, gap)[targets], expected) < 1e-10


@pytest.mark.parametrize("summation", SUMS)
@pytest.mark.parametrize("place", [0.123, 0.5, -6.5])
def test_a_very_close_pair_keeps_its_digits(summation, place):
    plus = place + np.concatenate([[-1e-14, 1e-14], np.linspace(0.01, 0.99, 300)])
    minus = plus[:50] + 1e-13
    found = summed_velocities(summation, plus, minus, 2e-13)
    np.testing.assert_allclose(found, textbook_velocities(plus, minus, 2e-13), 1e-11, 1e-11)


@pytest.mark.parametrize("summation", SUMS)
def test_dislocations_right_above_each_other_on_the_edge_of_the_box(summation):
    plus = np.array([-0.5, -0.3, 0.0, 0.1, 0.2, 0.25, 0.3, 0.4])
    for gap in (1e-2, 40.0):
        expected = textbook_velocities(plus, plus + 1, gap)
        assert error(summed_velocities(summation, plus, plus + 1, gap), expected) < 1e-11


@pytest.mark.parametrize("summation", SUMS)
@pytest.mark.parametrize(
    "plus", [[0.1, 0.1], [0.2, 0.1], [-0.5, 0.5], [0.0, np.nan, 0.2], [np.inf], [np.nan]]
)
def test_a_row_out_of_order_is_refused(summation, plus):
    assert summed_velocities(summation, np.array(plus), np.array([0.3]), 0.1) is None


def test_direct_sum_on_a_processor_with_narrow_vectors():
    program = (
        "from on_ranks.ddd_cases import *; from pdisl.support.simd import WIDE; "
        "rows = [row('even', n, np.random.default_rng(n)) for n in (37, 54)]; "
        "found = summed_velocities('direct', *rows, 0.01); "
        "print(WIDE, abs(found - textbook_velocities(*rows, 0.01)).max())"
    )
    plain = {"NUMBA_CPU_NAME": "generic"}
    width, gap = helpers.python("-c", program, cwd=helpers.ROOT / "tests", env=plain).stdout.split()
    assert width == "4"
    assert float(gap) < 1e-12


def test_auto_takes_the_fast_sum_for_large_counts_only():
    rows = [np.arange(count) / count for count in (500, 5000)]
    names = [choose_interaction(two_rows(x, x, 0.1), "auto").name for x in rows]
    assert names == ["direct", "fast"]
