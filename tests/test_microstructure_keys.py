"""The keys for walls, obstacles, sources and annihilation, and the model that they leave."""

import numpy as np
import pytest

import pdisl
from pdisl.driver.models import chosen_models
from pdisl.runfile.run import notes, physics, portable_files

COPPER = {"preset": "copper", "drag": "1e-4 Pa*s"}
LAYER = {"length": 5e4, "spacing": 100, "pairs": 4}
SOURCE = {"x": [0.0], "y": [0.0], "strength": 0.3, "delay": 0.01}


def described(system=LAYER, **sections):
    return pdisl.describe(system=system, load={"stress": 0}, time={"end": 1}, **sections)


def microstructure(system=LAYER, **sections):
    return described(system, **sections).problem().microstructure


def test_places_are_in_the_box_length_or_carry_a_unit():
    walls = microstructure(material=COPPER, walls={"x": [0.5, "1.28 um", "-5000 b", -0.5]}).walls
    assert walls.x == pytest.approx((-0.5, -0.1, 0.1))
    assert walls.thickness == 2 / 5e4
    found = microstructure(material=COPPER, annihilation={"distance": "1.536 nm"})
    assert found.annihilation == pytest.approx(6 / 5e4)


def test_a_listed_point_lands_on_its_plane_to_the_last_bit():
    system = LAYER | {"layers": 3, "layer_spacing": 7e3, "height": 2.1e4}
    obstacles = {"x": [0.1, 0.2, 0.3], "y": ["3.6096 um", -0.14, 0.05], "strength": [1, 2, 3]}
    run = described(system, material=COPPER, obstacles=obstacles)
    y = run.problem().microstructure.obstacles.y
    assert y[:2].tolist() == [run.scales.plane_height(sign, 2) for sign in (-1, 1)]
    assert "1 of the obstacles lie on no slip plane" in notes(run)[0]


def test_drawn_points_avoid_the_walls_and_have_the_given_spread():
    found = microstructure(
        {"length": 1e4, "height": 2e4, "planes": 5},
        walls={"x": [0.0, 0.45], "thickness": 2000},
        sources={"density": 1e-4, "seed": 1, "strength": 3.0, "spread": 0.2, "delay": 1},
        obstacles={"count": 50, "seed": 1, "strength": 1.0},
    )
    sources = found.sources
    assert sources.x.size == 20_000
    counts = np.histogram(sources.x, [-0.5, -0.45, -0.1, 0.1, 0.35, 0.5])[0]
    assert counts[::2].tolist() == [0, 0, 0]
    assert counts[1] / 20_000 == pytest.approx(0.35 / 0.6, abs=0.01)
    assert (sources.strength.mean(), sources.strength.std()) == pytest.approx((3, 0.6), abs=0.015)
    assert set(found.obstacles.y) == set(sources.y) == {-0.8, -0.4, 0.0, 0.4, 0.8}
    assert not set(found.obstacles.x) & set(sources.x)


def test_drawn_obstacles_lie_on_the_planes_of_random_dislocations():
    run = described(
        {"length": 1e4, "pairs": 3},
        initial={"kind": "random"},
        obstacles={"count": 200, "strength": 1},
    )
    planes = np.hstack([run.problem().starting_places(sign, range(3))[1] for sign in (1, -1)])
    assert set(run.problem().microstructure.obstacles.y) == set(planes)


def test_a_table_of_sources_is_kept_with_the_results(tmp_path):
    (tmp_path / "sources.csv").write_text(
        "x [um],y [um],strength [MPa]\n1.28,0,50\n-2.56,1.28,25\n"
    )
    sources = {"file": tmp_path / "sources.csv", "delay": "10 ns"}
    run = described({"length": 5e4}, material=COPPER, sources=sources)
    found, units = run.problem().microstructure.sources, run.si_units
    assert run.scales.pairs == 1
    assert np.array([found.x, found.y]) == pytest.approx(np.array([[0.1, -0.2], [0, 0.1]]))
    assert found.strength * units["stress"] == pytest.approx([50e6, 25e6])
    assert found.delay * units["time"] == pytest.approx([1e-8, 1e-8])
    for name, content in portable_files(run).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    (tmp_path / "sources.csv").unlink()
    assert physics(pdisl.load(tmp_path / "run.toml")) == physics(run)
    assert physics(run.changed({"sources.delay": 1})) != physics(run)
    assert physics(run.changed({"ddd.max_dislocations": 10})) == physics(run)


def test_a_setting_replaces_the_way_in_which_points_are_placed():
    run = described(sources=SOURCE).changed({"sources.count": 7})
    assert run.problem().microstructure.sources.x.size == 7


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"walls": {"x": [300]}}, r"walls.x = \[300.0\]: that is far outside the box"),
        ({"walls": {"x": [0, True]}}, "walls.x = .*a finite number, or a list"),
        ({"walls": {"x": [0, 0.001], "thickness": 60}}, "walls.thickness = 60.0: .*50 b apart"),
        ({"walls": {}}, "walls.x is missing"),
        ({"obstacles": {"x": 0}}, "obstacles.strength is missing"),
        ({"obstacles": {"strength": 1}}, "Give one of x, file, count and density"),
        ({"sources": SOURCE | {"count": 3}}, "has both x and count"),
        ({"sources": SOURCE | {"y": [0, 1]}}, "sources.y = .*one for each of the 1 sources"),
        ({"sources": SOURCE | {"delay": 0}}, "sources.delay = 0.0: it must be greater than 0"),
        ({"sources": {"density": 50, "strength": 1}}, "sources.density = 50.0: .*unit missing"),
        ({"annihilation": {"distance": 3e4}}, "less than half of the box"),
    ],
)
def test_bad_values_are_named(sections, words):
    with pytest.raises(pdisl.InputError, match=words):
        described(**sections)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"sources": SOURCE}, "no theory for sources"),
        ({"obstacles": {"x": 0, "strength": 1}}, "no theory for obstacles"),
        ({"annihilation": {"distance": 6}}, "no theory for annihilation"),
        ({"initial": {"immobile": [0]}}, "no theory for immobile"),
        ({"system": {"length": 1e4, "pairs": 2}, "initial": {"kind": "random"}}, "system.spacing"),
    ],
)
def test_where_the_continuum_does_not_apply_ddd_runs_alone(sections, words):
    run = described(**sections)
    assert chosen_models("both", run) == ("ddd",)
    with pytest.raises(pdisl.InputError, match=words):
        pdisl.simulate(run, "continuum")
    assert chosen_models("both", described(walls={"x": 0})) == ("continuum", "ddd")
