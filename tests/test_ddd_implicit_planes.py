"""The direct sum and implicit steps beyond two planes, in whole runs."""

import json
import math

import helpers
import numpy as np
import pytest
from on_ranks.ddd_cases import (
    final_positions,
    follow,
    random_problem,
    restarts_agree,
    scattered_problem,
    sine_problem,
    solving,
    stick_slip,
)
from scipy.special import roots_genlaguerre
from test_ddd_jacobians import differenced

import pdisl
from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.all_pairs import AllPairs
from pdisl.ddd.implicit import fallback, newton
from pdisl.parallel.petsc import MPI
from pdisl.physics.loads import Machine, Ramp
from pdisl.runfile import shipped

HOUR = 1e12
BOTH_SOLVERS = pytest.mark.parametrize("solver", [{}, {"pc_type": "lu"}], ids=["dense", "Krylov"])


@pytest.mark.parametrize("stepping", ["explicit", "implicit"])
def test_two_planes_as_scattered_places_in_a_tall_box_move_as_two_planes(stepping):
    problem = sine_problem(0.3, 12, 10)
    with solving(problem, stepping=stepping, ts_rtol=1e-7) as run:
        start = run.model.velocity.dislocations
        scattered = scattered_problem(0.3, start.x, start.y, start.sign, height=20.0)
        expected = run.reach(0.05).positions()
    found = final_positions(scattered, 0.05, stepping=stepping, ts_rtol=1e-7)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(("share", "passes"), [(0.9999, False), (1.0001, True)])
def test_two_staggered_walls_pass_at_their_classical_stress(share, passes):
    height = 0.02
    load = share * 1.4066268 / (2 * math.pi * height)
    with solving(scattered_problem(load, [-height, 0], [0, height / 2], [1, -1], height)) as run:
        assert (run.reach(0.3).model.slip() > height) == passes


@pytest.mark.parametrize("move", [0.25, -0.6])
def test_the_sum_refuses_two_that_have_passed_on_a_shared_plane(move):
    problem = scattered_problem(0.0, [2.4, -0.4, 0.1, 0.0], [0, 0, 0, 0.3], [1, -1, 1, 1], 1.0)
    dislocations = Dislocations.of(MPI.COMM_SELF, problem)
    method, x, out = AllPairs(dislocations), dislocations.x, np.empty(4)
    assert method.stresses(x + 0.4 * move * (x == 2.4), 0.0, out)
    assert not method.stresses(x + move * (x == 2.4), 0.0, out)


@BOTH_SOLVERS
def test_a_short_pile_up_stands_at_the_zeros_of_a_laguerre_polynomial(solver):
    count, load = 20, 1e4
    exact = -roots_genlaguerre(count, 1)[0][::-1] / (2 * math.pi * (count + 1) * load)
    x = np.append(np.linspace(2 * exact[0], 0, count, endpoint=False), 0.0)
    with solving(scattered_problem(load, x, 0 * x, np.ones(x.size), 3.0), **solver) as run:
        run.model.velocity.dislocations.mobility[-1] = 0
        found = run.reach(HOUR).positions()
        assert run.clock.steps < 400
    np.testing.assert_allclose(found[:-1], exact, rtol=1e-7)
    assert found[-1] == 0


@BOTH_SOLVERS
def test_under_a_slow_machine_every_long_step_ends_in_a_stable_balance(solver):
    problem = random_problem(Machine(0.0, Ramp(0.0, 0.25 / HOUR), 0.5), 12, seed=2)
    strides, drop, highest = 0, 0.0, -math.inf
    with solving(problem, **solver) as run:
        velocity = run.model.velocity
        dislocations = velocity.dislocations
        dislocations.mobility[:2] = 0
        held, speeds = dislocations.x[:2].copy(), np.empty(12)
        for length, stress, _ in follow(run, problem.load.history, HOUR):
            if length > 1e6:
                strides, highest = strides + 1, max(highest, stress)
                drop = max(drop, highest - stress)
                velocity.evaluate(run.clock.elapsed, dislocations.x, speeds)
                assert abs(speeds).max() < 1e-6
                assert np.linalg.eigvalsh(differenced(velocity)).max() < 1e-5
        np.testing.assert_array_equal(dislocations.x[:2], held)
    assert strides > 20
    assert drop > 0.005


def test_a_resume_is_exact_while_many_dislocations_fall_back_on_the_factorisation(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_FOR_DENSE", 4)
    # Else so few would never go back to iterating.
    monkeypatch.setattr(fallback, "_WORK_OF_PRODUCT", 0)
    problem = stick_slip(4 * HOUR, 4)
    with solving(problem) as run:
        flags = [
            np.sign(run.model.memory()["factorised_from"])
            for _ in follow(run, problem.load.history, HOUR / 2)
        ]
    assert {-1, 1} <= set(np.diff(flags))
    assert restarts_agree(problem, HOUR / 2, 11)[0]


def test_the_example_rises_slowly_and_drops_at_once():
    run = pdisl.load(shipped("avalanches"), {"system.pairs": 8, "time.end": "0.5 s"})
    series = pdisl.simulate(run).ddd
    bursts, units = series.bursts, run.si_units
    assert bursts["t"].size > 1
    assert (bursts["duration"] * units["time"]).max() < 1e-6
    # The grip stands still meanwhile, so a burst's plastic strain comes out of the elastic one.
    drops = bursts["stress_drop"] * units["stress"]
    np.testing.assert_allclose(drops, 48e9 * bursts["strain"], atol=48e9 * 1e-3 * 1e-6)
    elastic = series.stress[-1] * units["stress"] / 48e9
    assert elastic + series.history["strain"][-1] == pytest.approx(1e-3 * 0.5)


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_ranks(ranks):
    script = helpers.ROOT / "tests" / "on_ranks" / "direct_sum_ranks.py"
    found = json.loads(helpers.python(script, ranks=ranks).stdout)
    assert max(found["sums"]) < 1e-12
    assert max(found["runs"]) < 1e-6
