"""The subcell closure on stacks of layers, against DDD and exact sums."""

import contextlib

import helpers
import numpy as np
import pytest
from small_runs import assert_same, write

import pdisl
from pdisl.analysis.waves import alignment, layer_waves
from pdisl.continuum.grid import Grid
from pdisl.continuum.offset import equations
from pdisl.continuum.offset.hops import MOST_LAYERS
from pdisl.continuum.offset.neighbours import NodeCoupling, add_neighbours
from pdisl.continuum.offset.nodes import Nodes
from pdisl.parallel.petsc import MPI
from pdisl.physics.closures.coherence import coherent_share, coherent_share_of_others
from pdisl.physics.scales import Scales

pytestmark = pytest.mark.filterwarnings("ignore:the subcell closure is unreliable")


def stack(geometry, load=0.24, pairs=100, end=5, stepping="auto", **initial):
    return pdisl.describe(
        system={"length": 500 * pairs, "spacing": 100, "pairs": pairs, **geometry},
        initial={"kind": "sine", **initial},
        load=load if isinstance(load, dict) else {"stress": load},
        time={"end": end, "snapshots": 4},
        continuum={"cells": 128, "closure": "subcell", "stepping": stepping},
    )


def solve(run):
    """The results, and each layer's wave over its first size, as time × layer."""
    results = pdisl.simulate(run, "continuum")
    return results, layer_waves(results, "continuum", [1])[..., 0] / run.initial.amplitude


# DDD's ratio in each layer and its slip a layer at t = 5, from an independent implementation.
@pytest.mark.parametrize(
    ("geometry", "stress", "ratios", "slip"),
    [
        ({"height": 15_000}, 0.24, [1.464], 1.078),
        ({"height": 5_000}, 0.24, [1.901], 1.151),
        ({"height": 15_000}, 0.3, [0.116], 2.356),
        ({"height": 5_000}, 0.3, [0.004], 2.366),
        ({"layers": 3, "layer_spacing": 2_500}, 0.24, [1.103, 1.038, 1.103], 1.028),
    ],
)
def test_a_stack_follows_ddd(geometry, stress, ratios, slip):
    results, waves = solve(stack(geometry, stress))
    np.testing.assert_allclose(abs(waves[-1]), ratios, atol=0.015)
    assert results.continuum.slip[-1] / len(ratios) == pytest.approx(slip, rel=3e-3)
    if len(ratios) > 1:
        # The waves also drift apart, since the field of a dipole is odd in y.
        assert results.continuum.amplitude_ratio[-1] == pytest.approx(1.066, abs=3e-3)


@pytest.mark.parametrize(("stepping", "tolerance"), [("auto", 0.02), ("imex", 0.25)])
def test_shifted_waves_line_up_as_in_ddd(stepping, tolerance):
    geometry = {"layers": 3, "layer_spacing": 3_000, "height": 9_000}
    run = stack(geometry, 0.242, 60, 16, stepping, amplitude=0.08, shift=[0, 0.27, 0.55])
    waves = solve(run)[1]
    np.testing.assert_allclose(alignment(waves)[[0, 1, 4]], [0.23, 0.82, 0.99], atol=0.03)
    assert abs(waves[-1]).mean() == pytest.approx(np.mean([3.6, 3.9, 3.2]), rel=tolerance)


@pytest.mark.parametrize("stepping", ["auto", "imex"])
def test_equal_layers_in_a_periodic_box_are_one_layer_and_its_images(stepping):
    # The machine feels the slip of all layers.
    one, three = (
        solve(
            stack(
                {"layers": count, "height": 2_500 * count},
                {"kind": "slip_rate", "rate": 0.4 * count, "stiffness": 6 / count},
                *(40, 0.5, stepping),
            )
        )[0].continuum
        for count in (1, 3)
    )
    assert one.slip[-1] > 0.1
    np.testing.assert_allclose(three.slip, 3 * one.slip, rtol=3e-3)
    np.testing.assert_allclose(three.amplitude_ratio, one.amplitude_ratio, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_nodes_feel_every_other_plane_at_its_own_height(seed):
    generator = np.random.default_rng(seed)
    layers, nodes, pitch = 1 + seed % 4, 15, generator.uniform(300, 3000)
    height = layers * pitch + generator.uniform(0, 500) if layers == 1 or seed % 2 else None
    scales = Scales(1e4, 100, 20, 20, layers, pitch, height)
    state = generator.normal(size=(2, layers, nodes))
    found = np.zeros_like(state)
    add_neighbours(NodeCoupling(scales, nodes).neighbours(), state.ravel(), found)

    k = 2 * np.pi * np.arange(nodes // 2 + 1)
    offset, total = np.fft.rfft(state)
    net = -1j * k * offset / 20
    charges = np.stack([net + total, net - total], axis=1).reshape(2 * layers, -1) / 2
    y = (pitch * np.arange(layers)[:, None] + [0, 100]).ravel() / 1e4
    other = np.arange(2 * layers)[:, None] // 2 != np.arange(2 * layers) // 2
    stress = 0
    for image in range(-200, 201) if height else [0]:
        a = abs(y[:, None] - y + image * (height or 0) / 1e4)[..., None] * k
        symbol = -0.5j * np.sign(k) * (1 - a) * np.exp(-a) * (other | bool(image))[..., None]
        stress = stress + (symbol * charges).sum(axis=1)
    mean, drift = (stress[::2] + stress[1::2]) / 2, (stress[::2] - stress[1::2]) / 2
    expected = np.fft.irfft([mean, -2 * 20 * drift / (1j * np.maximum(k, 1))], nodes)
    np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("spread", [0.01, 1.0, 2.5, 9.0])
def test_the_coherent_shares_are_projections_of_the_stick_slip(spread):
    x, modes = np.arange(256) / 256, abs(np.fft.fftfreq(256, 1 / 256))
    wave = np.cos(2 * np.pi * x)
    phase = np.exp(1j * spread * wave)
    for share, stiffness in ((coherent_share, modes), (coherent_share_of_others, modes == 1)):
        stress = (np.fft.ifft(stiffness * np.fft.fft(phase)) / phase).imag
        assert share(spread) == pytest.approx(2 * np.mean(stress * wave) / spread, abs=1e-12)


@pytest.mark.parametrize(
    ("offsets", "sound"),
    [([0.7, 0.8, 0.85], True), ([0.7, 0.8, 0.912], True), ([0.7, 0.912, 0.912], False)],
)
def test_a_machine_joins_the_layers_and_holds_at_most_one_beyond_the_top(offsets, sound):
    run = stack({"layers": 3, "layer_spacing": 2_000})
    with contextlib.closing(Grid(MPI.COMM_SELF, 128, 3)) as grid:
        row = Nodes(grid, run.problem()).row(1)
    state, relief, step = np.array([*offsets, 2, 2, 2]), 3.0, 100.0

    def rates(moved, more=0.0):
        found = np.empty(6)
        equations.rates(row, moved, 0.2 + more - relief * (moved - state)[:3].mean(), found)
        return found

    now, blocks = rates(state), np.empty((3, 2, 2))
    spring = (rates(state, 1.0) - now) * step * relief
    assert equations._fill_matrix(row, state, 0.2, relief, now, step, blocks, spring) == sound
    jacobian = np.array([(rates(state + d) - rates(state - d)) / 2e-6 for d in 1e-6 * np.eye(6)]).T
    assert (np.linalg.eigvals(jacobian).real.max() < 0) == sound
    if sound:
        vector = np.arange(1.0, 7)
        expected = np.linalg.solve(np.eye(6) - step * jacobian, vector)
        equations._solve(blocks, spring, vector)
        np.testing.assert_allclose(vector, expected, rtol=1e-3)


def test_a_tall_stack_is_left_to_the_grid():
    for layers, hops in ((MOST_LAYERS, True), (MOST_LAYERS + 1, False)):
        run = stack({"layers": layers, "layer_spacing": 2_000}, 0.1, 20, 1e-3)
        assert (solve(run)[0].summary["models"]["continuum"]["hop_steps"] > 0) == hops


SMALL = stack({"layers": 2, "layer_spacing": 2_000}, pairs=30, end=1, phase=[0, 1])


def test_a_resume_changes_no_bit(tmp_path):
    for _ in range(2):
        pdisl.simulate(SMALL, "continuum", out=tmp_path, resume=True, callback=lambda s: s.time > 0)
    resumed = pdisl.simulate(SMALL, "continuum", out=tmp_path, resume=True)
    assert_same(resumed, solve(SMALL)[0])


def test_ranks_agree_with_whole_layers_and_with_parts_of_one(tmp_path):
    options = ["--model", "continuum", "--no-plot", "--all-ranks", "--out", tmp_path / "out"]
    helpers.pdisl("run", write(SMALL, tmp_path), *options, ranks=3)
    shared = pdisl.open_results(tmp_path / "out")
    summary = shared.summary["models"]["continuum"]
    assert (summary["ranks"], summary["hop_steps"]) == (3, summary["steps"])
    assert_same(shared, solve(SMALL)[0], 1e-8)


def test_a_few_excess_dislocations_in_a_flat_box_follow_ddd():
    # Here the grid's ratio is off by 0.13.
    run = stack({"height": 700}, 0.18, 40, 2).changed(
        {"system.length": 1e4, "system.positives": 37, "system.negatives": 43, "time.snapshots": 10}
    )
    results = pdisl.simulate(run)
    continuum, ddd = results.continuum, results.ddd
    np.testing.assert_allclose(continuum.amplitude_ratio, ddd.amplitude_ratio, atol=0.03)
    assert continuum.slip[-1] == pytest.approx(ddd.slip[-1], rel=0.02)
    np.testing.assert_allclose(continuum.field("rho_plus").mean(axis=1), 37 / 40, rtol=1e-13)
    print(
        pdisl.simulate(
            run.changed({"continuum.stepping": "imex"}), "continuum"
        ).continuum.amplitude_ratio
        - ddd.amplitude_ratio
    )
