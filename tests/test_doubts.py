"""Notes on hopeless and doubtful runs, and the estimate of the time left."""

import numpy as np
import pytest
from small_runs import COPPER, small_run

import pdisl
from pdisl.driver.doubts import doubts, slowdown, subcell_doubts
from pdisl.driver.pace import Pace, duration_text
from pdisl.physics.flow_stress import exact_strength
from pdisl.runfile import shipped, shipped_names
from pdisl.runfile.run import portable_files

BOTH = ("continuum", "ddd")
SLOW = {"load.period": "1 s", "time.end": "10 s"}
MACHINE = {"load.kind": "slip_cyclic", "load.amplitude": "2 nm", "load.stiffness": "48 MPa/nm"}
HOLD = {"load.kind": "constant", "time.end": "1 s"}


def fatigue(settings):
    return pdisl.describe(
        material=COPPER,
        system={"length": "6.4 um", "spacing": "25.6 nm", "pairs": 50},
        load={"kind": "cyclic", "amplitude": "36 MPa", "period": "20 ns"},
        time={"end": "200 ns"},
        continuum={"closure": "subcell"},
    ).changed(settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        # A sine of 36 is above 34.1 for a share of 1 − (2/π) asin(34.1/36) = 0.21 of the time.
        (SLOW, ["about 34.1 MPa for 2.1 s", "slip_cyclic"]),
        (HOLD | {"load.stress": "-40 MPa"}, ["for 1 s"]),
        ({"load.kind": "ramp", "load.rate": "50 MPa/s", "time.end": "1 s"}, ["for 320 ms"]),
        (MACHINE | SLOW | {"load.amplitude": "2 m"}, ["grip's travel"]),
        (MACHINE | {"load.period": "1 ns", "time.end": "1 s"}, ["= 1 ns", "1e+09 cycles"]),
        ({"load.period": "1 s", "time.end": 10}, ["34.4 ns", "3.44e-08 cycles"]),
        ({"system.spacing": 25.6e-9}, ["system.spacing is 2.56e-08 b", "unit"]),
        ({"system.length": 6.4, "load.amplitude": 0}, ["over the number of dislocations"]),
        ({"load.amplitude": 36}, ["5.24 GPa", "0.11 times the shear modulus"]),
        (HOLD | {"load.stress": 0, "time.stop_when_steady": 1e-3}, ["20 ms apart"]),
    ],
)
def test_a_doubt_is_raised_in_the_users_units(settings, words):
    notes = doubts(fatigue(settings), BOTH)
    assert any(all(word in note for word in words) for note in notes), notes


@pytest.mark.parametrize(
    ("settings", "doubt", "bare"),
    [
        ({"system.spacing": 0.5}, "Burgers", "system.spacing is"),
        ({"system.spacing": "0.5 b"}, "Burgers", None),
        ({"system.spacing": "25 pm", "system.length": 25000}, "Burgers", None),
        ({"load.amplitude": 36}, "modulus", "load.amplitude is"),
        ({"load.mean": 36}, "modulus", "load.mean is"),
        ({"load.amplitude": "36 GPa", "load.mean": 0}, "modulus", None),
        ({"load.kind": "ramp", "load.rate": 5}, "modulus", "load.rate is"),
        ({"load.period": "1 s", "time.end": 10}, "cycles", "time.end is"),
        ({"load.period": 1e9, "time.end": 10}, "cycles", "load.period and time.end are"),
        ({"load.period": "1 ns", "time.end": "1 s"}, "cycles", None),
        ({"load.period": 1, "time.cycles": 1e8}, "cycles", None),
    ],
)
def test_a_missing_unit_is_suspected_only_of_a_bare_number(settings, doubt, bare):
    (note,) = (note for note in doubts(fatigue(settings), BOTH) if doubt in note)
    assert ("is a unit missing" in note) == bool(bare)
    assert not bare or f"Without a unit, {bare} in" in note


@pytest.mark.parametrize(("name", "suspected"), [("stress", True), ("stress [GPa]", False)])
def test_and_of_a_table_only_if_it_has_none(tmp_path, name, suspected):
    (tmp_path / "load.csv").write_text(f"time,{name}\n0,0\n1,36\n")
    run = fatigue({"load.kind": "table", "load.file": tmp_path / "load.csv"})
    (note,) = (note for note in doubts(run, BOTH) if "modulus" in note)
    assert ("is a unit missing, as in load.stress_unit" in note) == suspected


def test_nor_of_the_resolved_run_file_of_a_user_who_gave_it(tmp_path):
    stored = portable_files(fatigue({"load.amplitude": "36 GPa"}))["run.toml"]
    (tmp_path / "run.toml").write_bytes(stored)
    notes = " ".join(doubts(pdisl.load(tmp_path / "run.toml"), BOTH))
    assert "modulus" in notes and "is a unit missing" not in notes


@pytest.mark.parametrize(
    "settings",
    [
        {},
        SLOW | {"load.amplitude": "30 MPa"},
        MACHINE | SLOW | {"time.end": "1000 s"},
        HOLD | {"load.stress": "20 MPa", "time.end": "1 h"},
        HOLD | {"load.stress": "40 MPa", "time.stop_at_slip": "1 um"},
        {"load.kind": "ramp", "load.rate": "1 GPa/s", "time.end": "9 s", "time.stop_at_slip": 1},
    ],
)
def test_a_sound_run_raises_none(settings):
    assert doubts(fatigue(settings), BOTH) == []


@pytest.mark.parametrize("name", shipped_names())
def test_nor_does_an_example(name):
    assert doubts(pdisl.load(shipped(name)), BOTH) == []


@pytest.mark.parametrize(
    ("density", "load", "counts", "where"),
    [
        (0.4, 0.968, (100, 100), "onset"),
        (0.4, -0.981, (100, 100), "onset"),
        (0.33, 1.07, (358, 358), "upper edge"),
        (0.25, 0.35, (229, 113), "unpins"),
        (0.4, 0.55, (100, 50), "unpins"),
        (0.4, 1.02, (5000, 5000), "too coarse"),
        (0.1, 2, (100, 100), "sparse"),
        (0.4, 1.02, (100, 100), None),
        (0.5, 1.05, (200, 200), None),
        (1.0, 0.958, (100, 100), None),
        (0.4, 0.853, (100, 100), None),
        (0.4, 0.8, (120, 80), None),
    ],
)
def test_the_subcell_closure_is_doubted_where_its_page_says(density, load, counts, where):
    run = pdisl.describe(
        system={
            "length": 100 * sum(counts) / density,
            "spacing": 100,
            "positives": counts[0],
            "negatives": counts[1],
        },
        load={"stress": load * exact_strength(density) * 2 / density},
        time={"end": 5},
        continuum={"closure": "subcell"},
    )
    assert [where in note for note in subcell_doubts(run, False)] == [True] * bool(where)
    assert any(subcell_doubts(run, True)) == (where not in (None, "onset", "upper edge"))


@pytest.mark.parametrize(
    ("settings", "where"),
    [
        ({"load.amplitude": "33 MPa"}, None),
        ({"load.amplitude": "33 MPa", "continuum.stepping": "imex"}, "onset"),
        ({"load.amplitude": "8 MPa", "system.positives": 60, "system.negatives": 40}, "cycled"),
    ],
)
def test_a_launch_doubts_the_subcell_closure_by_the_steps_that_it_takes(settings, where, recwarn):
    results = pdisl.simulate(fatigue(settings | {"time.end": "6 ns"}), "continuum")
    notes = results.summary["models"]["continuum"]["notes"]
    assert [where in note for note in notes] == [True] * bool(where)
    assert set(notes) <= {str(warning.message) for warning in recwarn}


def test_a_doubt_is_told_once_and_kept_and_the_run_goes_ahead():
    run = small_run(load={"stress": 36}, time={"end": 1e-4, "snapshots": 1})
    with pytest.warns(UserWarning, match="is a unit missing") as told:
        summary = pdisl.simulate(run).summary
    assert summary["status"] == "finished"
    assert summary["models"]["ddd"]["notes"] == [str(warning.message) for warning in told]


def paced(end, seconds, advances):
    """After steps that each take so long and get so far."""
    pace = Pace(end, iter(np.cumsum(seconds).tolist()).__next__)
    for time in np.cumsum(advances).tolist():
        pace.reach(time)
    return pace


def test_the_time_left_leaves_out_compiling_wherever_it_falls():
    seconds = np.full(2000, 0.01)
    seconds[[0, 1500]] = 30
    pace = paced(10_000, seconds, np.ones(2000))
    assert pace.seconds_left() == pytest.approx(80, rel=0.01)
    assert not pace.is_hopeless()


def test_a_run_that_stalls_is_soon_called_hopeless():
    pace = paced(3e9, np.full(1200, 0.01), [1e6] * 100 + [0.01] * 1100)
    assert pace.seconds_left() == pytest.approx(2.9e9, rel=1e-3)
    assert pace.is_hopeless()
    note = slowdown(fatigue(SLOW), "ddd", 1e8, pace.seconds_left())
    assert all(words in note for words in ("t = 343.", " ms", "92 years", "slip_cyclic"))
    # A burst so short that one double does not see it.
    assert (
        duration_text(paced(2e12, [1, *[0.2] * 9], [1e12] + [0] * 9).seconds_left())[:4] == "over"
    )


@pytest.mark.parametrize(
    ("system", "close"),
    [
        ({"layers": 3, "layer_spacing": 800}, True),
        ({"layers": 3, "layer_spacing": 900}, False),
        ({"layers": 3, "layer_spacing": 900, "height": 2600}, True),
        ({"height": 400}, True),
    ],
)
def test_layers_closer_than_the_dislocations_of_a_row_are_noted(system, close):
    system = {"length": 5e4, "spacing": 100, "pairs": 100} | system
    run = pdisl.describe(system=system, load={"stress": 0.1}, time={"end": 1})
    assert any("1.5 times the 500 b" in note for note in doubts(run, ["continuum"])) == close
    assert doubts(run, ["ddd"]) == []


def test_a_random_system_is_told_of_idle_annihilation_and_endless_flow():
    run = pdisl.describe(
        system={"length": 1e4, "height": 1e4, "pairs": 20},
        initial={"kind": "random"},
        load={"stress": "3 tau0"},
        time={"end": 1},
    )
    assert doubts(run, ["ddd"]) == []
    assert "slide freely" in doubts(run.changed({"time.end": 1e9}), ["ddd"])[0]
    run = run.changed({"annihilation.distance": 6})
    assert "system.planes" in doubts(run, ["ddd"])[0]
    assert doubts(run.changed({"system.planes": 5}), ["ddd"]) == []
