"""G with its images, and its sum over dislocations on any planes."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from pdisl.physics.geometry import Geometry
from pdisl.physics.periodic_pair import periodic_energy, periodic_stress
from pdisl.physics.stress_field import StressField, shear_stress

HEIGHTS = [1e-4, 0.02, 0.3, 1.0, 2.5, 400.0, math.inf]
PATTERNS = ["random", "layers", "one plane", "walls", "cluster", "lattice", "far apart"]


def box(height):
    """With N = 1/2, a stress is Σ σ G."""
    return Geometry(1.0, 0.5, height)


def by_rows(z, w, height):
    """The textbook's G, added up row by row in extended precision."""
    pi = 4 * np.arctan(np.longdouble(1))
    shifts = np.arange(-int(8 / height) - 1, int(8 / height) + 2) * height if height < 1e9 else 0
    angle = pi * np.clip(np.longdouble(w) + np.longdouble(shifts), -50, 50)
    c = 2 * (np.sinh(angle) ** 2 + np.sin(pi * z) ** 2)
    return float((np.sin(2 * pi * z) * (c - 2 * angle * np.sinh(2 * angle)) / c**2).sum())


def places(pattern, count, height, generator):
    x, y = generator.random((2, count))
    if pattern == "layers":
        y = np.floor(3 * y) / 3 + 0.004 * generator.integers(2, size=count)
    elif pattern == "one plane":
        y = np.full(count, 0.5)
    elif pattern == "walls":
        x = np.floor(2 * x) / 2
    elif pattern == "cluster":
        x[::2], y[::2] = 0.5 + 3e-4 * (x[::2] - 0.5), 3e-4 * y[::2]
    elif pattern == "lattice":
        y, x = np.array(np.divmod(np.arange(count), 16)) / [[count // 16 + 1], [16]]
    extent = min(height, 1e4 if pattern == "far apart" else 1)
    return x + generator.integers(-3, 4), y * extent, generator.choice([-1.0, 1.0], count)


def assert_is_the_sum(found, x, y, signs, at_x, at_y, height):
    """To 1e-12 of the terms, and what the rounding of their offsets does to them."""
    for stress, here, level in zip(found, at_x, at_y, strict=True):
        others = (x != here) | (y != level)
        z, w = here - x[others], level - y[others]
        terms = np.array([periodic_stress(*offset, height) for offset in zip(z, w, strict=True)])
        distances = np.hypot(
            z - np.rint(z), w if height > 1e9 else w - height * np.rint(w / height)
        )
        allowed = 2e-12 * (abs(terms).sum() + x.size / min(height, 1))
        allowed += 1e-15 * (distances**-2).sum()
        assert stress == pytest.approx(signs[others] @ terms, abs=allowed)


def test_the_known_value():
    found = shear_stress(box(0.7), [0.0], [0.0], [1], 0.23, 0.11)
    assert periodic_stress(0.23, 0.11, 0.7) == pytest.approx(0.28769156206857, abs=1e-14)
    assert found == pytest.approx(0.28769156206857, abs=1e-12)


@given(z=st.floats(0.01, 0.99), w=st.floats(-2, 2), height=st.sampled_from(HEIGHTS[1:]))
def test_walls_add_up_to_the_same_as_rows(z, w, height):
    assert periodic_stress(z, w, height) == pytest.approx(by_rows(z, w, height), abs=1e-11)


@given(z=st.floats(0.01, 0.99), w=st.floats(-2, 2), height=st.sampled_from(HEIGHTS[1:]))
def test_the_stress_is_the_slope_of_the_energy(z, w, height):
    slope = (periodic_energy(z + 1e-7, w, height) - periodic_energy(z - 1e-7, w, height)) / 2e-7
    assert periodic_stress(z, w, height) == pytest.approx(-slope, abs=1e-7)


def test_the_energy_of_walls_meets_that_of_rows_in_a_square_box():
    below, at = (periodic_energy(0.23, 0.11, height) for height in (1 - 1e-12, 1.0))
    assert below == pytest.approx(at, abs=1e-11)


def test_the_passing_stress_of_two_staggered_walls():
    height = 1e-3

    def stress(z):
        return shear_stress(box(height), [0.0], [0.0], [1], z * height, height / 2)

    strongest = minimize_scalar(stress, bounds=(0, 1), options={"xatol": 1e-8}).fun
    assert -math.pi * height * strongest == pytest.approx(1.4066268, abs=1e-7)


@pytest.mark.parametrize("height", HEIGHTS)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_sum_follows_the_formula(pattern, height):
    generator = np.random.default_rng(PATTERNS.index(pattern))
    for count in (1, 2, 37, 700):
        x, y, signs = places(pattern, count, height, generator)
        found = StressField(box(height), y, signs).at(x)
        assert_is_the_sum(found[::99], x, y, signs, x[::99], y[::99], height)
        # One point is on a dislocation, and the others may be outside the box.
        at_x, at_y = (np.append(3 * generator.random(4) * abs(v).max(), v[0]) for v in (x, y))
        found = shear_stress(box(height), x, y, signs, at_x, at_y)
        assert_is_the_sum(found, x, y, signs, at_x, at_y, height)


@pytest.mark.parametrize("height", [1.0, math.inf])
def test_many_dislocations_whose_modes_come_in_several_lots(height):
    x, y, signs = places("random", 50_000, height, np.random.default_rng(0))
    found = StressField(box(height), y, signs).at(x)
    assert_is_the_sum(found[:2], x, y, signs, x[:2], y[:2], height)


@given(
    pattern=st.sampled_from(PATTERNS[:4]),
    height=st.sampled_from(HEIGHTS[1:]),
    count=st.integers(1, 500),
    shift=st.tuples(st.floats(-3, 3), st.floats(-3, 3)),
    parts=st.integers(2, 40),
)
def test_forces_cancel_and_heed_neither_shifts_nor_shares(pattern, height, count, shift, parts):
    x, y, signs = places(pattern, count, height, np.random.default_rng(count))
    field = StressField(box(height), y, signs)
    found = field.at(x)
    scale = abs(found).max() + count / min(height, 1)
    assert signs @ found == pytest.approx(0, abs=1e-11 * scale)
    np.testing.assert_allclose(field.at(-x), -found, atol=1e-11 * scale, rtol=0)
    shifted = StressField(box(height), y + shift[1], signs).at(x + shift[0])
    np.testing.assert_allclose(shifted, found, atol=1e-11 * scale + 1e-14 * scale**2, rtol=0)
    shares = np.empty((parts, count))
    assert all(field.share(x, x, 0.25, part, parts, shares[part]) for part in range(parts))
    np.testing.assert_allclose(shares.sum(axis=0), found + 0.25, atol=1e-13 * scale, rtol=0)


@pytest.mark.parametrize("height", [2.0**-12, 1.0, math.inf])
@pytest.mark.parametrize("corner", [0.0, 0.5])
def test_a_very_close_pair_keeps_its_digits_also_across_the_edges(height, corner):
    x, y, signs = places("random", 400, height, np.random.default_rng(1))
    z, w = 2.0**-45, 2.0**-47
    x[:2] = corner + z / 2, corner - z / 2
    y[:2] = corner * min(height, 1) + np.array([w, -w]) / 2
    found = StressField(box(height), y, signs).at(x)[0]
    lone = z * (z * z - w * w) / (math.pi * (z * z + w * w) ** 2)
    assert found == pytest.approx(signs[1] * lone, rel=1e-8 if height < 1 else 1e-10)


@pytest.mark.parametrize("height", [1e-3, 1.0])
@pytest.mark.parametrize("fault", [math.nan, math.inf])
def test_a_position_that_is_not_finite_is_refused_and_leaves_no_trace(height, fault):
    x, y, signs = places("random", 300, height, np.random.default_rng(2))
    field, faulty = StressField(box(height), y, signs), np.append(x[1:], fault)
    before = field.at(x)
    assert not field.share(faulty, faulty, 0.0, 0, 1, np.empty(x.size))
    np.testing.assert_array_equal(field.at(x), before)


def test_a_grid_has_the_shape_of_its_axes_and_no_stress_without_dislocations():
    grid = np.linspace(0, 1, 5)[None, :], np.linspace(0, 1, 3)[:, None]
    np.testing.assert_array_equal(shear_stress(box(1.0), [], [], [], *grid), np.zeros((3, 5)))
    found = shear_stress(box(1.0), [0.1], [0.2], [-1], *grid)
    assert found[1, 3] == pytest.approx(-by_rows(0.65, 0.3, 1.0), abs=1e-11)
