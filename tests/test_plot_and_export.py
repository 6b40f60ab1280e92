"""Pictures show the results' numbers, and exports read back as those numbers."""

import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import helpers
import numpy as np
import pytest
from PIL import Image

import pdisl
from pdisl.analysis.fields import derived_fields
from pdisl.cli import main
from pdisl.ddd.schema import output_schema
from pdisl.figures import style
from pdisl.figures.cycles import cycles_figure
from pdisl.figures.fields import fields_figure
from pdisl.figures.overview import overview_figure
from pdisl.results import Results, Series
from pdisl.results.datasets import declared_datasets
from pdisl.runfile.tables import read_table

RUN = {
    "title": r"Costs $\nonsense{ and $5",
    "material": {"preset": "copper", "drag": "2e-5 Pa*s"},
    "system": {"length": "2.56 um", "spacing": 100, "positives": 22, "negatives": 18},
    "load": {"kind": "cyclic", "amplitude": "50 MPa", "period": "2 ns", "mean": "30 MPa"},
    "time": {"end": "2 ns", "snapshots": 8},
    "continuum": {"cells": 32},
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "run"
    pdisl.simulate(pdisl.describe(**RUN), out=folder)
    return folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


def call(*words):
    return main([str(word) for word in words])


def panel(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(title))
    return axes


def test_the_overview_draws_both_models_in_the_chosen_units(stored):
    results = pdisl.open_results(stored)
    physical = overview_figure([results])
    ddd, continuum = panel(physical, "Stress against slip").lines
    assert (ddd.get_color(), continuum.get_color()) == (style.DDD, style.PUBLISHED)
    assert ddd.get_ydata().max() == pytest.approx(80)
    assert ddd.get_xdata() == pytest.approx(results.ddd.loops[1]["slip"] * 20 * 0.256)
    assert ddd.axes.get_xlabel() == "slip  [nm]"
    assert panel(physical, "Densities at t = 2 ns").get_xlim() == pytest.approx((-1.28, 1.28))
    scaled = panel(overview_figure([results], "scaled"), "Plastic slip")
    assert np.array_equal(scaled.lines[1].get_ydata(), results.continuum.slip)
    drawn = panel(fields_figure([results], results.ddd.t[2], "scaled"), "Flow stress").lines[1]
    assert np.array_equal(drawn.get_ydata(), derived_fields(results, "continuum", 2)["tau_f"])


@pytest.fixture(scope="module")
def fatigued(tmp_path_factory):
    """Twenty cycles of the continuum and two of DDD, with snapshots only at their ends."""
    load = {
        "kind": "slip_cyclic",
        "amplitude": "1 nm",
        "stiffness": "90 MPa/nm",
        "period": "0.1 ns",
    }
    sections = {"load": load, "time": {"cycles": 20, "snapshots": 1}, "ddd": {"cycles": 2}}
    return pdisl.simulate(pdisl.describe(**RUN | sections), out=tmp_path_factory.mktemp("fatigued"))


def test_the_hardening_curves_and_loops_of_unequal_runs_share_their_axes(fatigued):
    megapascals = fatigued.run.si_units["stress"] / 1e6
    for figure in (overview_figure([fatigued]), cycles_figure([fatigued])):
        axes = panel(figure, "Cyclic hardening")
        assert (axes.get_xscale(), axes.get_ylabel()[-16:]) == ("log", "amplitude  [MPa]")
        for line, series in zip(axes.lines, (fatigued.ddd, fatigued.continuum), strict=True):
            assert line.get_ydata() == pytest.approx(
                series.cycles["stress_amplitude"] * megapascals
            )
    titles = [axes.get_title("left") for axes in figure.axes[3:]]
    assert [title.split()[-1] for title in titles] == ["1", "2", "20"]
    assert [len(axes.lines) for axes in figure.axes[3:]] == [2, 2, 1]


def test_every_command_gives_the_same_cycles(fatigued, tmp_path, capsys):
    table, folder = fatigued.continuum.cycles, fatigued.folder
    assert call("info", folder, "--json") == 0
    record = json.loads(capsys.readouterr().out)["models"]["continuum"]
    assert (record["cycles"], record["work"]) == (20, table["work"][-1])
    assert call("compare", folder, "--json") == 0
    row = json.loads(capsys.readouterr().out)["models"]["continuum (published)"]
    gap = table["work"][1] - fatigued.ddd.cycles["work"][1]
    assert (row["cycle"], row["work_difference"], row["time"]) == (2, gap, table["t"][1])
    assert call("export", folder, "--units", "scaled", "--out", tmp_path) == 0
    cycles, loops = (
        np.genfromtxt(tmp_path / f"continuum_{name}.csv", delimiter=",", names=True)
        for name in ("cycles", "loops")
    )
    assert all(np.array_equal(cycles[name], table[name]) for name in table)
    assert np.array_equal(loops["slip"][loops["cycle"] == 20], fatigued.continuum.loops[20]["slip"])
    assert call("plot", folder, "--cycles") == 0
    assert (folder / "cycles.png").exists()


def test_runs_that_share_their_ddd_show_it_once(stored):
    results = pdisl.open_results(stored)
    other = pdisl.simulate(results.run.changed({"continuum.c0": 0.1}))
    lines = panel(overview_figure([results, other]), "Plastic slip").lines
    assert len(lines) == len({line.get_color() for line in lines}) == 3


def ddd_results(count, snapshots, negatives, source=dict):
    """An even row that drifts, which is an exact solution for one sign."""
    run = pdisl.describe(
        system={"length": 500 * count, "spacing": 100, "positives": count, "negatives": negatives},
        load={"stress": 0.1},
        time={"end": 1},
    )
    t = np.arange(snapshots) / 50
    rows = {"x_plus": count, "x_minus": negatives}
    data = {k: np.broadcast_to(np.arange(n) / count, (snapshots, n)) for k, n in rows.items()}
    data |= {"t": t, "stress": 0 * t + 0.1, "slip": 0.2 * t, "amplitude": 0 * t}
    datasets = declared_datasets(run, output_schema(run.scales))
    series = Series(run, source(data), datasets, {"model": "ddd", "initial_amplitude": 0.0})
    return Results(run, {}, {"ddd": series})


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_a_single_snapshot_of_one_sign_can_be_drawn(tmp_path):
    figure = overview_figure([ddd_results(3, 1, 0)])
    assert panel(figure, "Densities").lines[-1].get_ydata() == pytest.approx(2)
    style.save(figure, tmp_path / "one.pdf")


def test_a_million_dislocations_are_drawn_from_a_few_snapshots():
    class Counting(dict):
        reads = 0

        def __getitem__(self, name):
            Counting.reads += name == "x_plus"
            return super().__getitem__(name)

    figure = overview_figure([ddd_results(500_000, 1000, 500_000, Counting)])
    assert Counting.reads <= 40
    assert panel(figure, "Densities").lines[-1].get_xdata().size <= 4096


def test_plot_redraws_its_own_pictures_but_nothing_else(folder, tmp_path, capsys):
    (folder / "overview.png").write_text("old")
    assert call("plot", folder) == 0
    assert Image.open(folder / "overview.png").width > 1000
    mine = tmp_path / "mine.svg"
    mine.write_text("precious")
    assert call("plot", folder, "--fields", "--out", mine) == 2
    assert mine.read_text() == "precious"
    assert call("plot", folder, "--fields", "--time", "1 ns", "--out", mine, "--overwrite") == 0
    assert "= 1 ns" in mine.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plot --time 1", "--fields"),
        ("plot --fields --time 99", "snapshots cover"),
        ("plot --out a.gif", "--animate"),
        ("export --time 3MPa", "dimension"),
        ("export --time nan", "snapshots cover"),
    ],
)
def test_bad_arguments_write_nothing(folder, capsys, words, message):
    before = sorted(folder.iterdir())
    assert call(*words.split(), folder) == 2
    assert message in capsys.readouterr().err
    assert sorted(folder.iterdir()) == before


def test_the_animation_has_a_frame_for_each_snapshot(folder):
    assert call("plot", folder, "--animate") == 0
    with Image.open(folder / "animation.gif") as film:
        assert film.n_frames == 9
        first = np.array(film.convert("L"))[100:]  # below the clock
        film.seek(2)
        assert (first != np.array(film.convert("L"))[100:]).sum() > 500


def test_mp4_is_written_where_ffmpeg_exists(folder, capsys):
    status = call("plot", folder, "--animate", "--out", folder / "film.mp4")
    if shutil.which("ffmpeg"):
        assert (folder / "film.mp4").read_bytes()[4:8] == b"ftyp"
    else:
        assert status == 2
        assert "needs ffmpeg" in capsys.readouterr().err


def test_csv_reads_back_exactly(folder):
    results = pdisl.open_results(folder)
    assert call("export", folder, "--units", "scaled") == 0
    table = np.genfromtxt(folder / "csv/continuum_fields.csv", delimiter=",", names=True)
    assert np.array_equal(table["rho_plus"].reshape(9, 32), results.continuum.field("rho_plus"))
    assert np.array_equal(table["v_dc"][-32:], derived_fields(results, "continuum")["v_dc"])

    assert call("export", folder, "--time", "last") == 2
    assert call("export", folder, "--time", "last", "--overwrite") == 0
    history = read_table((folder / "csv/ddd_history.csv").read_bytes(), "", ("time", "stress"))
    assert history.units == {"time": "ns", "stress": "MPa"}
    assert history.values["stress"].max() == pytest.approx(80)
    # The exported positions start another run from where this one ended.
    start = {"kind": "positions", "file": str(folder / "csv/ddd_positions.csv")}
    places = pdisl.describe(**RUN | {"initial": start}).problem().negative_start.places
    last = results.ddd.snapshot(-1)["x_minus"]
    assert places == pytest.approx(np.sort((last + 0.5) % 1 - 0.5), abs=1e-12)


def test_vtk_reads_the_export(folder):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def last_of(name, reader):
        steps = ElementTree.parse(folder / "vtk" / name).findall("Collection/DataSet")
        assert [float(step.get("timestep")) for step in steps] == pytest.approx(np.arange(9) / 4)
        reader.SetFileName(str(folder / "vtk" / steps[-1].get("file")))
        reader.Update()
        return reader.GetOutput()

    results = pdisl.open_results(folder)
    assert call("export", folder, "--format", "vtk") == 0
    strip = last_of("continuum_fields.pvd", xml.vtkXMLImageDataReader())
    assert strip.GetBounds()[:2] == pytest.approx((-1.28, 1.28))
    assert strip.GetFieldData().GetArray("TimeValue").GetValue(0) == pytest.approx(2)
    density = vtk_to_numpy(strip.GetCellData().GetArray("rho_plus"))
    assert density == pytest.approx(results.continuum.snapshot(-1)["rho_plus"] * 20 / 2.56)
    points = last_of("ddd_dislocations.pvd", xml.vtkXMLPolyDataReader())
    places = vtk_to_numpy(points.GetPoints().GetData())
    last = results.ddd.snapshot(-1)["x_plus"]
    assert points.GetNumberOfVerts() == 40
    assert places[:22, 0] == pytest.approx(((last + 0.5) % 1 - 0.5) * 2.56)
    assert places[22:, 1] == pytest.approx(0.0256)

    assert call("export", folder, "--format", "vtk", "--time", "0", "--overwrite") == 0
    assert len(list((folder / "vtk").glob("*.vtp"))) == 1


def test_plot_and_export_work_without_mpi_and_petsc(folder):
    script = (
        "import sys; sys.modules.update(mpi4py=None, petsc4py=None); from pdisl.cli import main;"
        "assert main(['plot', '.']) == main(['export', '.']) == 0;"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    command = [sys.executable, "-c", script]
    subprocess.run(command, cwd=folder, env=helpers.environment(), check=True, timeout=120)
