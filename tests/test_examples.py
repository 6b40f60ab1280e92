"""The examples of the gallery show what they say that they show."""

from collections import Counter

import numpy as np
import pytest

import pdisl
from pdisl.analysis.creep import creep_law
from pdisl.analysis.cycles import cycle_table
from pdisl.analysis.densities import cell_densities
from pdisl.analysis.waves import alignment, layer_waves, lining_up_time
from pdisl.runfile import shipped
from pdisl.studies.size_effect import yield_stress

# (u/4) max G(z, u/2) / S for the uniform row of the two-plane examples, u = 0.4 and S = 0.2.
_Z, _W = np.linspace(0, 1, 200_001), 0.2
_C = np.cosh(2 * np.pi * _W) - np.cos(2 * np.pi * _Z)
_G = np.sin(2 * np.pi * _Z) * (_C - 2 * np.pi * _W * np.sinh(2 * np.pi * _W)) / _C**2
FLOW_STRESS = 0.1 * _G.max() / 0.2


def test_a_slow_ramp_finds_the_flow_stress_in_both_models():
    results = pdisl.simulate(pdisl.load(shipped("ramp")))
    for series in results.models.values():
        # DDD's dipoles settle into their wells at the start, and then only stretch.
        onset = series.stress[np.argmax(series.slip > series.slip[10] + 0.01)]
        assert FLOW_STRESS < onset < 1.01 * FLOW_STRESS
        assert series.slip[-1] == pytest.approx(1, abs=1e-3)
    # Above the flow stress the published closure slips at the rate 2(τ − τ_f).
    series = results.continuum
    excess = np.sqrt(series.slip[-1] * results.run.load.rate)
    assert series.stress[-1] - excess == pytest.approx(FLOW_STRESS, rel=1e-4)


def test_fatigue_opens_a_loop_and_wears_the_pattern_down():
    run = pdisl.load(shipped("fatigue"), {"time.end": "40 ns", "time.snapshots": 80})
    assert FLOW_STRESS * run.si_units["stress"] == pytest.approx(34.1e6, rel=2e-3)
    results = pdisl.simulate(run)
    tables = {name: cycle_table(s, run.load.period) for name, s in results.models.items()}
    for table in tables.values():
        assert 1 > table["amplitude_ratio"][0] > table["amplitude_ratio"][1]
        # Nearly all slip happens between the flow stress and the peak of the load.
        mean_stress = table["work"][1] / (2 * table["slip_range"][1])
        assert 0.8 * FLOW_STRESS < mean_stress < run.load.amplitude
    assert tables["continuum"]["work"][1] == pytest.approx(tables["ddd"]["work"][1], rel=0.2)


def contrast(results, model, index):
    total = sum(cell_densities(results.models[model], index, 100, 128))
    return total.std() / total.mean()


@pytest.mark.parametrize(("model", "end", "growth"), [("ddd", 4, 2.0), ("continuum", 20, 1.2)])
def test_noise_grows_into_a_pattern_only_above_the_flow_stress(model, end, growth):
    run = pdisl.load(shipped("noise"), {"time.end": end, "time.snapshots": 2})
    flowing = pdisl.simulate(run, model)
    assert contrast(flowing, model, 0) == pytest.approx(0.02, rel=0.03)
    assert contrast(flowing, model, -1) > 0.02 * growth
    locked = pdisl.simulate(run.changed({"load.stress": 0.2}), model)
    assert contrast(locked, model, -1) < 0.6 * contrast(locked, model, 0)


def test_the_pile_up_is_the_exact_one_in_both_models():
    results = pdisl.simulate(pdisl.load(shipped("pile_up")))
    for series in results.models.values():
        assert series.snapshot(-1)["wall_force"] == pytest.approx([120 * 0.7], rel=1e-3)
    face = 0.25 - 1 / 5e4
    assert face - results.ddd.snapshot(-1)["x_plus"].mean() == pytest.approx(0.18042, abs=1e-5)
    density, x = results.continuum.snapshot(-1)["rho_plus"], results.continuum.x
    assert density.min() >= 0
    # The error is of first order in the cell width, 1e-3.
    assert 0.25 - density @ x / density.sum() == pytest.approx(0.18170, abs=5e-4)


def test_the_ladder_grows_the_same_walls_in_both_models():
    results = pdisl.simulate(pdisl.load(shipped("ladder"), {"time.end": 3, "time.snapshots": 30}))
    waves = [layer_waves(results, model, [3]) for model in ("ddd", "continuum")]
    times = []
    for wave in waves:
        lined_up = alignment(wave)[:, 0]
        assert lined_up[0] < 0.3 and lined_up[-1] > 0.99
        assert abs(wave[-1]).min() > 5 * abs(wave[0]).mean()
        times.append(lining_up_time(results.ddd.t, lined_up, 0.9))
    assert times[1] == pytest.approx(times[0], rel=0.2)
    np.testing.assert_allclose(waves[1][-1], waves[0][-1], rtol=0.15)


def test_the_grain_hardens_and_flows_back_before_it_is_unloaded():
    run = pdisl.load(shipped("grain"), {"load.amplitude": "0.25 %", "time.cycles": 0.45})
    history = pdisl.simulate(run).ddd.history
    stress, strain = history["stress"], history["strain"]
    weakest = run.problem().microstructure.sources.strength.min()
    assert stress[np.argmax(strain > 0) - 1] >= weakest * (1 - 1e-4)
    assert stress.max() > 1.2 * weakest
    unloaded = strain.argmax() + np.argmax(stress[strain.argmax() :] <= 0)
    assert stress[unloaded] <= 0 and strain[unloaded] < 0.7 * strain.max()


def test_a_smaller_grain_is_stronger():
    def strength(length):
        changes = {"system.length": length, "time.stop_at_slip": "0.21 %"}
        run = pdisl.load(shipped("grain"), changes)
        return yield_stress(pdisl.simulate(run).ddd, 0.002) * run.si_units["stress"]

    assert strength("1 um") > 1.15 * strength("8 um")


def test_creep_slows_down_and_each_plane_keeps_its_net_sign():
    quarter = {"system.length": 16000, "system.height": 16000, "system.pairs": 128}
    changes = {"system.planes": 128, "load.stress": "0.5 tau0", "time.end": "100 t0"}
    results = pdisl.simulate(pdisl.load(shipped("creep"), quarter | changes))
    # Neither steady flow, which has the exponent 0, nor a jam.
    assert 0.3 < creep_law(results).exponent < 1.5
    first, last = (results.ddd.snapshot(i) for i in (0, -1))
    assert last["x_plus"].size < 0.95 * first["x_plus"].size
    net = [Counter(state["y_plus"]) for state in (first, last)]
    for counts, state in zip(net, (first, last), strict=True):
        counts.subtract(state["y_minus"])
    assert net[0] == net[1]
