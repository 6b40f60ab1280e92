"""The continuum on stacks of layers."""

import dataclasses
import json
import math

import numpy as np
import pytest
from helpers import ROOT, python
from hypothesis import given, settings
from hypothesis import strategies as st
from on_ranks.continuum_cases import PUBLISHED, SquareRootClosure, built, problem, sine, solve
from on_ranks.stack_cases import stacked, walled

from pdisl.physics.closures.subcell import SubcellClosure
from pdisl.physics.loads import Cyclic, Machine
from pdisl.physics.mean_field import plane_stresses
from pdisl.physics.pair_stress import pair_stresses
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Stacked
from pdisl.stepping.stepper import Stepper
from pdisl.support.errors import InputError

LENGTH = 5e4


def reach(distance, mode=1):
    """The stress of a wave at a distance in b, over that in its own plane."""
    a = 2 * np.pi * mode * abs(distance) / LENGTH
    return (1 - a) * np.exp(-a)


@settings(max_examples=12)
@given(
    layers=st.integers(1, 5),
    layer_spacing=st.floats(1500, 9000),
    seam=st.none() | st.floats(1500, 9000),
    seed=st.integers(0, 99),
)
def test_planes_feel_the_stress_of_all_dislocations_in_other_layers(
    layers, layer_spacing, seam, seed
):
    height = seam and (layers - 1) * layer_spacing + 400 + seam
    scales, cells = Scales(LENGTH, 400, 100, 100, layers, layer_spacing, height), 256
    x = np.arange(cells) / cells
    amplitudes, phases = np.random.default_rng(seed).random((2, 2, layers, 1))
    waves = amplitudes * np.sin(2 * np.pi * x + 7 * phases)
    # A layer feels its own waves as ½H does.
    own = -0.5 * (amplitudes * np.cos(2 * np.pi * x + 7 * phases))
    expected = np.array([own[0] - own[1]] * 2)
    heights = np.array([[scales.plane_height(s, n) for n in range(layers)] for s in (1, -1)])
    most = math.ceil(5 * LENGTH / height) if height else 0
    for target, source in np.ndindex(heights.size, heights.size):
        for image in range(-most, most + 1):
            if image or target % layers != source % layers:
                gap = abs(
                    heights.flat[target] - heights.flat[source] + image * (height or 0) / LENGTH
                )
                stress = np.fft.rfft(pair_stresses(x, gap)) / (2 * cells)
                charge = waves[divmod(source, layers)] * (1 if source < layers else -1)
                expected[divmod(target, layers)] += np.fft.irfft(stress * np.fft.rfft(charge))
    averages = 1 + waves * np.sinc(1 / cells)
    assert np.array(plane_stresses(*averages, scales)) == pytest.approx(expected, abs=1e-10)


def decay_rates(layers, layer_spacing, height, amplitudes, phases):
    """Of each layer's tiny wave of positives alone, over that of a lone layer."""
    starts = Stacked(tuple(sine(1e-6 * a, 1, p) for a, p in zip(amplitudes, phases, strict=True)))
    case = stacked(problem(0.0, counts=(100, 0)), layers, layer_spacing, height, (starts, starts))
    result = solve(case, 0.05, 32, ts_rtol=1e-7, ts_atol=1e-15)
    before, after = (
        np.fft.rfft(row.reshape(layers, -1))[:, 1] for row in (result.first[0], result.plus)
    )
    return -np.log(after / before) / (0.05 * 2 * np.pi)


@pytest.mark.parametrize("height", [600, 5000, 15_000, 1e5])
def test_the_height_multiplies_a_layers_decay_rate_by_the_known_symbol(height):
    a = np.pi * height / LENGTH
    expected = 1 / math.tanh(a) - a / math.sinh(a) ** 2
    assert decay_rates(1, None, height, [1], [0]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cross_mode", [1, 3])
def test_an_oblique_wave_decays_at_the_exact_rate(cross_mode):
    turn, others = 2 * np.pi * cross_mode / 6, np.arange(-400, 401)
    expected = np.sum(reach(2000 * others) * np.cos(turn * others))
    rates = decay_rates(6, 2000, 12_000, [1] * 6, turn * np.arange(6))
    assert rates == pytest.approx(expected, rel=1e-4)


def test_each_normal_mode_of_an_open_stack_decays_at_the_exact_rate():
    heights = 3000 * np.arange(3)
    rates, modes = np.linalg.eigh(reach(heights[:, None] - heights))
    for rate, mode in zip(rates, modes.T, strict=True):
        with np.errstate(all="ignore"):
            found = decay_rates(3, 3000, None, mode, [0] * 3)
        assert found[abs(mode) > 0.1] == pytest.approx(rate, rel=1e-4)


def test_each_plane_moves_under_the_stress_at_its_own_height():
    """Without a flow stress the two signs are free, and small waves obey a linear system."""

    class Free(type(PUBLISHED)):
        def flow_stress(self, density, gnd_fraction):
            return 0.0

    phases = np.array([[0.0, 1.0], [2.5, 4.0]])
    starts = [Stacked(tuple(sine(1e-6, 1, phase) for phase in row)) for row in phases]
    case = stacked(problem(0.0), 2, 1500, None, starts)
    case = dataclasses.replace(case, scales=dataclasses.replace(case.scales, spacing=600))
    result = solve(case, 0.1, 32, Free(c0=0.0), ts_rtol=1e-7, ts_atol=1e-15)
    heights, signs, layer = np.array([[0, 1500, 600, 2100], [1, 1, -1, -1], [0, 1, 0, 1]])
    coupling = np.where(layer[:, None] == layer, 1.0, reach(heights[:, None] - heights))
    rates, modes = np.linalg.eigh(np.pi * np.outer(signs, signs) * coupling)
    before, after = (np.fft.rfft(rows.reshape(4, -1))[:, 1] for rows in (result.first, result.both))
    expected = modes @ (np.exp(-0.1 * rates) * (modes.T @ before))
    assert abs(after - expected).max() < 1e-4 * abs(before).max()


@pytest.mark.parametrize(
    "closure",
    [PUBLISHED, SubcellClosure(), SquareRootClosure()],
    ids=["published", "subcell", "own"],
)
def test_a_periodic_stack_in_phase_is_one_layer_in_a_lower_box(closure):
    case, starts = problem(0.35, counts=(105, 95)), (sine(), sine(0.1, 2))
    steps = {"ts_adapt_type": "none"}
    one = solve(stacked(case, 1, None, 4000, starts), 0.04, 24, closure, **steps)
    three = solve(stacked(case, 3, 4000, 12_000, starts), 0.04, 24, closure, **steps)
    assert three.both == pytest.approx(np.tile(one.both, 3), abs=1e-10)
    assert (three.slip, three.ratio) == pytest.approx((3 * one.slip, one.ratio), rel=1e-9)
    assert (
        abs(one.both - solve(stacked(case, 1, starts=starts), 0.04, 24, closure).both).max() > 1e-4
    )


def test_layers_out_of_each_others_reach_are_lone_layers():
    case = problem(0.3, counts=(110, 90))
    lone, apart = (
        solve(case, 0.5, 24),
        solve(stacked(case, 2, 1e6, None, (sine(), sine())), 0.5, 24),
    )
    assert apart.both == pytest.approx(np.tile(lone.both, 2), abs=1e-10)


@settings(max_examples=5)
@given(
    layers=st.integers(2, 9),
    cells=st.integers(8, 40),
    layer_spacing=st.floats(150, 5000),
    seam=st.none() | st.floats(50, 5000),
    load=st.floats(-0.6, 0.6),
)
def test_each_layer_keeps_its_counts_and_its_slip_accounts_for_its_net_density(
    layers, cells, layer_spacing, seam, load
):
    height = seam and (layers - 1) * layer_spacing + 100 + seam
    case = stacked(problem(load, counts=(120, 80)), layers, layer_spacing, height)
    result = solve(case, 0.1, cells)
    gained = (result.both - result.first).reshape(2, layers, cells)
    slip = result.local_slip.reshape(layers, cells)
    assert gained.mean(axis=-1) == pytest.approx(0, abs=1e-13)
    assert gained[0] - gained[1] == pytest.approx((np.roll(slip, 1, 1) - slip) * cells, abs=1e-11)
    assert result.slip == pytest.approx(slip.mean(axis=1).sum(), abs=1e-14)


@pytest.mark.parametrize("closure", [PUBLISHED, SubcellClosure()], ids=["published", "subcell"])
def test_slow_steps_agree_with_imex_on_a_stack(closure):
    machine = Machine(0.0, Cyclic(0.0, 0.6, 3.0, False), 1.0)
    case = stacked(problem(machine, counts=(110, 90)), 3, 2500, 8000)
    expected = solve(case, 0.7, 16, closure, stepping="imex", ts_rtol=1e-6)
    result = solve(case, 0.7, 16, closure, stepping="implicit")
    assert result.slip == pytest.approx(expected.slip, rel=1e-3)
    assert abs(result.both - expected.both).max() < 3e-3 * np.ptp(expected.first)
    assert result.clock.nonlinear_iterations < 8 * result.clock.steps


def test_layers_share_the_slip_of_a_laboratory_cycle_in_few_steps():
    machine = Machine(0.0, Cyclic(0.0, 0.6, 3e11, False), 1.0)
    result = solve(stacked(problem(machine), 3), 3e11, 16)
    reach = 0.6 - PUBLISHED.flow_stress(np.array([0.4]), np.zeros(1))[0] / 0.2
    assert [result.slips.min(), result.slips.max()] == pytest.approx([-reach, reach], rel=1e-4)
    assert result.local_slip.reshape(3, -1).mean(axis=1) == pytest.approx(result.slip / 3, rel=1e-2)
    assert result.clock.steps < 300


@pytest.mark.parametrize("stepping", ["imex", "implicit"])
def test_a_stack_between_walls_resumes_exactly_from_any_step(stepping):
    case, saved = walled(stacked(problem(1.5), 2, 900, 3000), (-0.3, 0.3), 0.05), []
    options = {"closure": SubcellClosure(), "stepping": stepping, "ts_rtol": 1e-2}
    with built(case, 24, **options) as model:
        stepper = Stepper(model)
        while stepper.clock.time < 0.6:
            fields = {name: values.copy() for name, values in model.fields().items()}
            saved.append((dataclasses.replace(stepper.clock), fields, model.memory()))
            model.readings(stepper.clock.elapsed)
            stepper.step_towards(0.6)
    for (*start,), (_, expected, _) in list(zip(saved, saved[2:], strict=False))[::-4]:
        with built(case, 24, **options) as model:
            model.restore(*start[1:])
            stepper = Stepper(model, start[0])
            for _ in range(2):
                stepper.step_towards(0.6)
            assert all(np.array_equal(model.fields()[name], expected[name]) for name in expected)


def test_two_and_three_ranks_agree_with_one():
    code = "import runpy; runpy.run_module('on_ranks.stack_cases', run_name='__main__')"
    setting = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r}); "
    report = json.loads(python("-c", setting + code, ranks=3).stdout)
    assert len(report) == 14
    assert {name: gap for name, gap in report.items() if not gap < 1e-8} == {}


def test_layers_that_interleave_are_refused():
    with pytest.raises(InputError, match=r"system\.height = 2550.*more than 2600"):
        plane_stresses(*np.ones((2, 2, 8)), Scales(LENGTH, 100, 9, 9, 2, 2500, 2550))
