"""Slip bursts and the history, against a dipole whose stick-slip is known exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from small_runs import ONE_SIGN, UNIFORM, assert_same, small_run

import pdisl
from pdisl.physics.bursts import BurstFinder, Move, default_threshold, size_distribution

GAP, STIFFNESS, THRESHOLD, GRIP = 0.1, 2.0, 1e-3, 2.3


def dipole(rate, snapshots=1, **time):
    return pdisl.describe(
        system={"length": 1000, "spacing": 1000 * GAP, "pairs": 1},
        initial=UNIFORM,
        load={"kind": "slip_rate", "stiffness": STIFFNESS, "rate": rate},
        time={"end": GRIP / rate, "snapshots": snapshots} | time,
        ddd={"burst_rate": THRESHOLD},
    )


def holding_stress(z):
    """Of a dipole of width z."""
    c = np.cosh(2 * np.pi * GAP) - np.cos(2 * np.pi * z)
    return np.sin(2 * np.pi * z) * (c - 2 * np.pi * GAP * np.sinh(2 * np.pi * GAP)) / c**2 / 2


def exact_bursts():
    """For a grip that stands still during each: its size, duration, stress and peak speed."""
    z = np.linspace(GAP, GAP + 3, 300_001)
    grip = holding_stress(z) / STIFFNESS + z
    stable = grip >= np.maximum.accumulate(grip)
    for start in np.flatnonzero(stable[:-1] & ~stable[1:]):
        if grip[start] - GAP > GRIP:
            return
        stop = start + 1 + np.argmax(stable[start + 1 :])

        def rate(width, start=start):
            return 2 * (STIFFNESS * (grip[start] - width) - holding_stress(width))

        top = z[start + np.argmax(rate(z[start:stop]))]
        ends = [brentq(lambda x: rate(x) - THRESHOLD, top, z[end]) for end in (start, stop)]
        duration = quad(lambda x: 1 / rate(x), *ends, limit=200)[0]
        yield ends[1] - ends[0], duration, STIFFNESS * (grip[start] - ends[0]), rate(top) / 2


@pytest.mark.parametrize(("rate", "snapshots"), [(1e-8, 1), (1e-8, 200), (1e-11, 7)])
def test_bursts_are_the_exact_ones_at_any_slow_rate_and_with_any_snapshots(rate, snapshots):
    results = pdisl.simulate(dipole(rate, snapshots), "ddd")
    bursts, (size, duration, stress, speed) = results.ddd.bursts, np.transpose([*exact_bursts()])
    assert size.size >= 2
    assert bursts["size"] == pytest.approx(size, rel=1e-3)
    assert bursts["travel"] == pytest.approx(size, rel=1e-3)
    assert bursts["stress"] == pytest.approx(stress, rel=1e-3)
    assert bursts["stress_drop"] == pytest.approx(STIFFNESS * size, rel=1e-3)
    assert bursts["duration"] == pytest.approx(duration, rel=0.02)
    # It is a mean over one step.
    assert (0.9 * speed < bursts["peak_speed"]).all() and (bursts["peak_speed"] < speed).all()
    record = results.summary["models"]["ddd"]
    assert (record["bursts"], record["largest_burst"]) == (size.size, bursts["size"].max())
    # The history shows each tooth of the curve, whatever the snapshots miss.
    history = results.ddd.history
    widths = np.linspace(GAP, 1, 10_001)
    assert history["stress"].max() == pytest.approx(holding_stress(widths).max(), rel=3e-3)
    assert history["stress"].min() == pytest.approx(holding_stress(widths).min(), rel=3e-3)
    assert (history["t"][-1], history["slip"][-1]) == (results.ddd.t[-1], results.ddd.slip[-1])


def test_a_resume_in_the_middle_of_a_burst_changes_no_row(tmp_path):
    run = dipole(1e-8)
    unbroken, speed = pdisl.simulate(run, "ddd"), 0.0
    while speed < 10 * THRESHOLD:
        with pytest.raises(pdisl.RunError, match="ts_max_steps"):
            pdisl.simulate(run, "ddd", out=tmp_path, resume=True, petsc_options="-ts_max_steps 20")
        speed = pdisl.open_results(tmp_path).ddd.history["mean_speed"][-1]
    assert_same(pdisl.simulate(run, "ddd", out=tmp_path, resume=True), unbroken)


def test_the_mean_speed_of_free_dislocations_is_the_stress():
    run = small_run(
        system=ONE_SIGN | {"height": 3000},
        initial=UNIFORM,
        load={"kind": "ramp", "rate": -2.0},
    )
    series = pdisl.simulate(run, "ddd").ddd
    t = series.history["t"]
    assert series.history["mean_speed"][1:] == pytest.approx(t[1:] + t[:-1], rel=1e-6)
    assert series.history["strain"] == pytest.approx(-2 * t**2 * 6 / 3000, rel=1e-6)
    assert series.strain == pytest.approx(-2 * series.t**2 * 6 / 3000, rel=1e-6)
    # What the load does by itself is no burst.
    assert not series.bursts["t"].size and not series.burst_distribution()["count"].size


def test_two_planes_keep_no_history_unless_asked(tmp_path):
    series = pdisl.simulate(small_run(), "ddd", out=tmp_path).ddd
    assert series.history == series.bursts == series.events == {}
    assert not list(tmp_path.glob("*history*"))
    with pytest.raises(pdisl.InputError, match=r"ddd\.burst_rate"):
        series.burst_distribution()


@pytest.mark.parametrize(
    ("load", "threshold"),
    [
        ({"stress": 0.3}, 1e-4 / 12**0.5),
        ({"kind": "slip_rate", "stiffness": 1, "rate": 1e-9}, 1e-4 / 12**0.5),
        ({"kind": "slip_rate", "stiffness": 1, "rate": -0.01}, 0.1),
        ({"kind": "slip_cyclic", "stiffness": 1, "amplitude": 1, "period": 8}, 5),
        ({"kind": "ramp", "rate": 0.01}, 0.2 * np.pi),
    ],
)
def test_the_default_threshold_stays_above_the_drive(load, threshold):
    run = small_run(load=load)
    found = default_threshold(run.scales.geometry, run.problem().load.history)
    assert found == pytest.approx(threshold)


def test_a_burst_from_a_birth_to_a_death_has_their_slip_and_none_of_the_wait():
    finder, found = BurstFinder(1e-3), []
    time = slip = 0.0
    for duration, travel, jump in [(1e9, 1e-3, 0.25), (0.5, 1, 0), (0.5, 2, 0.125), (1e9, 0, 0)]:
        time, slip = time + duration, slip + travel
        found.append(finder.add(Move(time, 0, slip, duration, 0, travel, travel, 1, 0, jump)))
        slip += jump
    assert found[:3] == [None] * 3
    assert found[3]["size"] == pytest.approx(3.375) and 1 <= found[3]["duration"] <= 1.25


@settings(derandomize=True, max_examples=50)
@given(
    st.lists(st.floats(-1e9, 1e9).filter(lambda x: abs(x) > 1e-30), min_size=1), st.integers(1, 9)
)
def test_a_distribution_holds_every_burst_once(sizes, per_decade):
    bins = size_distribution(np.array([*sizes, 0.0]), per_decade)
    assert bins["count"].sum() == len(sizes)
    assert (bins["density"] * (bins["high"] - bins["low"])).sum() == pytest.approx(1)
    assert bins["high"] / bins["low"] == pytest.approx(10 ** (1 / per_decade))
    assert bins["low"][0] <= min(map(abs, sizes)) * (1 + 1e-12) < bins["high"][0] * (1 + 1e-9)
