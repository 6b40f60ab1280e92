"""Pictures and exports of many planes, stacks and microstructure hold the results' numbers."""

import json
import math

import numpy as np
import pytest
from PIL import Image

import pdisl
from pdisl.analysis.dislocations import dislocation_table
from pdisl.analysis.fields import derived_fields
from pdisl.analysis.patterns import pair_correlations
from pdisl.analysis.pile_up import pile_up_of
from pdisl.analysis.waves import layer_waves
from pdisl.cli import main
from pdisl.figures import style
from pdisl.figures.boxes import dislocations_figure
from pdisl.figures.bursts import bursts_figure
from pdisl.figures.fields import fields_figure
from pdisl.figures.overview import overview_figure
from pdisl.physics.pair_stress import pair_stresses

COPPER = {"preset": "copper", "drag": "2e-5 Pa*s"}
RANDOM = {
    "material": COPPER,
    "system": {"length": "2 um", "height": "1 um", "positives": 7, "negatives": 5},
    "initial": {"kind": "random", "seed": 3},
    "load": {"stress": 0.05},
    "time": {"end": 0.2, "snapshots": 2},
}
# A source between an obstacle and a wall, which is loaded until it emits and then reversed.
GRAIN = {
    "system": {"length": 1e4, "height": 5e3, "positives": 0, "negatives": 0},
    "walls": {"x": [-0.3, 0.35]},
    "sources": {"x": [0.0], "y": [0.1], "strength": 4.0, "delay": 0.004},
    "obstacles": {"x": [0.25], "y": [0.1], "strength": 500.0},
    "annihilation": {"distance": 100},
    "load": {"kind": "cyclic", "amplitude": 6.0, "period": 0.4},
    "time": {"end": 0.3, "snapshots": 3},
    "ddd": {"stepping": "explicit", "burst_rate": 30},
}
STACK = {
    "system": {"length": 1e4, "spacing": 100, "pairs": 20, "layers": 3, "height": 6000},
    "initial": {"kind": "noise", "amplitude": 0.1, "highest_mode": 2},
    "load": {"stress": 0.5},
    "time": {"end": 0.02, "snapshots": 2},
    "continuum": {"cells": 64},
}
PILE_UP = {
    "system": {"length": 1e5, "spacing": 100, "positives": 0, "negatives": 16},
    "initial": {"kind": "sine", "amplitude": 0},
    "walls": {"x": [0.3]},
    "load": {"stress": 2.0},
    "time": {"end": 1, "snapshots": 2},
    "continuum": {"cells": 64},
}


def solved(sections, model):
    @pytest.fixture(scope="module")
    def results(tmp_path_factory):
        return pdisl.simulate(pdisl.describe(**sections), model, out=tmp_path_factory.mktemp("run"))

    return results


scattered, grain = solved(RANDOM, "ddd"), solved(GRAIN, "ddd")
stack, pile_up = solved(STACK, "both"), solved(PILE_UP, "both")


def call(*words):
    return main([str(word) for word in words])


def panel(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(title))
    return axes


def symbols(axes):
    """The places of those whose stem points up, and of the others."""
    found = {1: [], -1: []}
    for line in axes.lines:
        if not isinstance(marker := line.get_marker(), str):
            found[np.sign(marker.vertices[-1, 1])].append(line.get_xydata())
    return [np.vstack(places) for places in found.values()]


def csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def summed_stress(results, index, x, y):
    """Row by row and image by image, as the model defines it."""
    table, geometry = dislocation_table(results, index), results.run.scales.geometry
    return sum(
        sign * pair_stresses(x - place, abs(y - height + image * geometry.height))
        for place, height, sign in zip(table["x"], table["y"], table["sign"], strict=True)
        for image in range(-12, 13)
    ) / (2 * geometry.pairs)


def test_the_symbols_stand_on_the_stress_field_that_they_cause(scattered):
    figure = dislocations_figure([scattered], scattered.ddd.t[1])
    axes, snapshot = panel(figure, "DDD"), scattered.ddd.snapshot(1)
    for places, sign in zip(symbols(axes), ("plus", "minus"), strict=True):
        x, y = (snapshot[f"x_{sign}"] + 0.5) % 1 - 0.5, snapshot[f"y_{sign}"]
        assert places == pytest.approx(2 * np.column_stack([x, y]))
    (image,) = axes.images
    assert (*image.get_extent(), axes.get_box_aspect()) == pytest.approx((-1, 1, -0.5, 0.5, 0.5))
    rows, columns = image.get_array().shape
    x, y = (np.arange(columns) + 0.5) / columns - 0.5, (40.5 / rows - 0.5) / 2
    exact = summed_stress(scattered, 1, x, y) * scattered.run.si_units["stress"] / 1e6
    assert np.asarray(image.get_array()[40]) == pytest.approx(exact, rel=1e-6, abs=1e-6)
    assert image.norm.vmin == -image.norm.vmax


def test_too_many_symbols_are_drawn_in_a_magnified_part():
    system = {"length": 1e5, "height": 1e5, "pairs": 5000}
    sections = RANDOM | {"system": system, "time": {"end": 1e-9, "snapshots": 1}}
    results = pdisl.simulate(pdisl.describe(**sections), "ddd")
    box = panel(overview_figure([results], "scaled"), "DDD")
    (magnifier,) = (axes for axes in box.child_axes if axes.images)
    (left, right), (bottom, top) = magnifier.get_xlim(), magnifier.get_ylim()
    table = dislocation_table(results, -1)
    inside = (left < table["x"]) & (table["x"] < right) & (bottom < table["y"]) & (table["y"] < top)
    assert 100 < inside.sum() == sum(map(len, symbols(magnifier))) < 500
    assert box.patches[0].get_bbox().extents == pytest.approx((left, bottom, right, top))
    assert pair_correlations(results, 0, bins=3)["same"] == pytest.approx(1, abs=0.05)


def test_the_overview_of_a_fixed_load_has_logarithmic_time_in_every_unit(scattered):
    history, sizes = scattered.ddd.history, scattered.run.scales.density_units()
    figure = overview_figure([scattered], "density")
    speed, strain = panel(figure, "Mean speed"), panel(figure, "Plastic strain")
    assert (speed.get_xscale(), speed.get_yscale(), strain.get_xscale()) == ("log",) * 3
    assert speed.lines[0].get_xdata() == pytest.approx(history["t"][1:] / sizes["time"])
    # 12 dislocations on 2 µm², with b = 0.256 nm.
    unit = 0.256e-3 * math.sqrt(6)
    assert strain.lines[0].get_ydata() == pytest.approx(history["strain"] / unit)
    assert strain.get_ylabel() == "plastic strain  [b√ρ]"
    density = panel(fields_figure([scattered]), "All dislocations").images[0].get_array()
    assert density.mean() == pytest.approx(6e12)


def test_creep_is_drawn_with_its_exponent_beside_andrades(scattered):
    results = pdisl.open_results(scattered.folder)
    t = np.append(0, np.geomspace(1e-3, 1e4, 500))
    results.ddd.history = {"t": t, "slip": t**0.25, "stress": 0 * t + 0.05, "mean_speed": 1 + t}
    axes = panel(overview_figure([results]), "Rate of creep")
    rates, fit, andrade = axes.lines
    assert fit.get_label() == "fit: exponent 0.75 ± 0.00"
    assert np.polyfit(*np.log(andrade.get_data()), 1)[0] == pytest.approx(-2 / 3)
    # The strain is N b slip / H, and its rate a quarter of strain / t.
    assert axes.get_ylabel() == "strain rate  [%/ps]"
    for picoseconds, rate in (*fit.get_xydata(), rates.get_xydata()[-1]):
        slip = (picoseconds * 1e-12 / results.run.si_units["time"]) ** 0.25
        assert rate == pytest.approx(100 * 6 * 0.256e-3 * slip / 4 / picoseconds, rel=0.01)


def test_bare_rows_start_the_same_state_again(scattered, tmp_path):
    assert call("export", scattered.folder, "--format", "xyb", "--out", tmp_path) == 0
    x, y, sign = np.loadtxt(tmp_path / "ddd_000002.txt").T
    last = scattered.ddd.snapshot(-1)
    assert sign.tolist() == [1] * 7 + [-1] * 5
    assert np.array_equal(y, np.append(last["y_plus"], last["y_minus"]))
    assert call("export", scattered.folder, "--time", "last", "--out", tmp_path) == 0
    for name in ("ddd_000002.txt", "ddd_positions.csv"):
        start = {"kind": "positions", "file": str(tmp_path / name)}
        again = (
            pdisl.describe(**RANDOM | {"initial": start}).problem().starting_places(-1, range(5))
        )
        assert np.array(again) == pytest.approx(np.array([x[7:], y[7:]]), abs=1e-12)
    assert x[7:] == pytest.approx((last["x_minus"] + 0.5) % 1 - 0.5, abs=1e-15)


def test_a_grain_is_drawn_with_its_microstructure_and_changing_count(grain):
    figure, series = overview_figure([grain]), grain.ddd
    box = panel(figure, "DDD")
    middles = [
        np.mean(wall.get_patch_transform().transform(wall.get_path().vertices)[:4, 0])
        for wall in box.patches
    ]
    assert middles == pytest.approx([-0.3, 0.35])
    points = {line.get_label(): line.get_xydata().tolist() for line in box.lines}
    assert (points["source"], points["obstacle"]) == ([[0.0, 0.1]], [[0.25, 0.1]])
    assert [len(places) for places in symbols(box)] == [c[-1] for c in series.counts.values()]
    count = panel(figure, "Number of").lines[0].get_ydata()
    assert count[0] == 0 and count.max() >= 4 and np.diff(count).min() < 0
    curve = panel(figure, "Stress against strain").lines[0]
    assert curve.get_xdata() == pytest.approx(series.history["slip"] / 5e3)
    forward, back = panel(figure, "Forward and reversed").lines
    assert forward.get_xdata()[-1] == curve.get_xdata().max()
    assert back.get_xydata()[0] == pytest.approx([0, -forward.get_ydata()[-1]])
    assert back.get_xdata()[-1] == pytest.approx(
        np.ptp(curve.get_xdata()[forward.get_xdata().size - 1 :])
    )
    forces = [line.get_ydata() for line in panel(figure, "Force on the walls").lines]
    assert np.array_equal(np.transpose(forces), series.field("wall_force"))


def test_the_tables_of_a_grain_agree_with_each_other(grain, tmp_path):
    assert call("export", grain.folder, "--out", tmp_path) == 0
    history, events, positions, walls = (
        csv(tmp_path / f"ddd_{name}.csv") for name in ("history", "events", "positions", "walls")
    )
    assert set(events["kind"]) == {1, -1}
    for row in history:
        past = events[events["t"] <= row["t"]]
        alive = set(past["id"][past["kind"] > 0]) - set(past["id"][past["kind"] < 0])
        assert set(positions["id"][positions["t"] == row["t"]]) == alive
        assert row["positives"] + row["negatives"] == len(alive)
    assert np.array_equal(walls["wall_force"].reshape(4, 2), grain.ddd.field("wall_force"))
    assert walls["x"][:2] == pytest.approx([-0.3, 0.35])


def test_bursts_are_listed_and_their_distribution_is_normalised(grain, tmp_path):
    sizes = grain.ddd.bursts["size"]
    assert call("export", grain.folder, "--time", "0", "--out", tmp_path) == 0
    assert np.array_equal(csv(tmp_path / "ddd_bursts.csv")["size"], sizes)
    drawn = panel(bursts_figure([grain]), f"Sizes of {sizes.size} bursts").lines[0]
    strain, density = drawn.get_data()
    # Four bins to a decade.
    assert np.sum(density * strain * (10**0.125 - 10**-0.125)) == pytest.approx(1)
    assert strain.max() == pytest.approx(abs(sizes).max() / 5e3, rel=0.34)


def test_a_film_follows_dislocations_that_are_born(grain, tmp_path):
    assert call("plot", grain.folder, "--animate", "--out", tmp_path / "film.gif") == 0
    with Image.open(tmp_path / "film.gif") as film:
        coloured = []
        for frame in range(film.n_frames):
            film.seek(frame)
            coloured.append(np.sum(np.ptp(np.array(film.convert("RGB")), axis=2) > 40))
    assert len(coloured) == 4
    assert coloured[1] > 2 * coloured[0]


def test_vtk_has_the_symbols_the_stress_and_the_microstructure(grain, tmp_path):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def read(name):
        reader = xml.vtkXMLImageDataReader() if name.endswith("i") else xml.vtkXMLPolyDataReader()
        reader.SetFileName(str(tmp_path / f"ddd_{name}"))
        reader.Update()
        assert not reader.GetErrorCode()
        return reader.GetOutput()

    assert call("export", grain.folder, "--format", "vtk", "--out", tmp_path) == 0
    assert read("symbols_000000.vtp").GetNumberOfCells() == 0
    table, strokes = dislocation_table(grain, 1), read("symbols_000001.vtp")
    assert strokes.GetNumberOfLines() == 2 * table["x"].size > 0
    ends = vtk_to_numpy(strokes.GetPoints().GetData()).reshape(-1, 4, 3)
    assert ends[:, 2, :2] == pytest.approx(np.column_stack([table["x"], table["y"]]))
    assert np.array_equal(np.sign(ends[:, 3, 1] - ends[:, 2, 1]), table["sign"])
    stress = read("stress_000001.vti")
    cell = 3 * stress.GetNumberOfCells() // 5
    left, right, bottom, top, *_ = stress.GetCell(cell).GetBounds()
    exact = summed_stress(grain, 1, np.array([left + right]) / 2, (bottom + top) / 2)
    assert stress.GetCellData().GetArray("tau").GetValue(cell) == pytest.approx(exact[0])
    assert read("walls.vtp").GetBounds()[:4] == pytest.approx((-0.3, 0.35, -0.25, 0.25), abs=1e-4)
    assert read("obstacles.vtp").GetPoint(0) == pytest.approx((0.25, 0.1, 0))


def test_both_models_have_the_waves_with_which_each_layer_starts(stack):
    x = stack.continuum.x
    for layer in range(3):
        profile = stack.run.problem().profile(1, layer)
        exact = 2 * profile.density(x) @ np.exp(-2j * np.pi * np.outer(x, [1, 2])) / x.size
        for model, tolerance in (("continuum", 1e-12), ("ddd", 5e-4)):
            found = layer_waves(stack, model, [1, 2])[0, layer]
            assert found == pytest.approx(exact, abs=tolerance)


def test_a_stack_shows_both_models_on_one_colour_scale(stack, capsys):
    figure = overview_figure([stack])
    start, ddd, continuum = (panel(figure, name).images[0] for name in ("start", "DDD", "contin"))
    total = stack.continuum.field("rho_plus") + stack.continuum.field("rho_minus")
    assert np.array_equal(start.get_array(), total[0])
    assert np.array_equal(continuum.get_array(), total[-1])
    coarse = np.asarray(ddd.get_array()).reshape(3, 8, -1).mean(axis=2)
    assert coarse == pytest.approx(total[-1].reshape(3, 8, -1).mean(axis=2), abs=0.03)
    assert ddd.norm is continuum.norm

    assert call("compare", stack.folder, "--json") == 0
    row = json.loads(capsys.readouterr().out)["models"]["continuum (published)"]
    waves = np.fft.fft(total[-1])[:, row["mode"]]
    line = panel(figure, "How far").lines[1]
    assert line.get_color() == style.PUBLISHED
    assert line.get_ydata()[-1] == row["alignment"]
    assert row["alignment"] == pytest.approx(abs(waves.mean()) / abs(waves).mean())


def test_the_derived_velocities_of_a_stack_are_those_of_its_solver():
    sections = {"system": STACK["system"] | {"height": 1500}, "continuum": {"cells": 256}}
    sections["time"] = {"end": 2e-4, "snapshots": 2}
    results = pdisl.simulate(
        pdisl.describe(**STACK | sections | {"continuum": {"cells": 256, "c0": 0}}), "continuum"
    )
    before, now, after = (derived_fields(results, "continuum", index) for index in range(3))
    for sign in ("plus", "minus"):
        flux = np.fft.rfft(now[f"rho_{sign}"] * now[f"v_{sign}"])[:, 1:3]
        change = np.fft.rfft(after[f"rho_{sign}"] - before[f"rho_{sign}"])[:, 1:3] / 2e-4
        assert change == pytest.approx(-2j * np.pi * np.array([1, 2]) * flux, rel=2e-3)


def test_the_export_of_a_stack_starts_another(stack, tmp_path):
    assert call("export", stack.folder, "--time", "last", "--out", tmp_path) == 0
    table, last = csv(tmp_path / "continuum_fields.csv"), stack.continuum.snapshot(-1)["rho_minus"]
    assert np.array_equal(table["rho_minus"][table["layer"] == 2], last[2])
    assert table["y"][::64] == pytest.approx([0, 0.2, 0.4])
    start = {"kind": "densities", "file": str(tmp_path / "continuum_fields.csv")}
    profile = pdisl.describe(**STACK | {"initial": start}).problem().profile(-1, 2)
    assert profile.density(stack.continuum.x) == pytest.approx(last[2], rel=1e-3)
    drawn = panel(fields_figure([stack], layer=2), "Negative dislocations").lines[1]
    assert np.array_equal(drawn.get_ydata(), last[2])


def test_a_pile_up_lies_on_its_exact_solution(pile_up):
    figure = overview_figure([pile_up])
    exact, ddd, continuum = panel(figure, "Near the wall").lines
    for line, spared in ((ddd, 1), (continuum, 3)):
        distance, density = (values[spared:] for values in line.get_data())
        bulk = distance < 0.7 * exact.get_xdata()[-1]
        assert bulk.sum() >= 8
        expected = np.interp(distance[bulk], *exact.get_data())
        assert density[bulk] == pytest.approx(expected, rel=0.08)
    assert ddd.get_xdata().size == 15
    *forces, limit = panel(figure, "Force on the wall").lines
    # Negatives glide against the stress.
    assert [line.get_ydata()[-1] for line in (*forces, limit)] == pytest.approx([-32] * 3, rel=0.01)


@pytest.mark.parametrize(
    "change",
    [{"walls.x": [0.0, 0.3]}, {"system.positives": 1}, {"system.height": 1e5}, {"load.stress": 0}],
)
def test_no_exact_solution_is_claimed_where_it_does_not_hold(pile_up, change):
    other = pdisl.Results(pile_up.run.changed(change), {}, pile_up.models)
    assert pile_up_of(other) is None


@pytest.mark.parametrize(
    ("run", "words", "message"),
    [
        ("stack", "plot --correlations", "lie in rows"),
        ("stack", "plot --fields --layer 3", "layers 0 to 2"),
        ("stack", "plot --layer 1", "Add --fields"),
        ("stack", "plot --bursts", "list none"),
        ("scattered", "plot --fields --layer 0", "not in layers"),
        ("scattered", "plot --fields --animate", "still picture"),
        ("scattered", "export --format xyb --units physical", "in L"),
        ("pile_up", "plot --units density", "height"),
    ],
)
def test_what_a_run_cannot_show_is_refused(request, capsys, run, words, message):
    folder = request.getfixturevalue(run).folder
    before = sorted(folder.iterdir())
    assert call(*words.split(), folder) == 2
    assert message in capsys.readouterr().err
    assert sorted(folder.iterdir()) == before
