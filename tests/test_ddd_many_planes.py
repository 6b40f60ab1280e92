"""Steps of dislocations that each have a plane of their own."""

import dataclasses
import re

import numpy as np
import pytest
from helpers import ROOT, python
from on_ranks.ddd_cases import (
    SINE,
    applied,
    final_positions,
    random_problem,
    restarts_agree,
    scattered_problem,
    solving,
)

import pdisl
from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.error_scale import ErrorScale
from pdisl.parallel.petsc import MPI
from pdisl.physics.loads import AppliedStress, Cyclic, Machine, Ramp, Ripple
from pdisl.physics.microstructure import Microstructure
from pdisl.physics.periodic_pair import periodic_energy
from pdisl.physics.problem import Problem
from pdisl.physics.scales import Scales
from pdisl.runfile import shipped
from pdisl.support.errors import RunError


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


# N · slip from DOP853, sdddst and 2D4, to the digits that those are sure of.
@pytest.mark.parametrize(
    ("count", "end", "slip", "within", "most_steps"),
    [
        (64, np.pi, -0.3898906, 2e-7, 80),
        (64, 1000 * np.pi, -0.8788006736, 2e-9, 1200),
        (256, 10 * np.pi, 0.3660, 1e-4, 350),
        (1024, np.pi / 10, -0.1313, 1e-4, 20),
        (1024, np.pi, -1.24, 5e-3, 80),
    ],
)
def test_the_example_relaxes_as_in_other_codes(count, end, slip, within, most_steps):
    changes = {"system.pairs": count // 2, "time": {"end": end, "snapshots": 1}}
    results = pdisl.simulate(pdisl.load(shipped("relaxation"), changes))
    assert results.ddd.slip[-1] * count / 2 == pytest.approx(slip, abs=within)
    assert results.summary["models"]["ddd"]["steps"] < most_steps


def test_the_papers_case_in_a_square_box_slips_as_in_other_codes():
    changes = {"system.height": 5e4, "time": {"end": 0.5, "snapshots": 1}}
    run = pdisl.load(shipped("instability"), changes)
    series = pdisl.simulate(run, "ddd", petsc_options="-ts_rtol 1e-8").ddd
    assert 100 * series.slip[-1] == pytest.approx(10.149882, abs=1e-6)


def test_two_planes_given_as_a_table_move_as_two_planes(tmp_path):
    changes = {"system.pairs": 20, "system.length": 1e4, "time": {"end": 0.5, "snapshots": 1}}
    run = pdisl.load(shipped("instability"), changes)
    series = pdisl.simulate(run, "ddd", petsc_options="-ts_rtol 1e-8").ddd
    x = np.concatenate([series.snapshot(0)[name] for name in ("x_plus", "x_minus")])
    rows = np.column_stack([x, np.repeat([0, 0.01], 20), np.repeat([1, -1], 20)])
    np.savetxt(tmp_path / "start.txt", rows, header="x y sign", comments="")
    listed = pdisl.describe(
        system={"length": 1e4},
        initial={"kind": "positions", "file": str(tmp_path / "start.txt")},
        load={"stress": run.load.stress},
        time=changes["time"],
    )
    found = pdisl.simulate(listed, "ddd", petsc_options="-ts_rtol 1e-8").ddd
    for name in ("x_plus", "x_minus"):
        assert found.snapshot(-1)[name] == pytest.approx(series.snapshot(-1)[name], abs=1e-8)


@pytest.mark.parametrize("height", [0.1, 1.0, None])
def test_every_step_at_no_load_lowers_the_energy(height):
    problem = random_problem(0.0, 24, seed=3, height=height)
    dislocations = Dislocations.of(MPI.COMM_SELF, problem)
    sign, y, period = dislocations.sign, dislocations.y, height or np.inf

    def energy(x):
        pairs = zip(*np.triu_indices(x.size, 1), strict=True)
        return sum(
            sign[i] * sign[j] * periodic_energy(x[i] - x[j], y[i] - y[j], period) for i, j in pairs
        )

    energies = [energy(dislocations.x)]
    with solving(problem) as solver:
        while solver.clock.time < 2:
            solver.step_towards(2)
            energies.append(energy(solver.positions()))
    assert len(energies) > 10
    assert (np.diff(energies) < 0).all()


def test_shifts_in_x_and_y_change_nothing():
    x, y = np.random.default_rng(4).random((2, 80)) - 0.5
    signs = np.repeat([1, -1], 40)

    def glide(right, up):
        heights = (y + up) % 1
        problem = scattered_problem(0.05, x + right, heights, signs, 1.0)
        moved = np.empty(80)
        moved[np.lexsort((heights, -signs))] = final_positions(problem, 2.0)
        return moved - right

    expected = glide(0.0, 0.0)
    assert abs(expected - x).max() > 0.1
    for right, up in ((0.37, 0.0), (0.0, 0.61), (np.arange(80) % 7 - 3.2, 0.13)):
        np.testing.assert_allclose(glide(right, up), expected, rtol=0, atol=1e-9)


LOADS = (
    0.2,
    Ramp(0.0, 0.3),
    Cyclic(0.0, 0.5, 0.2, triangle=False),
    Machine(0.1, Ramp(0.0, 0.2), 5.0),
    AppliedStress(Ramp(0.1, 0.0), Ripple(0.3, 2, 0.4)),
)


@pytest.mark.parametrize("seed", range(15))
def test_multirate_steps_agree_with_runge_kutta_in_any_box_under_any_load(seed):
    generator = np.random.default_rng(seed)
    count, height = generator.integers(1, 40), (None, 0.3, 2.0)[seed % 3]
    planes = generator.integers(0, 30, count)
    signs = generator.choice([1, -1], 30)[planes]
    places = generator.random(count), planes / 30 * (height or 1)
    held = np.flatnonzero(generator.random(count) < 0.2)
    problem = dataclasses.replace(
        scattered_problem(LOADS[seed % 5], *places, signs, height),
        microstructure=Microstructure(immobile=held),
    )
    expected = final_positions(problem, 1.0, stepping="explicit", ts_rtol=1e-9)
    found = final_positions(problem, 1.0, stepping="multirate")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert (found[held] == Dislocations.of(MPI.COMM_SELF, problem).x[held]).all()


def test_multirate_steps_are_of_fourth_order():
    # Two dipoles and two lone ones, far enough apart that the links stay the same.
    x, y = [0.0, 0.12, 0.5, 0.6, 0.2, 0.7], [0.0, 0.1, 0.0, 0.07, 0.55, 0.6]
    problem = scattered_problem(Ramp(0.0, 0.1), x, y, [1, -1, 1, -1, 1, -1], 1.0)
    exact = final_positions(problem, 0.4, stepping="explicit", ts_rtol=1e-11)
    fixed = {"stepping": "multirate", "ts_adapt_type": "none", "ts_rtol": 1e-10}
    errors = [
        abs(final_positions(problem, 0.4, ts_dt=step, ts_adapt_dt_max=step, **fixed) - exact).max()
        for step in (0.1, 0.05, 0.025)
    ]
    assert -np.diff(np.log2(errors)) == pytest.approx([4, 4], abs=0.3)


def test_the_error_follows_the_tolerance():
    problem = random_problem(0.0, 64, seed=6)
    exact = final_positions(problem, 3.0, ts_rtol=1e-10)
    for tolerance in (1e-3, 1e-5, 1e-7):
        error = abs(final_positions(problem, 3.0, ts_rtol=tolerance) - exact).max()
        assert 1e-5 * tolerance < error < 0.03 * tolerance


def test_a_dipole_sets_nobodys_step_however_narrow_it_is():
    steps = []
    for gap in (1e-3, 1e-6, 1e-9):
        x, y = [0.1, 0.3, 0.15, 0.4], [0.3, 0.1, 0.3 + gap, -0.2]
        with solving(scattered_problem(0.1, x, y, [1, 1, -1, -1], 1.0)) as solver:
            found = solver.reach(10.0).positions()
            steps.append(solver.clock.steps + solver.clock.rejected_steps)
        # It rests at 45°, but for the others' stress.
        assert found[3] - found[1] == pytest.approx(gap, rel=0.01)
    assert max(steps) < min(150, 1.1 * min(steps))


def test_steps_grow_without_bound_between_the_bursts_of_a_slow_machine():
    problem = random_problem(Machine(0.0, Ramp(0.0, 1e-12), 0.6), 16, seed=2)
    with solving(problem) as solver:
        slip = solver.reach(2e11).model.slip()
        assert solver.clock.steps < 2000
        assert 0 < solver.model.details()["implicit_steps"] < solver.clock.steps
    with solving(problem, stepping="implicit") as solver:
        assert solver.reach(2e11).model.slip() == pytest.approx(slip, abs=1e-7)


def test_a_resume_is_exact_also_across_the_switch_to_implicit_steps():
    agree, details = restarts_agree(random_problem(0.0, 24), 1e4, 13, ts_rtol=1e-4)
    assert agree
    assert details["implicit_steps"] > 13


@pytest.mark.parametrize("ranks", [2, 3])
def test_clusters_may_lie_across_ranks(ranks):
    python(ROOT / "tests/on_ranks/multirate_ranks.py", ranks=ranks)


def test_petscs_options_reach_the_multirate_steps(capfd):
    options = {"ts_adapt_dt_max": 0.01, "ts_monitor": "", "ts_adapt_monitor": True}
    with solving(random_problem(0.0, 6), ts_rtol=1e-2, **options) as solver:
        assert solver.reach(0.1).clock.steps == 10
    printed = capfd.readouterr().out
    assert printed.count("multirate step") == printed.count(" TS dt ") == 10


@pytest.mark.parametrize(("rows", "method"), [(True, "rk"), (False, "python")])
def test_rows_of_one_sign_share_their_steps(rows, method):
    stack = Scales(1e4, 100.0, 8, 8, layers=2, layer_spacing=2500.0)
    problem = Problem(stack, applied(0.0), SINE, SINE) if rows else random_problem(0.0, 32)
    with solving(problem) as solver:
        assert solver.model.ts.getType() == method


@pytest.mark.parametrize("stepping", ["auto", "explicit", "implicit"])
def test_opposite_signs_that_meet_on_a_plane_are_named(stepping):
    with (
        solving(
            scattered_problem(0.0, [0.4, 0.7], [0.25, 0.25], [1, -1]), stepping=stepping
        ) as run,
        pytest.raises(RunError, match=r"0 and 1, .* y = 0.25 L at x = -0.45 L .*\[annih") as error,
    ):
        run.reach(1.0)
    # The gap g closes at the speed cot πg.
    exact = -np.log(np.cos(0.3 * np.pi)) / np.pi
    assert float(re.search(r"t = (\S+)\. ", str(error.value))[1]) == pytest.approx(exact, rel=1e-4)
    assert run.clock.steps < (50 if stepping == "auto" else 1000)


def test_planes_that_differ_only_by_rounding_are_named():
    problem = scattered_problem(0.0, [0.1, 0.15], [0.3, 0.1 + 0.2], [1, -1], 1.0)
    with pytest.raises(RunError, match=r"0 and 1 meet at x = 0.125 L.* exactly the same y"):
        final_positions(problem, 1.0)


@pytest.mark.parametrize("stepping", ["explicit", "multirate", "implicit"])
def test_no_step_leaps_over_an_encounter_in_a_flat_box(stepping):
    # Two opposite walls that fly apart, and meet again across the edge just below passing stress.
    height = 0.02
    load = 0.9999 * 1.4066268 / (2 * np.pi * height)
    problem = scattered_problem(load, [0.05, -0.05], [0.0, height / 2], [1, -1], height)
    plus, minus = final_positions(problem, 1.0, stepping=stepping)
    assert plus - minus == pytest.approx(1, abs=height / 2)
