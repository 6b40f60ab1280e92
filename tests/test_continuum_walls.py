"""The continuum between walls."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from on_ranks.continuum_cases import PUBLISHED, built, problem, sine, solve
from on_ranks.stack_cases import stacked, walled

from pdisl.physics.closures.subcell import SubcellClosure
from pdisl.physics.loads import Cyclic, PiecewiseLinear
from pdisl.physics.pile_ups import pile_up_density
from pdisl.physics.profiles import Packet
from pdisl.support.errors import InputError

CENTROID = 0.18170
HOUR = 1e12


def pile_up(load=0.7, counts=(120, 0)):
    return walled(problem(load, counts=counts, start=sine(0.0)))


def centroid(result):
    return float(np.average((0.25 - result.x) % 1, weights=result.plus))


def misfit(result):
    """The largest relative error of the density, away from its two singular ends."""
    distance = (0.25 - result.x) % 1
    body = (distance > 0.03) & (distance < 0.55)
    return abs(result.plus[body] / pile_up_density(distance[body], 0.7) - 1).max()


def test_a_pile_up_converges_to_the_exact_one_in_few_steps():
    coarse, fine = (solve(pile_up(), 5.0, cells) for cells in (256, 1024))
    errors = [centroid(result) - CENTROID for result in (coarse, fine)]
    assert math.log(errors[0] / errors[1], 4) == pytest.approx(1, abs=0.1)
    assert abs(errors[1]) < 4e-4
    assert misfit(fine) < min(misfit(coarse) / 3, 0.01)
    assert fine.wall_force == pytest.approx([120 * 0.7], rel=1e-3)
    assert fine.lowest == 0
    assert not fine.minus.any()
    assert fine.clock.steps < 1.5 * coarse.clock.steps < 600


def test_a_growing_pile_up_is_that_of_short_unstabilised_steps():
    result, expected = (solve(pile_up(), 0.3, 128, **o) for o in ({}, {"ts_arkimex_type": "3"}))
    assert result.plus == pytest.approx(expected.plus, rel=1e-3, abs=1e-2)
    assert result.wall_force == pytest.approx(expected.wall_force, rel=1e-3)


def test_negatives_alone_pile_up_on_the_other_side():
    positives, negatives = (solve(pile_up(0.7, n), 0.5, 64) for n in ((120, 0), (0, 120)))
    assert negatives.minus == pytest.approx(np.roll(positives.plus[::-1], 32), abs=1e-8)
    assert negatives.wall_force == pytest.approx(-positives.wall_force)


@pytest.mark.parametrize("stepping", ["auto", "implicit"])
def test_a_pile_up_is_held_for_an_hour_in_few_steps(stepping):
    result = solve(pile_up(), HOUR, 48, stepping=stepping)
    assert centroid(result) == pytest.approx(centroid(solve(pile_up(), 8.0, 48)), abs=1e-5)
    assert result.wall_force == pytest.approx([120 * 0.7], rel=1e-3)
    assert result.lowest == 0
    assert result.clock.steps < 200


def test_a_pile_up_follows_a_laboratory_load_in_few_steps():
    result = solve(pile_up(Cyclic(0.0, 0.7, 3e8, False)), 3e8 / 4, 48)
    assert centroid(result) == pytest.approx(centroid(solve(pile_up(), 8.0, 48)), abs=1e-5)
    assert result.clock.steps + result.clock.rejected_steps < 250


def test_a_wall_lets_go_when_the_load_turns():
    turning = PiecewiseLinear([0.0, 1.0, 1.01], [0.7, 0.7, -0.7])
    result = solve(pile_up(turning), 7.0, 64)
    assert result.plus == pytest.approx(np.roll(solve(pile_up(), 7.0, 64).plus[::-1], 32), abs=1e-3)
    assert result.wall_force == pytest.approx([-120 * 0.7], rel=1e-3)


def test_the_walls_of_a_stack_at_rest_bear_the_whole_load():
    case = walled(stacked(problem(0.8, counts=(130, 70)), 2, 4000), (-0.3, 0.2), 0.04)
    assert solve(case, 20.0, 100).wall_force.sum() == pytest.approx(2 * 60 * 0.8, rel=3e-3)


def test_dipoles_in_one_grain_press_on_its_walls():
    case = walled(problem(0.0, start=Packet(0.0, 0.4, 0.0)), (-0.25, 0.25))
    result = solve(case, 200.0, 32)
    # ρ_d = 2, and each sign carries the flux −c₀/2N ∂ₓρ_d.
    assert result.wall_force == pytest.approx([-2 * PUBLISHED.c0, 2 * PUBLISHED.c0], rel=1e-3)
    assert not result.both[:, abs(result.x) > 0.25].any()


@settings(max_examples=8)
@given(
    cells=st.integers(24, 60),
    first=st.floats(-0.5, -0.1),
    gap=st.floats(0.35, 0.59),
    thickness=st.floats(1e-5, 0.1),
    layers=st.integers(1, 2),
    closure=st.sampled_from([PUBLISHED, SubcellClosure()]),
    stepping=st.sampled_from(["imex", "implicit"]),
)
def test_nothing_passes_a_wall(cells, first, gap, thickness, layers, closure, stepping):
    case = walled(stacked(problem(2.0, counts=(120, 80)), layers), (first, first + gap), thickness)
    result = solve(case, 0.1, cells, closure, stepping=stepping, ts_rtol=1e-2)
    both, start = (rows.reshape(2, layers, cells) for rows in (result.both, result.first))
    edges = np.array([first, first + gap])
    middles = np.floor((edges + 0.5) * cells + 0.5).astype(int)
    for sign, row in enumerate((1, -1)):
        for layer in range(layers):
            count = gap + np.diff(case.profile(row, layer).excess(edges))[0]
            grain = both[sign, layer, middles[0] : middles[1]].sum() / cells
            assert grain == pytest.approx(count * (1 + 0.2 * row), abs=1e-13)
    slip, gained = result.local_slip.reshape(layers, cells), both - start
    assert gained[0] - gained[1] == pytest.approx((np.roll(slip, 1, 1) - slip) * cells, abs=1e-9)
    if closure is PUBLISHED:
        assert not slip[:, middles - 1].any()
    assert result.lowest >= 0
    assert result.drift < 1e-13


def test_what_starts_in_a_wall_goes_to_its_nearer_side():
    with built(walled(problem(start=sine(0.0)), (0.02,), 0.24), 10) as model:
        assert model.fields()["rho_plus"] == pytest.approx([1, 1, 1, 2.2, 0, 0, 1.8, 1, 1, 1])


def test_a_wall_that_the_grid_cannot_resolve_is_noted_or_refused():
    def notes(case):
        with built(case, 64) as model:
            return " ".join(model.details()["notes"])

    assert "thinner than a cell" in notes(walled(problem()))
    assert not notes(pile_up())
    assert not notes(walled(problem(), thickness=0.05))
    with pytest.raises(InputError, match=r"continuum\.cells = 64.*at least 250 cells"):
        notes(walled(problem(), (0.0, 0.03), 0.01))
