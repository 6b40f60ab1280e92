"""Results, stop conditions and restarts of runs in which dislocations come and go."""

import json
import resource
import shutil

import numpy as np
import pytest
import xarray
from helpers import ROOT, python
from small_runs import assert_same, growing_run, write

import pdisl
from pdisl.cli import main
from pdisl.results.writing import FileStore


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return pdisl.simulate(growing_run(), out=tmp_path_factory.mktemp("unbroken"))


def test_the_events_account_for_every_snapshot(unbroken):
    series, events = unbroken.ddd, unbroken.ddd.events
    born, died = events["kind"] == 1, events["kind"] == -1
    # The file starts with room for 16 of each sign.
    assert series.counts["positive"][0] == 0 and series.counts["positive"][-1] > 16 and died.any()
    tracks = series.tracks()
    for index, time in enumerate(series.t):
        past, snapshot = events["t"] <= time, series.snapshot(index)
        alive = set(events["id"][past & born]) - set(events["id"][past & died])
        assert alive == {*snapshot["id_plus"], *snapshot["id_minus"]}
        present = np.isfinite(tracks["x"][index])
        assert set(tracks["id"][present]) == alive
        columns = np.searchsorted(tracks["id"], snapshot["id_minus"])
        assert (tracks["x"][index, columns] == snapshot["x_minus"]).all()
        assert (tracks["y"][columns] == snapshot["y_minus"]).all()
        assert (tracks["sign"][columns] == -1).all()
        # N is 1 in a box that starts empty.
        slip = snapshot["x_plus"].sum() - snapshot["x_minus"].sum()
        slip -= (events["kind"] * events["sign"] * events["x"])[past].sum()
        assert series.slip[index] == pytest.approx(slip, abs=1e-12)
    record = unbroken.summary["models"]["ddd"]
    assert record["births"] - record["deaths"] == record["dislocations"] == len(alive)
    assert record["strain"] == pytest.approx(series.slip[-1] / 4000)
    assert np.isnan(series.amplitude_ratio).all() and record["peak_density"] is None


def test_files_and_memory_give_xarray_the_same(unbroken):
    in_memory = pdisl.simulate(unbroken.run)
    assert_same(in_memory, unbroken)
    data = in_memory.to_xarray("ddd")
    xarray.testing.assert_equal(unbroken.to_xarray("ddd"), data)
    assert data.wall_force.dims == ("t", "wall")
    with xarray.open_dataset(unbroken.folder / "ddd.h5") as stored:
        assert (stored.x_plus.count("positive") == stored.positive_count).all()
        used = stored.dropna("positive", how="all").dropna("negative", how="all")
        xarray.testing.assert_equal(used, data.drop_vars(["amplitude_ratio", "strain"]))
    for name in ("events", "history", "bursts"):
        with xarray.open_dataset(unbroken.folder / f"ddd.{name}.h5") as stored:
            found = {key: stored[key].values for key in stored}
        np.testing.assert_equal(found, getattr(unbroken.ddd, name))


def test_ranks_write_and_resume_layers_and_changing_counts(tmp_path):
    script = ROOT / "tests" / "on_ranks" / "records_ranks.py"
    python("-m", "mpi4py", script, tmp_path, ranks=3, timeout=300)


def test_a_longer_run_goes_on_from_a_finished_one(unbroken, tmp_path):
    pdisl.simulate(unbroken.run.changed({"time.end": 0.03, "time.snapshots": 6}), out=tmp_path)
    assert_same(pdisl.simulate(unbroken.run, out=tmp_path, resume=True), unbroken)


def test_released_results_with_changing_counts_open_and_resume(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_3_events", tmp_path / "old")
    old, seen = pdisl.open_results(folder), []
    assert set(old.ddd.events["kind"]) == {1, -1} and old.ddd.bursts["t"].size
    longer = old.run.changed({"time.end": 2 * old.run.time.end, "time.snapshots": 4})
    resumed = pdisl.simulate(longer, out=folder, resume=True, callback=seen.append)
    assert len(seen) == 2 and resumed.ddd.events["t"].size > old.ddd.events["t"].size
    assert_same(resumed, pdisl.simulate(longer), tolerance=1e-3)
    for name, column in old.ddd.bursts.items():
        np.testing.assert_array_equal(resumed.ddd.bursts[name][: column.size], column)


def test_snapshots_that_a_checkpoint_has_secured_are_not_lost(unbroken, tmp_path, monkeypatch):
    def die(store, first):
        if first:
            raise KeyboardInterrupt
        mark_whole(store, first)

    mark_whole = FileStore._mark_whole
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FileStore, "_mark_whole", die)
        pdisl.simulate(unbroken.run, out=tmp_path, callback=lambda snapshot: snapshot.time > 0.02)
    assert pdisl.open_results(tmp_path).ddd.t.size < 6
    assert_same(pdisl.simulate(unbroken.run, out=tmp_path, resume=True), unbroken)


def test_a_disk_too_full_for_the_wider_file_loses_nothing(unbroken, tmp_path):
    # With so many slots, the wider file is far larger than any other.
    longer = unbroken.run.changed({"time.end": 4, "time.snapshots": 800})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(snapshot):
        room = (tmp_path / "ddd.h5").stat().st_size
        resource.setrlimit(resource.RLIMIT_FSIZE, (room + 2**17, limits[1]))

    try:
        with pytest.raises(pdisl.RunError, match="last good state"):
            pdisl.simulate(longer, out=tmp_path, callback=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    kept, seen = pdisl.open_results(tmp_path).ddd.t.size, []
    assert kept == (unbroken.ddd.counts["positive"] <= 16).sum()
    resumed = pdisl.simulate(unbroken.run, out=tmp_path, resume=True, callback=seen.append)
    assert_same(resumed, unbroken)
    assert len(seen) == unbroken.ddd.t.size - kept


def test_the_limit_on_the_count_stops_a_run_until_it_is_raised(unbroken, tmp_path, capsys):
    words = ["run", str(write(unbroken.run, tmp_path)), "--out", str(tmp_path / "out"), "--no-plot"]
    assert main([*words, "--set=ddd.max_dislocations=20"]) == 75
    said = capsys.readouterr().out
    assert "ddd.max_dislocations" in said and "annihilated" in said and "strain" in said
    assert "amplitude" not in said and "density" not in said
    assert said.rstrip().endswith("--set=ddd.max_dislocations=42 --resume")
    # A batch job would otherwise requeue itself for ever.
    assert main([*words, "--set=ddd.max_dislocations=20", "--resume"]) == 2
    assert "Raise it" in capsys.readouterr().err
    assert main([*words, "--resume"]) == 0
    assert_same(pdisl.open_results(tmp_path / "out"), unbroken)


def test_info_tells_of_a_run_that_left_no_summary(unbroken, tmp_path, capsys):
    folder = shutil.copytree(unbroken.folder, tmp_path / "out")
    (folder / "summary.json").unlink()
    assert main(["info", str(folder), "--json"]) == 0
    told, record = json.loads(capsys.readouterr().out), unbroken.summary["models"]["ddd"]
    for key in ("strain", "dislocations", "births", "deaths", "bursts", "wall_force"):
        assert told["models"]["ddd"][key] == record[key]


@pytest.mark.parametrize("goal", [0.3, 1.7, 5.0])
def test_a_target_slip_is_met_across_events(unbroken, goal):
    series = pdisl.simulate(unbroken.run.changed({"time.stop_at_slip": goal})).ddd
    count = series.events["t"].size
    np.testing.assert_array_equal(series.events["id"], unbroken.ddd.events["id"][:count])
    assert count == (unbroken.ddd.events["t"] <= series.t[-1] * (1 + 1e-5)).sum()
    if series.t[-1] == series.events["t"][-1]:
        assert series.history["slip"][:-1].max() < goal < series.slip[-1]
    else:
        assert series.slip[-1] == pytest.approx(goal, rel=1e-6)


def test_a_target_slip_inside_a_birth_ends_the_run_on_that_birth():
    series = pdisl.simulate(growing_run().changed({"time.stop_at_slip": 1e-3})).ddd
    assert series.t[-1] == pytest.approx(0.004) and series.slip[-1] > 1e-3
    assert series.history["count"][-2:].tolist() == [0, series.events["t"].size]
    assert series.history["mean_speed"][-1] == 0


def test_a_state_is_steady_only_once_nothing_waits_and_nothing_moves():
    source = {"x": [0.0], "y": [0.0], "strength": 8, "delay": 0.1}
    time = {"end": 10, "snapshots": 400, "stop_when_steady": 1e-3}
    results = pdisl.simulate(growing_run(sources=source, load={"stress": 8.5}, time=time))
    assert results.summary["models"]["ddd"]["reason"] == "reached a steady state"
    assert results.ddd.t[-1] > results.ddd.events["t"][-1] >= 0.1
    assert results.ddd.history["mean_speed"][-1] < 1e-3


def test_dislocations_on_planes_of_their_own_are_steady_only_at_rest():
    run = pdisl.describe(
        system={"length": 1000, "height": 1000, "pairs": 3},
        initial={"kind": "random", "seed": 1},
        load={"stress": 0},
        time={"end": 200, "snapshots": 200, "stop_when_steady": 1e-4},
    )
    series = pdisl.simulate(run).ddd
    speeds = abs(np.diff(series.tracks()["x"], axis=0)).mean(axis=1)
    assert speeds[-1] < 1e-4 < speeds[-2]


def test_a_meeting_without_annihilation_does_not_advise_a_resume(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(
        "system = {length = 3000, height = 3000, pairs = 4, planes = 1}\n"
        'initial = {kind = "random"}\nload = {stress = 0}\ntime = {end = 10}\n'
    )
    words = ["run", str(tmp_path / "run.toml"), f"--out={tmp_path / 'out'}", "--no-plot"]
    assert main(words) == 1
    said = capsys.readouterr().err
    assert "[annihilation]" in said and "--overwrite" in said and "--resume" not in said
    assert main([*words, "--set=annihilation.distance=6", "--overwrite"]) == 0
    assert pdisl.open_results(tmp_path / "out").ddd.snapshot(-1)["x_plus"].size == 0
