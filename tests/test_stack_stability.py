"""Growth rates of stacks over both wavenumbers: exact, and measured in both models."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_runs import write
from test_stability import RUN, wave_speed_squared

import pdisl
from pdisl.analysis.stability import measured_rate, smooth_rates
from pdisl.analysis.stability.across import cross_modes, shortest_stack, walls_of
from pdisl.cli import main
from pdisl.physics.scales import Scales


def stack(pairs=40, excess=0, layers=3, stress=0.24, end=2, **continuum):
    counts = {"positives": pairs + excess, "negatives": pairs - excess}
    geometry = {"layers": layers, "height": 2_000 * layers}
    return pdisl.describe(
        system={"length": 500 * pairs, "spacing": 100, **counts, **geometry},
        initial={"kind": "sine"},
        load={"stress": stress},
        time={"end": end},
        continuum={"cells": 64, **continuum},
    )


@settings(max_examples=20)
@given(st.floats(0.1, 2), st.integers(1, 5))
def test_a_height_screens_the_mean_field(height, mode):
    # The planes are so near each other that they act as one.
    run = RUN.changed({"system.length": 5e8, "system.pairs": 10**6, "system.height": 5e8 * height})
    k, diffusivity = 2 * np.pi * mode, 0.4 / 2e6
    a = k * height / 2
    field = k * (1 / np.tanh(a) - a / np.sinh(a) ** 2)
    constant = diffusivity * k**2 * field + wave_speed_squared(0.24, 0.2) * k**2
    expected = np.roots([1, diffusivity * k**2 + field, constant]).real.max()
    assert smooth_rates(run, [mode])[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cross_mode", [-1, 0, 1])
def test_away_from_the_corner_the_estimate_is_exact(cross_mode):
    run = stack(excess=12, stress=0.3, end=6)
    rate = measured_rate(run, amplitude=1e-4, cross_mode=cross_mode)
    assert rate == pytest.approx(smooth_rates(run, [1], cross_mode=cross_mode)[0], rel=0.03)


@pytest.mark.parametrize("cross_mode", [-1, 0, 1])
def test_the_estimate_gives_the_rates_of_both_models(cross_mode):
    run = stack(closure="subcell")
    smooth = smooth_rates(run, [1], cross_mode=cross_mode)[0]
    on_grid = measured_rate(
        run.changed({"continuum.stepping": "imex"}), "continuum", 1, 1e-4, cross_mode
    )
    hops, ddd = (measured_rate(run, model, 1, 3e-3, cross_mode) for model in ("continuum", "ddd"))
    assert on_grid == pytest.approx(smooth, abs=0.05)
    assert hops == pytest.approx(ddd, abs=0.005)
    # The estimate leaves out terms of relative size ks, which matter in so short a box.
    assert smooth == pytest.approx(ddd, abs=0.08)


def test_a_locked_stack_diffuses_and_drifts():
    run = stack(stress=0.1)
    lone = -0.4 * (2 * np.pi) ** 2 / 80
    rate = smooth_rates(run, [1])[0]
    assert rate != pytest.approx(lone, rel=0.01)
    assert measured_rate(run, amplitude=1e-4) == pytest.approx(rate, rel=2e-3)


def test_a_tall_stack_is_tried_at_few_waves_and_measured_on_few_layers():
    tall = Scales(5e4, 100, 100, 100, 1024, 2_000)
    assert cross_modes(tall) == list(range(-448, 513, 64))
    assert shortest_stack(tall, 0) == (Scales(5e4, 100, 100, 100, 1, None, 2_000), 0)
    assert shortest_stack(tall, -384) == (Scales(5e4, 100, 100, 100, 8, 2_000, 16_000), -3)


def test_a_wall_follows_the_crests_of_its_wave():
    scales = Scales(1e4, 100, 20, 20, 4, 1_250)
    walls = walls_of(scales, 2, -1, 1.0)
    # 2x − l/4 stays the same if x moves by 1/8 from one layer to the next, which is 1/8 higher.
    assert (walls.spacing, walls.tilt) == pytest.approx((0.5, 45))


def test_the_command_predicts_the_walls(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_file = str(write(stack(pairs=100, end=0.2, cells=16), tmp_path))
    words = ["stability", run_file, "--modes", "1", "2"]
    assert main([*words, "--json", "--picture", "rates.png", "--csv", "rates.csv"]) == 0
    found = json.loads(capsys.readouterr().out)
    waves, walls = found["by_wave"], found["walls"]
    assert (walls["cross_mode"], walls["tilt"], walls["spacing"]) == (0, 0, 1 / walls["mode"])
    assert walls["rate"] == max(waves["smooth"]) > 0
    assert waves["cross_mode"] == [-1, -1, 0, 0, 1, 1]
    assert sum(rate is not None for rate in waves["small_wave"]) == 4
    assert len((tmp_path / "rates.csv").read_text().splitlines()) == 7
    assert (tmp_path / "rates.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("change", "cross_mode", "complaint"),
    [
        ({}, 2, "cross_mode = 2"),
        ({"walls.x": [0.0]}, 0, r"Remove \[walls\]"),
        ({"annihilation.distance": 6}, 0, "no theory for annihilation"),
    ],
)
def test_bad_input_is_named(change, cross_mode, complaint):
    for rate in (measured_rate, lambda run, **more: smooth_rates(run, [1], **more)):
        with pytest.raises(pdisl.InputError, match=complaint):
            rate(stack().changed(change), cross_mode=cross_mode)
