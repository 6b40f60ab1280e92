"""The result format, and the promise that files of every released version still open."""

import shutil

import numpy as np
import pytest
import xarray
from helpers import ROOT, python
from small_runs import assert_same, small_run

import pdisl
from pdisl.parallel.petsc import MPI
from pdisl.results.datasets import declared_datasets, snapshot_bytes
from pdisl.results.layout import FORMAT_VERSION
from pdisl.results.memory import MemoryStore
from pdisl.results.reading import Series, read_series
from pdisl.results.writing import FileStore
from pdisl.support.hdf5 import h5py
from pdisl.support.schema import Axis, Field, Schema, cell_centres

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("negatives", [0, 7])
def test_files_open_in_xarray_with_axes_units_and_provenance(tmp_path, negatives):
    system = {"length": 6000, "spacing": 100, "positives": 12, "negatives": negatives}
    run = small_run(system=system, material={"preset": "copper", "drag": 1e-5})
    results = pdisl.simulate(run, out=tmp_path)
    for model, field, axis in [("continuum", "rho_minus", "x"), ("ddd", "x_minus", "negative")]:
        with xarray.open_dataset(tmp_path / f"{model}.h5") as stored:
            assert stored[field].dims == ("t", axis)
            assert stored.stress.attrs["si_factor"] == pytest.approx(run.si_units["stress"])
            assert stored.attrs["format_version"] == FORMAT_VERSION
            assert stored.attrs["run"] == (tmp_path / "run.toml").read_text("utf-8")
            assert "petsc" in stored.attrs["versions"]
            xarray.testing.assert_equal(
                stored, results.to_xarray(model).drop_vars("amplitude_ratio")
            )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_file_describes_itself_as_its_model_does(version):
    stored = pdisl.open_results(FIXTURES / f"format_{version}")
    fresh = pdisl.simulate(stored.run)
    for model, series in stored.models.items():
        assert list(series.snapshot(0)) == list(fresh.models[model].snapshot(0))
        found, declared = (results.to_xarray(model).isel(t=[0]) for results in (stored, fresh))
        xarray.testing.assert_allclose(found, declared)
        assert list(found) == list(declared)
        for name in declared.variables:
            assert found[name].attrs == declared[name].attrs


def test_fields_of_any_name_are_stored_extended_and_read_by_their_schema_alone(tmp_path):
    run, path = small_run(material={"preset": "copper", "drag": 1e-5}), tmp_path / "ddd.h5"
    place, wall = Axis("y", 4, "height", "position", cell_centres), Axis("wall", 3, "its index")
    shapes = {"pile_up": wall, "back_stress": place, "drag": wall}
    schema = Schema(tuple(Field(name, axis, name, "stress") for name, axis in shapes.items()))
    attributes = {"model": "ddd", "run": "", "initial_amplitude": 1.0}
    memory = MemoryStore(MPI.COMM_SELF, schema)
    for time in (0.0, 1.0):
        fields = {name: np.arange(axis.size) + time + len(name) for name, axis in shapes.items()}
        owned = {name: range(axis.size) for name, axis in shapes.items()}
        snapshot = pdisl.Snapshot("ddd", time, 0.1, 0.2, 1.0, fields, owned)
        # The file has no slot for the second time until it is opened for that.
        file = FileStore(MPI.COMM_SELF, path, run, schema, [time], attributes)
        for store in (file, memory):
            store.append(snapshot)
            store.commit()
            store.close()
    in_memory = Series(run, memory.arrays(), declared_datasets(run, schema), attributes)
    for series in (read_series(tmp_path, run)["ddd"], in_memory):
        assert list(series.snapshot(1)) == list(shapes)
        data = series.to_xarray()
        assert data["drag"].values.tolist() == [[4, 5, 6], [5, 6, 7]]
        assert data["back_stress"].dims == ("t", "y")
        assert data["back_stress"].attrs["si_factor"] == run.si_units["stress"]
        assert data["y"].values.tolist() == [-0.375, -0.125, 0.125, 0.375]
    with h5py.File(path) as stored:
        along_time = [data.nbytes for data in stored.values() if len(data) == 2]
    assert sum(along_time) == 2 * snapshot_bytes(schema)


def test_the_checks_before_a_run_load_no_solver(tmp_path):
    script = f"""
import sys, pathlib, pdisl
from pdisl.driver import request, resources
run, models = pdisl.load({str(ROOT / "runs" / "ramp.toml")!r}), ("continuum", "ddd")
resources.check_division(run, models, 2)
resources.check_memory(run, models, 2, in_memory=True)
request.Request(run, models, pathlib.Path("out")).check_folder()
print(sorted({{"mpi4py", "petsc4py", "numba", "h5py"}} & set(sys.modules)))
"""
    assert python("-c", script, cwd=tmp_path).stdout == "[]\n"


def test_a_run_resumes_while_a_viewer_has_its_file_open(tmp_path):
    pdisl.simulate(small_run(), "ddd", out=tmp_path, wall_time=1e-6)
    with xarray.open_dataset(tmp_path / "ddd.h5"):
        assert pdisl.simulate(small_run(), "ddd", out=tmp_path, resume=True).ddd.t.size == 9


def test_the_stored_run_file_repeats_the_run(tmp_path):
    first = pdisl.simulate(small_run().changed({"continuum.alpha": 2}), out=tmp_path)
    assert_same(pdisl.simulate(pdisl.load(tmp_path / "run.toml")), first)


def test_a_snapshot_changes_no_byte_outside_its_own_data(tmp_path):
    run, path = small_run(), tmp_path / "continuum.h5"
    pdisl.simulate(run, "continuum", out=tmp_path, callback=lambda snapshot: snapshot.time > 0)
    before = np.fromfile(path, np.uint8)
    may_change = np.zeros(before.size, bool)
    with h5py.File(path) as file:
        assert np.isfinite(file["t"][:]).tolist() == [True] * 2 + [False] * 7
        for name in file.keys() - {"x"}:
            start, size = file[name].id.get_offset(), file[name].nbytes
            may_change[start + 2 * size // 9 : start + size] = True
    pdisl.simulate(run, "continuum", out=tmp_path, resume=True)
    changed = np.fromfile(path, np.uint8) != before
    assert changed[may_change].any()
    assert not changed[~may_change].any()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_released_results_open_and_their_checkpoints_resume(tmp_path, version):
    folder = shutil.copytree(FIXTURES / f"format_{version}", tmp_path / "old")
    old = pdisl.open_results(folder)
    assert old.run.title == f"Format {version}"
    assert_same(old, pdisl.simulate(old.run), tolerance=1e-3)
    longer = old.run.changed({"time.end": 2 * old.run.time.end, "time.snapshots": 4})
    seen = []
    resumed = pdisl.simulate(longer, out=folder, resume=True, callback=seen.append)
    assert [snapshot.time for snapshot in seen] == [0.3, 0.4] * 2
    assert_same(resumed, pdisl.simulate(longer), tolerance=1e-3)


@pytest.mark.parametrize("version", [1, FORMAT_VERSION])
def test_results_that_were_overwritten_raise(tmp_path, version):
    folder = tmp_path / "out"
    if version == 1:
        earlier = pdisl.open_results(shutil.copytree(FIXTURES / "format_1", folder))
    else:
        earlier = pdisl.simulate(small_run(), out=folder)
    slip = earlier.ddd.slip.copy()
    pdisl.simulate(earlier.run.changed({"load.stress": 0.4}), "ddd", out=folder, overwrite=True)
    for series in earlier.models.values():
        for read, arguments in [
            (series.snapshot, [0]),
            (series.field, ["x_plus"]),
            (series.densities, [0]),
            (series.to_xarray, []),
        ]:
            with pytest.raises(pdisl.InputError, match="overwritten or removed"):
                read(*arguments)
    np.testing.assert_array_equal(earlier.ddd.slip, slip)


@pytest.mark.parametrize(("pairs", "mode"), [(1, 1), (2, 2), (3, 2), (4, 4)])
def test_a_few_dislocations_start_from_a_ratio_of_one(pairs, mode):
    run = small_run(
        system={"length": 6000, "spacing": 100, "pairs": pairs},
        initial={"mode": mode},
        load={"stress": 0},
        time={"end": 1e-4, "snapshots": 1},
    )
    results = pdisl.simulate(run, "ddd")
    assert results.ddd.amplitude_ratio == pytest.approx(1, abs=0.05)
    assert results.summary["models"]["ddd"]["amplitude_ratio"] == results.ddd.amplitude_ratio[-1]


def test_a_later_format_is_refused_by_name(tmp_path):
    pdisl.simulate(small_run(), "ddd", out=tmp_path)
    with h5py.File(tmp_path / "ddd.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(pdisl.InputError, match="Upgrade pdisl"):
        pdisl.open_results(tmp_path)
