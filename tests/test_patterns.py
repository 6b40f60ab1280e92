"""Density maps, pair correlations, waves and the creep fit, on arrangements with known answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdisl.analysis.creep import fit_creep
from pdisl.analysis.patterns import Region, correlations, density_map
from pdisl.analysis.waves import alignment, lining_up_time
from pdisl.support.schema import cell_centres


def poisson(count, region, seed=1):
    x, y = np.random.default_rng(seed).random((2, count))
    sign = np.where(np.arange(count) < 0.6 * count, 1.0, -1.0)
    return {"x": x - 0.5, "y": region.bottom + y * region.height, "sign": sign}


def chessboard(side):
    column, row = (axis.ravel() for axis in np.indices((side, side)))
    places = cell_centres(side)
    return {"x": places[column], "y": places[row], "sign": (-1.0) ** (row + column)}


@pytest.mark.parametrize(
    "region",
    [Region(-0.5, 0.5, True), Region(0, 1e-4, True), Region(0, 1e-4, False), Region(3, 9e4, True)],
    ids=["square", "flat", "flat and open", "tall"],
)
def test_unrelated_places_have_no_correlation(region):
    # More than are taken as centres, so that the sampling is normalised too.
    found = correlations(poisson(70_000, region), region, reach=1, bins=3)
    for name in ("same", "opposite"):
        assert found[name] == pytest.approx(1, abs=0.05)
        assert found[name].mean() == pytest.approx(1, abs=0.015)


def test_a_lattice_has_its_neighbours_and_nothing_else():
    found = correlations(chessboard(12), Region(-0.5, 0.5, True), reach=2.5, bins=5)
    assert found["dx"] == pytest.approx(np.arange(-2, 3) / 12)
    # A bin is one site, and half of the sites have each sign.
    odd = np.indices((5, 5)).sum(axis=0) % 2
    assert found["opposite"] == pytest.approx(2 * odd)
    odd[2, 2] = 1
    assert found["same"] == pytest.approx(2 * (1 - odd) * 72 / 71)


def test_dipoles_show_on_the_side_of_their_negatives():
    region = Region(0, 1, True)
    plus = poisson(500, region)
    table = {
        "x": np.append(plus["x"], (plus["x"] + 0.52) % 1 - 0.5),
        "y": np.append(plus["y"], (plus["y"] - 0.04) % 1),
        "sign": np.repeat([1.0, -1.0], 500),
    }
    found = correlations(table, region, bins=25)
    row, column = np.unravel_index(found["opposite"].argmax(), (25, 25))
    assert (found["dx"][column], found["dy"][row]) == pytest.approx((0.02, -0.04), abs=0.003)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 300), st.floats(1e-3, 30), st.booleans(), st.floats(1e-3, 3))
def test_a_density_map_keeps_the_count(count, height, periodic, blur):
    region = Region(-0.3, height - 0.3, periodic)
    table, (x, y) = poisson(count, region), region.grid(900)
    density = density_map(table["x"], table["y"], region, (y.size, x.size), blur)
    assert density.min() >= 0
    assert density.mean() * region.height == pytest.approx(count)


def test_a_density_map_spreads_a_point_into_its_gaussian_round_the_box():
    region = Region(0, 0.5, True)
    x, y = region.grid(100 * 50)
    density = density_map(x[[98]], y[[1]], region, (50, 100), 0.04)
    dx, dy = (x - x[98] + 0.5) % 1 - 0.5, (y[:, None] - y[1] + 0.25) % 0.5 - 0.25
    exact = np.exp(-(dx**2 + dy**2) / (2 * 0.04**2)) / (2 * np.pi * 0.04**2)
    assert density == pytest.approx(exact, abs=1e-3 * exact.max())
    lattice = chessboard(10)
    even = density_map(lattice["x"], lattice["y"], Region(-0.5, 0.5, True), (30, 30), 0.1)
    assert even == pytest.approx(100, rel=1e-3)


def test_alignment_is_one_in_phase_and_zero_for_even_shifts():
    waves = np.array([[1j, 2j, 3j], np.exp(2j * np.pi * np.arange(3) / 3), [1, 1, -1], [0, 0, 0]])
    assert alignment(waves) == pytest.approx([1, 0, 1 / 3, np.nan], abs=1e-12, nan_ok=True)
    t = np.arange(4.0)
    assert lining_up_time(t, np.array([0.2, 0.8, 1.0, 0.5])) == pytest.approx(1.5)
    assert lining_up_time(t, np.full(4, 0.95)) == 0
    assert np.isnan(lining_up_time(t, np.full(4, 0.5)))


@pytest.mark.parametrize(("power", "sign"), [(1 / 3, 1), (0.1, -1), (1.0, 1)])
def test_the_creep_fit_finds_a_power_law_whatever_came_before(power, sign):
    t = np.append(0, np.geomspace(1e-3, 1e4, 2000))
    law = fit_creep(t, sign * (5 * (t > 0) + 2 * t**power), 1.0)
    assert law.exponent == pytest.approx(1 - power, abs=1e-4)
    assert law.factor == pytest.approx(2 * power, rel=0.01)


def test_the_creep_fit_ends_where_the_sample_jams():
    t = np.append(0, np.geomspace(1e-3, 1e8, 4000))
    slip = np.minimum(t, 1e3) ** (1 / 3)
    law = fit_creep(t, slip, 1.0)
    assert (law.exponent, law.end) == pytest.approx((2 / 3, 0.95**3 * 1e3), rel=0.01)
    assert fit_creep(t, slip, 300.0) is None
    assert fit_creep(t, 0 * t, 1.0) is None
