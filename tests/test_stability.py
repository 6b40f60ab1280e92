"""Growth rates against the dispersion relation and exact rates, and the phase diagram."""

import json

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdisl
from pdisl.analysis.columns import select
from pdisl.analysis.stability import measured_rate, phase_diagram, smooth_rates, stability
from pdisl.cli import main

RUN = pdisl.load(helpers.RUNS / "instability.toml")


def printed_flow_stress(total, spacing):
    u = total * spacing
    fit = (1 / (8 * np.pi) + 0.1447 * u**2) * (1 - 0.0892 * np.sinh(1.2252 * u))
    return fit / np.cosh(1.2252 * u) ** 2 / spacing


def wave_speed_squared(load, spacing):
    slope = printed_flow_stress(2 + 1e-20j, spacing).imag / 1e-20
    return load * (load - printed_flow_stress(2, spacing) - 2 * slope)


@given(st.floats(25, 300), st.floats(1.01, 3), st.integers(1, 20), st.sampled_from([1, -1]))
def test_the_smooth_estimate_solves_the_dispersion_relation(spacing, overload, mode, sign):
    load = overload * printed_flow_stress(2, spacing / 500)
    k, diffusivity = 2 * np.pi * mode, 0.4 / 200
    constant = diffusivity * k**3 + wave_speed_squared(load, spacing / 500) * k**2
    expected = np.roots([1, diffusivity * k**2 + k, constant]).real.max()
    run = RUN.changed({"system.spacing": spacing, "load.stress": sign * load})
    assert smooth_rates(run, [mode])[0] == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_locked_dipoles_only_diffuse():
    run = RUN.changed({"load.stress": 0.2})
    exact = -0.4 * (2 * np.pi * 3) ** 2 / 200
    assert smooth_rates(run, [3])[0] == pytest.approx(exact)
    assert measured_rate(run, mode=3) == pytest.approx(exact, rel=5e-3)


def test_a_high_mode_of_a_large_system_is_measured_on_a_piece_of_it():
    settings = {"system.positives": 1_300_003, "system.negatives": 699_997, "system.length": 5e8}
    run = RUN.changed(settings | {"load.stress": 0.3})
    rate = measured_rate(run, mode=7001, amplitude=1e-4)
    assert rate == pytest.approx(smooth_rates(run, [7001])[0], rel=0.01)


def test_one_sign_decays_at_the_rate_of_the_mean_field():
    run = RUN.changed({"system.positives": 0, "system.negatives": 50, "time.end": 0.5})
    assert smooth_rates(run, [1, 2]) == pytest.approx([-2 * np.pi, -4 * np.pi], rel=1e-5)
    assert measured_rate(run, amplitude=1e-4) == pytest.approx(-2 * np.pi, rel=2e-3)


@pytest.mark.parametrize("closure", ["published", "subcell"])
def test_away_from_the_corner_the_estimate_is_exact(closure):
    settings = {"system.positives": 130, "system.negatives": 70, "load.stress": 0.3}
    run = RUN.changed(settings | {"continuum.closure": closure})
    assert measured_rate(run, amplitude=1e-4) == pytest.approx(smooth_rates(run, [1])[0], rel=0.02)


def test_the_corner_turns_the_papers_case_from_growth_to_decay():
    small, smaller = (measured_rate(RUN, amplitude=size) for size in (1e-3, 1e-5))
    assert small == pytest.approx(smaller, rel=0.02)
    assert -0.006 < small < -0.002
    assert smooth_rates(RUN, [1])[0] == pytest.approx(0.005, abs=1e-3)
    # An independent solver's ratios at t = 3 and 5.
    assert measured_rate(RUN) == pytest.approx(np.log(0.9633 / 0.9735) / 2, rel=0.05)
    assert measured_rate(RUN, "ddd") == pytest.approx(np.log(1.2213 / 1.1328) / 2, rel=0.05)


def test_fastest_mode_and_unstable_band():
    run = RUN.changed(
        {"system.pairs": 1000, "system.length": 5e5, "time.end": 3, "continuum.cells": 64}
    )
    found = stability(run)
    k, diffusivity = 2 * np.pi * np.arange(1, 30), 0.4 / 2000
    damping = diffusivity * k**2 + k
    constant = diffusivity * k**3 + wave_speed_squared(0.24, 0.2) * k**2
    fastest = 1 + np.argmax(np.sqrt(damping**2 - 4 * constant) - damping)
    assert found.fastest_mode["smooth"] == fastest > 1
    assert abs(found.fastest_mode["small_wave"] - fastest) <= 1

    ((lowest, highest),) = found.unstable_loads["smooth"]
    assert lowest == pytest.approx(printed_flow_stress(2, 0.2), rel=5e-4)
    assert wave_speed_squared(highest, 0.2) == pytest.approx(-diffusivity * k[0], abs=3e-5)
    # The weakest part of a finite wave slides before the mean state does.
    ((start, end),) = found.unstable_loads["own_wave"]
    assert start < lowest < end
    rates = [measured_rate(run.changed({"load.stress": end * part})) for part in (0.99, 1.01)]
    assert rates[0] > 0 > rates[1]


def test_phase_diagram_on_two_ranks_with_the_subcell_closure(tmp_path):
    grid = {"densities": [0.3, 0.4, 1.0], "load_ratios": [0.7, 1.05, 1.5]}
    words = "stability --phase-diagram --set continuum.closure=subcell --set time.end=2"
    words += " --set continuum.cells=64 --json"
    done = helpers.pdisl(
        *words.split(),
        *["--densities", *grid["densities"], "--load-ratios", *grid["load_ratios"]],
        *["--picture", "diagram.png"],
        ranks=2,
        cwd=tmp_path,
    )
    points = {name: np.array(column) for name, column in json.loads(done.stdout).items()}
    del points["closure"]
    phases = select(points, model="continuum")["phase"].reshape(3, 3).tolist()
    assert phases == [["locked", "growing", "decaying"]] * 2 + [["locked", "decaying", "decaying"]]
    assert select(points, model="ddd", density=0.4, load_ratio=1.05)["phase"].tolist() == [
        "growing"
    ]
    assert (tmp_path / "diagram.png").stat().st_size > 10_000

    run = RUN.changed({"continuum.closure": "subcell", "time.end": 2, "continuum.cells": 64})
    alone = phase_diagram(run, **grid, ddd=False)
    assert alone["rate"] == pytest.approx(points["rate"][:9], rel=1e-6)


def test_command_reports_a_stable_state(tmp_path):
    run_file = helpers.RUNS / "dense.toml"
    words = (
        "--modes 1 2 --set time.end=1 --set continuum.cells=64 --picture rates.png --csv rates.csv"
    )
    done = helpers.pdisl("stability", run_file, *words.split(), cwd=tmp_path)
    assert done.stdout.count("none grows") == 3
    assert len((tmp_path / "rates.csv").read_text().splitlines()) == 3
    assert (tmp_path / "rates.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (f"{helpers.RUNS / 'ramp.toml'}", "constant load"),
        ("--set load.ripple_amplitude=0.1", "uniform"),
        ("--modes 0", "mode = 0"),
        ("--densities 0.2 0.4", "--phase-diagram"),
        ("--phase-diagram --densities 0.2 0.2", "two or more"),
        ("--phase-diagram --load-ratios -1 1", "load ratio = -1"),
        ("--phase-diagram --set system.positives=9 --set system.negatives=0", "both signs"),
    ],
)
def test_bad_input_is_named(words, complaint, capsys):
    assert main(["stability", *words.split()]) == 2
    assert complaint in capsys.readouterr().err
