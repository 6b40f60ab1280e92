"""Sweeps over seeds and over a grain's size, and how points find their ranks."""

import csv
import json

import numpy as np
import pytest
from helpers import ROOT, python
from small_runs import COPPER, growing_run, write

import pdisl
from pdisl.cli import main
from pdisl.studies.size_effect import fit_size_law


def sweep(run, folder, *words, status=0):
    out = folder / "out"
    assert main(["sweep", str(write(run, folder)), "--out", str(out), *words]) == status
    return out


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def scattered(**time):
    return pdisl.describe(
        system={"length": 1000, "height": 1000, "pairs": 2},
        initial={"kind": "random", "seed": 1},
        load={"stress": 0},
        time=time,
    )


def test_mean_curves_are_those_of_the_seeds_for_each_value_of_another_key(tmp_path, capsys):
    run = scattered(end=2, snapshots=4)
    out = sweep(run, tmp_path, "--vary=initial.seed=1:3:3", "--vary=load.stress=0,0.05")
    assert "+-" in capsys.readouterr().out
    for stress in (0, 0.05):
        rows = [row for row in table(out / "ensemble.csv") if row["load.stress"] == str(stress)]
        settings = [{"initial.seed": seed, "load.stress": stress} for seed in (1, 2, 3)]
        alone = [pdisl.simulate(run.changed(one)).ddd for one in settings]
        t, strains = column(rows, "t"), np.array([one.strain for one in alone])
        at_snapshots = np.isin(t, alone[0].t)
        assert t.size > 300 and set(column(rows, "runs")) == {3}
        assert column(rows, "strain_mean")[at_snapshots] == pytest.approx(strains.mean(axis=0))
        assert column(rows, "strain_std")[at_snapshots] == pytest.approx(strains.std(0, ddof=1))
        glided = [one.history["mean_speed"][1:] @ np.diff(one.history["t"]) for one in alone]
        assert column(rows, "mean_speed_mean")[1:] @ np.diff(t) == pytest.approx(np.mean(glided))
    assert (out / "ensemble.png").stat().st_size > 10_000
    assert not (out / "size_effect.png").exists()


def test_runs_at_rest_stay_in_the_mean_and_those_that_were_ended_leave_it(tmp_path):
    words = ("--vary=initial.seed=1:3:3", "--no-plot", "--overwrite")
    out = sweep(scattered(end=500, snapshots=100, stop_when_steady=1e-5), tmp_path, *words)
    points, last = table(out / "sweep.csv"), table(out / "ensemble.csv")[-1]
    assert np.ptp(column(points, "time")) > 0 and last["runs"] == "3"
    assert float(last["slip_mean"]) == pytest.approx(column(points, "slip").mean())

    driven = scattered(end=5, stop_at_slip=0.5).changed({"load.stress": 1})
    points, rows = table(sweep(driven, tmp_path, *words) / "sweep.csv"), table(out / "ensemble.csv")
    still_going = (column(rows, "t")[:, None] <= column(points, "time")).sum(axis=1)
    assert column(rows, "runs").tolist() == still_going.tolist() and still_going[-1] == 1


def test_the_yield_stress_is_read_at_a_plastic_strain(tmp_path, capsys):
    # Two free dislocations of one sign: the slip is rate · t², and the stress is rate · t.
    run = pdisl.describe(
        material=COPPER,
        system={"length": 1000, "height": 100, "spacing": 10, "positives": 2, "negatives": 0},
        initial={"amplitude": 0},
        walls={"x": [0.49], "thickness": 2},
        load={"kind": "ramp", "rate": -2.0},
        time={"end": 0.35, "snapshots": 100},
        continuum={"cells": 32},
    )
    sizes = ("--vary=system.length=1000,4000", "--model=ddd")
    rows = table(sweep(run, tmp_path, *sizes, "--yield-strain=0.1 %") / "sweep.csv")
    exact, lengths = 2 * (0.1 / 2) ** 0.5, np.array([1000, 4000])
    assert column(rows, "grain_size") == pytest.approx(lengths - 2)
    assert column(rows, "yield_stress") == pytest.approx(exact, rel=1e-4)
    assert column(rows, "yield_stress_natural") == pytest.approx(exact / lengths, rel=1e-4)
    in_pascal = exact * run.si_units["stress"] * 1000 / lengths
    assert column(rows, "yield_stress_si") == pytest.approx(in_pascal, rel=1e-4)
    assert (tmp_path / "out" / "size_effect.png").stat().st_size > 10_000

    sweep(run, tmp_path, *sizes, "--resume", "--no-plot", "--yield-strain=0.05")
    assert "2 of 2 runs never reached 5 %" in capsys.readouterr().err
    sweep(run, tmp_path, *sizes, "--resume", "--yield-strain=0", status=2)
    assert "give a positive strain" in capsys.readouterr().err


def test_the_size_laws_are_fitted_exactly():
    sizes = np.array([1.0, 4.0, 4.0, 9.0])
    assert fit_size_law(sizes, 3 + 2 * sizes**-0.5)[:2] == pytest.approx((3, 2))
    assert fit_size_law(sizes, 5 / sizes).exponent == pytest.approx(-1)
    assert fit_size_law(sizes[1:3], np.ones(2)) is None


def test_a_runaway_point_does_not_stop_the_others(tmp_path):
    run = growing_run(time={"end": 0.005, "snapshots": 1})
    out = sweep(run, tmp_path, "--vary=ddd.max_dislocations=4,100", "--no-plot", status=75)
    rows = table(out / "sweep.csv")
    assert [row["status"] for row in rows] == ["stopped", "finished"]
    assert "ddd.max_dislocations" in rows[0]["reason"]


def test_free_ranks_take_the_tasks_while_the_first_is_busy(tmp_path):
    script = ROOT / "tests" / "on_ranks" / "free_ranks.py"
    first, *others = json.loads(python("-m", "mpi4py", script, tmp_path, ranks=3).stdout)
    assert first == [0] and sorted(others[0] + others[1]) == list(range(1, 200))
    assert [path.name for path in tmp_path.iterdir()] == ["last"]
