"""The distributed FFT and tridiagonal solver."""

import json

import pytest
from helpers import ROOT, python
from hypothesis import given
from hypothesis import strategies as st

from pdisl.parallel.fft import divides_well, nearest_good_sizes, table_shape

RANKS = ("1", "2", "3", "4", "5")


@pytest.fixture(scope="module")
def report():
    return json.loads(python(ROOT / "tests/on_ranks/fft_ranks.py", ranks=len(RANKS)).stdout)


@pytest.mark.parametrize("ranks", RANKS)
def test_fft_agrees_with_numpy_on_awkward_sizes_and_uneven_pieces(report, ranks):
    assert report[ranks]["fft"] < 1e-12


@pytest.mark.parametrize("ranks", RANKS)
def test_no_rank_holds_much_more_than_its_share_of_the_spectrum(report, ranks):
    assert report[ranks]["share"] < 1.2


@pytest.mark.parametrize("ranks", RANKS)
def test_tridiagonal_solver_agrees_with_a_dense_one(report, ranks):
    assert report[ranks]["tridiagonal"] < 1e-12


def test_a_prime_divides_badly_and_has_good_neighbours():
    assert divides_well(1021, 1)
    assert not divides_well(1021, 2)
    assert not divides_well(2 * 1021, 4)
    assert nearest_good_sizes(1021, 2) == (1000, 1024)


@given(st.integers(3, 10**6), st.integers(1, 2000))
def test_the_suggested_sizes_are_good(size, ranks):
    rows, columns = table_shape(size)
    below, above = nearest_good_sizes(size, ranks)
    assert rows * columns == size
    assert below <= size <= above
    assert divides_well(below, ranks)
    assert divides_well(above, ranks)
