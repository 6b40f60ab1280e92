"""Walls, obstacles, sources and annihilation in DDD, against exact solutions."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT, python
from on_ranks.ddd_cases import sine_problem, solving
from on_ranks.event_cases import END, THIN, Record, crystal, grain, resumes_agree
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import roots_genlaguerre

from pdisl.ddd.schema import BIRTH, DEATH
from pdisl.physics.loads import (
    AppliedStress,
    Constant,
    Cyclic,
    Machine,
    PiecewiseLinear,
    Ramp,
    Ripple,
)
from pdisl.physics.microstructure import Microstructure, Walls
from pdisl.physics.pair_stress import pair_stresses
from pdisl.physics.pile_ups import (
    double_pile_up_density,
    double_pile_up_slip,
    pile_up_density,
    pile_up_length,
)
from pdisl.support.errors import InputError

FACE = 0.3 - THIN / 2
# μb/(2π(1−ν)) where N = 1.
A = 1 / (2 * np.pi)


def row(count, sign=1, low=-0.4, high=0.2):
    return [(x, 0.0, sign) for x in np.linspace(low, high, count)]


def test_the_exact_pile_ups_are_at_rest():
    for stress, content in (0.7, 2.0), (3.0, 5.0):
        length = pile_up_length(stress, content)
        # Gauss–Chebyshev nodes give a principal value exactly, midway between two of them.
        angles = (np.arange(400) + 0.5) * np.pi / 400
        behind, weights = length * (1 - np.cos(angles)) / 2, length * np.sin(angles) * np.pi / 800
        counts = pile_up_density(behind, stress, content) * weights
        assert counts.sum() == pytest.approx(content)
        here = length * (1 - np.cos(0.3 * np.pi)) / 2
        assert (counts / np.tan(np.pi * (here - behind))).sum() / 2 == pytest.approx(stress)
    x = 0.3 * np.cos(angles)
    counts = double_pile_up_density(x, 20.0, 0.6) * 0.3 * np.sin(angles) * np.pi / 400
    assert counts @ x == pytest.approx(double_pile_up_slip(20.0, 0.6))
    here = 0.3 * np.cos(0.3 * np.pi)
    assert (counts / np.tan(np.pi * (x - here))).sum() / 2 == pytest.approx(20.0)


@pytest.mark.parametrize("stepping", ["auto", "implicit"])
def test_a_long_pile_up_presses_with_n_times_the_stress(stepping):
    record = Record(crystal(0.7, row(120), [0.3]), 100, stepping=stepping)
    assert record.force == pytest.approx([120 * 0.7], rel=1e-6)
    assert FACE - record.plus.mean() == pytest.approx(0.18042, abs=1e-5)


def test_a_short_pile_up_stands_at_the_zeros_of_a_laguerre_polynomial():
    stress, zeros = 1e3, roots_genlaguerre(5, 1)[0]
    record = Record(crystal(stress, row(6), [0.3]), 1.0)
    assert FACE - record.plus[::-1] == pytest.approx([0, *(A / 3 / (2 * stress) * zeros)], rel=1e-5)


def test_a_slow_source_between_walls_relieves_the_stress():
    walls = [-0.3 - THIN / 2, 0.3 + THIN / 2]
    record = Record(crystal(20.0, (), walls, sources=[(0, 0, 4, 0.05)]), 3)
    assert (record.plus.size, record.minus.size) == (15, 15)
    assert record.slip == pytest.approx(7.1539, abs=1e-4)
    assert record.force[0] == pytest.approx(-record.force[1])
    assert double_pile_up_slip(20, 0.6) == pytest.approx(6.766, abs=1e-3)


@pytest.mark.parametrize("stepping", ["explicit", "multirate", "implicit"])
def test_a_wall_lets_go_when_the_force_turns(stepping):
    # It reaches the wall in the first half cycle, and leaves as the stress passes zero.
    problem = crystal(Cyclic(0.0, 1.0, 2.0, triangle=False), [(0.0, 0.0, 1)], [0.3])
    record = Record(problem, [0.9, 1.4], stepping=stepping, ts_rtol=1e-7)
    assert record.forces[0] == pytest.approx([np.sin(0.9 * np.pi)])
    assert record.force == [0]
    assert record.plus == pytest.approx([FACE - (1 - np.cos(0.4 * np.pi)) / np.pi], abs=1e-7)


def test_a_wall_that_is_only_grazed_within_a_step_still_stops():
    # Free, it would turn round 1e-4 inside the wall. The load has no corner there to end a step.
    load = PiecewiseLinear([0.0, 2.0], [0.2, -0.2])
    record = Record(crystal(load, [(FACE - 0.1 + 1e-4, 0.0, 1)], [0.3]), 1.9)
    assert record.plus == pytest.approx([FACE - 0.1 * 0.9**2], abs=1e-7)


def test_opposite_signs_do_not_annihilate_through_a_wall():
    problem = crystal(1.0, [(0.2, 0, 1), (0.4, 0, -1)], [0.3], annihilation=10 * THIN)
    record = Record(problem, 5)
    assert [*record.plus, *record.minus] == pytest.approx([FACE, FACE + THIN], abs=1e-15)
    assert record.force == pytest.approx([0], abs=1e-9)


def test_a_start_inside_a_wall_moves_to_the_nearer_face():
    places = [(0.29, 0.0, 1), (0.31, 0.1, 1), (0.3, 0.2, 1), (0.3, 0.3, -1)]
    record = Record(crystal(1.0, places, [0.3], thickness=0.1), 0.0)
    assert [*record.plus, *record.minus] == pytest.approx([0.25, 0.35, 0.25, 0.35])
    assert record.slip == 0
    with pytest.raises(InputError, match="inside a wall"):
        Record(crystal(1.0, [(0.28, 0, 1), (0.29, 0, 1)], [0.3], thickness=0.1), 0.0)


@pytest.mark.parametrize("summation", ["direct", "fast"])
def test_walls_hold_the_papers_two_planes(summation):
    walls = Microstructure(Walls((0.0,), 0.01))
    problem = dataclasses.replace(sine_problem(2.0, 5, 3), microstructure=walls)
    record = Record(problem, 50, summation=summation)
    assert record.force == pytest.approx([(5 - 3) * 2.0], rel=1e-6)
    assert (max(record.plus % 1), min(record.minus % 1)) == pytest.approx((0.995, 0.005))


@pytest.mark.parametrize("count", [1, 7])
def test_a_pile_up_of_n_breaks_an_obstacle_at_n_times_the_stress(count):
    problem = crystal(Ramp(0.0, 1e-9), row(count), obstacles=[(0.3, 0.0, 2.0)])
    due = 2.0 / count / 1e-9
    with solving(problem) as solver:
        assert solver.reach(due * (1 - 1e-4)).positions().max() == 0.3
        while solver.positions().max() <= 0.3:
            last_held = solver.clock.time
            solver.step_towards(2 * due)
    assert last_held == pytest.approx(due, rel=2e-5)


def test_an_obstacle_holds_from_both_sides_and_only_on_its_plane():
    load = PiecewiseLinear([0.0, 1.0, 1.001, 1.1, 1.101], [1.0, 1.0, 3.0, 3.0, -1.0])
    obstacles = [(0.1, 0.0, 2.0), (0.0, 0.01, 9.0)]
    record = Record(crystal(load, [(-0.2, 0.0, 1)], obstacles=obstacles), [1.0, 1.1, 9.0])
    assert record.slips == pytest.approx([0.6, 0.6 + 2 * (0.0005 * 2.5 + 0.099 * 3), 0.6], abs=1e-6)


@pytest.mark.parametrize("share", [0.9999, 1.0001])
@pytest.mark.parametrize("across", [0.1, 0.2, 0.3])
def test_an_obstacle_gives_way_to_the_very_peak_of_a_passing_stress(share, across):
    peak = pair_stresses(np.linspace(0, 1, 100_001), across).max() / 2
    places = [(0.0, 0.0, 1), (0.0, across, 1)]
    problem = crystal(20.0, places, obstacles=[(0.0, 0.0, share * (20 + peak))])
    assert (Record(problem, 0.05).plus[0] > 0) == (share < 1)


def test_a_step_takes_over_the_last_sum_only_at_the_same_positions():
    with solving(crystal(1.0, row(4), [0.3])) as solver:
        velocity, x, found = solver.model.velocity, solver.positions(), np.empty(4)
        for moved in (x, x + 0.01 * x**2):
            expected = velocity.stresses(0.0, moved)
            velocity.stresses_ahead(0.0, x)
            velocity.evaluate(0.0, moved, found)
            np.testing.assert_array_equal(found, expected)


def meeting_time(gap, distance, gliding=2):
    """Each that glides closes the gap at the speed cot(π gap)/2."""
    return 2 / gliding * np.log(np.cos(np.pi * distance) / np.cos(np.pi * gap)) / np.pi


@pytest.mark.parametrize("stepping", ["explicit", "multirate", "implicit"])
def test_two_opposite_dislocations_annihilate_at_the_exact_time(stepping):
    problem = crystal(0.0, [(0.4, 0, 1), (-0.4, 0, -1)], annihilation=0.02)
    for tolerance in 1e-4, 1e-7:
        record = Record(problem, 1.0, stepping=stepping, ts_rtol=tolerance)
        assert record.times(DEATH) == pytest.approx([meeting_time(0.2, 0.02)], rel=tolerance)
        assert record.slip == pytest.approx(0.2, abs=1e-15)
        assert record.events["x"] == pytest.approx([0.5, -0.5])
        assert record.plus.size == record.minus.size == 0


def test_an_immobile_dislocation_dies_where_it_stands():
    places = [(-0.1, 0, 1), (0.1, 0, -1)]
    record = Record(crystal(0.0, places, annihilation=0.02, immobile=np.array([1])), 1.0)
    assert record.times(DEATH) == pytest.approx([meeting_time(0.2, 0.02, gliding=1)], rel=1e-5)
    assert record.events["x"] == pytest.approx([0.1, 0.1], abs=1e-15)


def test_of_three_in_a_row_the_closer_two_annihilate():
    places = [(0.0, 0, 1), (0.01, 0, -1), (0.015, 0, 1)]
    record = Record(crystal(0.0, places, annihilation=0.02), 1.0)
    assert (record.times(DEATH), record.plus) == ([0], [0])


@pytest.mark.parametrize(("sense", "stepping"), [(1, "auto"), (-1, "explicit")])
def test_a_lone_source_emits_at_its_known_rate(sense, stepping):
    # Half a box from it, a dipole exerts no stress; beyond, it pulls the source's way.
    stress, strength, delay = 3.0, 2.0, 0.5
    problem = crystal(sense * stress, sources=[(0.1, 0, strength, delay)], annihilation=1e-3)
    record = Record(problem, 1.9, stepping=stepping, ts_rtol=1e-7)
    # The timer starts again once the dipole's back stress, cot(π width/2), is small enough.
    clear = brentq(lambda width: stress - 1 / np.tan(np.pi * width / 2) - strength, 0.1, 0.9)

    def time_to(width):
        return quad(lambda w: 1 / (2 * stress - 1 / np.tan(np.pi * w)), A / strength, width)[0]

    births = delay + np.arange(3) * (delay + time_to(clear))
    assert record.times(BIRTH) == pytest.approx(births, rel=1e-6)
    assert record.times(DEATH) == pytest.approx(births + time_to(1 - 1e-3), rel=1e-6)
    assert record.slip == pytest.approx(3 * sense, abs=1e-14)


def test_a_timer_starts_anew_when_the_stress_dips():
    load = PiecewiseLinear([0.0, 0.8, 0.9, 1.0], [3.0, 3.0, 1.0, 3.0])
    record = Record(crystal(load, sources=[(0, 0, 2.0, 1.0)]), 2.0)
    assert record.times(BIRTH) == pytest.approx([0.95 + 1.0], rel=1e-6)


def test_a_source_feels_a_dislocation_that_passes_within_one_step():
    # Alone, it glides at a constant speed, and the solver would take a single step.
    def excess(z):
        c = np.cosh(0.02 * np.pi) - np.cos(2 * np.pi * z)
        return np.sin(2 * np.pi * z) * (c - 0.02 * np.pi * np.sinh(0.02 * np.pi)) / c**2 + 1 - 6

    problem = crystal(1.0, [(-0.45, 0.01, 1)], sources=[(0, 0, 6.0, 1e-3)], annihilation=1e-4)
    with solving(problem) as solver:
        while solver.model.settled() and solver.clock.time < 0.9:
            solver.step_towards(0.9)
        due = solver.clock.time + solver.model.fields()["source_time_left"][0]
    assert due == pytest.approx(0.45 - brentq(excess, 0.025, 0.2) + 1e-3, abs=1e-6)


def test_a_source_waits_for_room():
    sources = [(0.28, 0.0, 2.0, 0.01), (0.0, 0.2, 2.0, 0.01), (0.0, 0.4, 1e3, 0.01)]
    problem = crystal(3.0, (), [0.3], [(0.02, 0.2, 9.0)], sources, annihilation=1e-3)
    record = Record(problem, 1.0)
    assert record.details["births"] == 0
    assert [note[:10] for note in record.details["notes"]] == ["2 of the 3", "1 of the 3"]
    # A dislocation within a dipole's width would otherwise hop across the source without end.
    at_rest = crystal(0.0, [(0.05, 0, 1)], sources=[(0, 0, 4.0, 1e-3)], annihilation=1e-3)
    assert Record(at_rest, 1.0).details["births"] == 0


@pytest.mark.parametrize(("across", "births"), [(0.1, 0), (0.15, 2)])
def test_a_dislocation_of_a_very_near_plane_takes_up_room(across, births):
    # In widths of the dipole, with N = 1/2. Right above the source, it exerts no stress on it.
    places, sources = [(0.0, across * 2 * A / 4, 1)], [(0, 0, 4.0, 1e-3)]
    problem = crystal(30.0, places, sources=sources, annihilation=1e-3, immobile=np.array([0]))
    assert Record(problem, 1.1e-3).details["births"] == births


def test_a_source_does_not_repeat_an_emission_that_was_in_vain():
    # One end of the dipole is stopped by the wall, and the ripple sends the other after it.
    def problem(load):
        ripple = Ripple(3.0, 3, -2 * np.pi * 3 * 0.25)
        return crystal(
            AppliedStress(load, ripple),
            (),
            [0.3],
            sources=[(0.25, 0, 2.0, 1e-3)],
            annihilation=1e-3,
        )

    steady = Record(problem(Constant(2.05)), 1e9)
    assert (steady.details["births"], steady.details["deaths"]) == (2, 2)
    rising = Record(problem(Ramp(2.05, 1e-9)), 1e8)
    assert rising.times(BIRTH)[1:] == pytest.approx([4e7, 8e7], rel=1e-3)


def test_a_laboratory_rate_needs_no_more_steps_than_its_bursts():
    # The delay is 1e-15 of the run, and each birth lowers the machine's load.
    runs = []
    for duration in 1e7, 1e12:
        load = Machine(0.0, Ramp(0.0, 4 / duration), 3.0)
        problem = crystal(load, (), [-0.3, 0.3], sources=[(0, 0, 2.0, 1e-3)], annihilation=1e-3)
        runs.append(record := Record(problem, duration))
        assert record.times(BIRTH)[0] == pytest.approx(duration / 6, rel=2e-5)
        assert record.details["deaths"] == 0
        assert record.clock.steps < 200 * record.plus.size
    assert runs[0].times(BIRTH) * 1e5 == pytest.approx(runs[1].times(BIRTH), rel=1e-4)


@pytest.fixture(scope="module")
def converged():
    return Record(grain(), END, stepping="explicit", ts_rtol=1e-8)


@pytest.mark.parametrize(
    ("choices", "snapshots", "error"),
    [
        ({"ts_rtol": 1e-4}, 1, 1e-4),
        ({"ts_rtol": 1e-6}, 1, 1e-6),
        ({}, 37, 1e-5),
        ({"stepping": "implicit"}, 1, 1e-5),
        ({"summation": "fast"}, 1, 1e-5),
    ],
)
def test_events_converge_whatever_the_method_and_the_snapshots(
    converged, choices, snapshots, error
):
    record = Record(grain(), END * np.arange(1, snapshots + 1) / snapshots, **choices)
    assert record.events["id"].tolist() == converged.events["id"].tolist()
    assert record.events["t"] == pytest.approx(converged.events["t"], abs=error)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_the_books_balance(seed):
    record = Record(grain(seed=seed), END, ts_rtol=1e-3)
    events, fields = record.events, record.fields
    born, dead = (events["kind"] == kind for kind in (BIRTH, DEATH))
    assert dead.any()
    living = [*fields["id_plus"], *fields["id_minus"]]
    assert sorted([*living, *events["id"][dead]]) == list(range(born.sum()))
    assert sorted(fields["y_plus"]) == sorted(fields["y_minus"])
    moments = -events["kind"] * events["sign"] * events["x"]
    assert record.slip == pytest.approx(moments.sum() + record.plus.sum() - record.minus.sum())


def test_a_resume_is_bit_for_bit():
    assert resumes_agree(grain(), END, every=13)


def test_ranks_give_the_same_events():
    python(ROOT / "tests/on_ranks/event_ranks.py", ranks=3, timeout=300)
