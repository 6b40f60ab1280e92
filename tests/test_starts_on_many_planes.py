"""Where dislocations start when there are more than the paper's two planes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdisl
from pdisl.runfile.run import notes, portable_files, tracked_mode

BOX = {"length": 1e4, "height": 1e4}
STACK = {"length": 1e4, "spacing": 100, "layers": 3, "layer_spacing": 2000}


def described(system, **initial):
    return pdisl.describe(system=system, initial=initial, load={"stress": 0}, time={"end": 1})


def places(run, sign):
    return np.array(run.problem().starting_places(sign, range(run.scales.total(sign))))


def from_table(tmp_path, text, system=BOX, kind="positions", **keys):
    (tmp_path / "start.txt").write_text(text)
    return described(system, kind=kind, file=str(tmp_path / "start.txt"), **keys)


def test_a_random_start_is_numpys_stream_with_the_first_half_positive():
    generator = np.random.default_rng(1)
    x, y = generator.random(64) - 0.5, generator.random(64) - 0.5
    run = described(BOX | {"pairs": 32}, kind="random", seed=1)
    for sign, half in ((1, slice(32)), (-1, slice(32, 64))):
        order = np.argsort(y[half])
        assert (places(run, sign) == [x[half][order], y[half][order]]).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([{"kind": "random"}, {"kind": "lattice", "jitter": 0.3}]),
    st.sampled_from([None, 1, 7]),
    st.integers(1, 60),
    st.floats(0, 1),
)
def test_a_start_is_the_same_however_it_is_divided(initial, planes, pairs, share):
    run, cut = described(BOX | {"pairs": pairs, "planes": planes}, **initial), int(share * pairs)
    parts = [run.problem().starting_places(-1, part) for part in (range(cut), range(cut, pairs))]
    x, y = whole = places(run, -1)
    assert (np.hstack(parts) == whole).all()
    assert (np.lexsort((x, y)) == np.arange(pairs)).all()


def test_random_dislocations_can_share_equally_spaced_planes():
    run = described({"length": 1e4, "height": 5e3, "pairs": 100, "planes": 4}, kind="random")
    for sign in (1, -1):
        assert np.unique(places(run, sign)[1]).tolist() == [-0.25, -0.125, 0, 0.125]


def test_a_lattice_has_square_cells_and_a_negative_in_the_middle_of_each():
    run = described({"length": 1e4, "height": 5e3, "pairs": 8}, kind="lattice")
    x, y = places(run, 1)
    assert x.tolist() == [-0.5, -0.25, 0, 0.25] * 2
    assert y.tolist() == [-0.25] * 4 + [0] * 4
    assert (places(run, -1) - [x, y] == 0.125).all()


def test_noise_is_new_in_each_layer_and_the_first_is_that_of_a_lone_one():
    stack = described(STACK | {"pairs": 10}, kind="noise", seed=3).problem()
    lone = described({"length": 1e4, "spacing": 100, "pairs": 10}, kind="noise", seed=3).problem()
    assert stack.profile(1, 0) == lone.profile(1)
    assert len({stack.profile(1, layer).phases for layer in range(3)}) == 3


def test_a_shift_of_each_layer_is_a_phase():
    shifts = np.array([0, 0.27, 0.55])
    moved = described(STACK | {"pairs": 10}, mode=2, shift=[0, "2700 b", 0.55])
    turned = described(STACK | {"pairs": 10}, mode=2, phase=-4 * np.pi * shifts)
    for layer in range(3):
        cells = [
            r.problem().profile(1, layer).cell_averages(32, range(32)) for r in (moved, turned)
        ]
        assert cells[0] == pytest.approx(cells[1], abs=1e-13)
    x = places(moved, 1)[0].reshape(3, 10)
    assert x - x[0] == pytest.approx(np.repeat(shifts[:, None], 10, 1), abs=1e-15)
    assert tracked_mode(moved) == (2, None)


@pytest.mark.parametrize(
    "text",
    [
        "0.25\t-1.0e-01\t1.000000e+00\n-0.125\t0.3\t-1.000000e+00\n0.4\t-0.2\t1.000000e+00\n",
        "0.25 -0.1 1\r\n-0.125 0.3 -1\r\n0.4 -0.2 1",
        "# x y b\n0.25 -0.1 1\n-0.125 0.3 -1\n0.4 -0.2 1\n",
        "sign;y [b];x [b]\n+;-1000;2500\n-;3000;-1250\n+;-2000;4000\n",
        "id,x,y,sign\n0,0.25,-0.1,+\n1,-0.125,0.3,-\n2,0.4,-0.2,+\n",
    ],
)
def test_a_table_with_y_sets_places_and_counts(tmp_path, text):
    run = from_table(tmp_path, text)
    assert (run.scales.positives, run.scales.negatives, run.scales.pairs) == (2, 1, 1.5)
    assert places(run, 1) == pytest.approx(np.array([[0.4, 0.25], [-0.2, -0.1]]))
    assert places(run, -1) == pytest.approx(np.array([[-0.125], [0.3]]))
    assert notes(run) == []


def test_counts_from_a_table_set_the_units_of_the_load(tmp_path):
    (tmp_path / "start.txt").write_text("0 0 1\n0.1 0.1 -1\n0.2 0.2 1\n0.3 0.3 -1\n")
    run = pdisl.describe(
        material={"shear_modulus": 1e9, "poisson_ratio": 0, "burgers_vector": 1e-9, "drag": 1.0},
        system=BOX,
        initial={"kind": "positions", "file": tmp_path / "start.txt"},
        load={"stress": "1 MPa"},
        time={"end": 1},
    )
    assert run.load.stress == pytest.approx(1e6 / (1e9 * 2 / 1e4))
    for name, content in portable_files(run).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    assert pdisl.load(tmp_path / "run.toml").scales == run.scales


def test_heights_one_period_apart_are_one_plane(tmp_path):
    run = from_table(tmp_path, "0.1 -0.3 1\n0.2 0.7 1\n")
    assert places(run, 1)[1].tolist() == [-0.3, -0.3]


def test_a_table_gives_each_layer_its_own_dislocations(tmp_path):
    rows = [(0.1 * n, 0.2 * n + 0.01 * (sign < 0), sign) for n in (2, 0, 1) for sign in (1, -1)]
    run = from_table(tmp_path, "".join(f"{x} {y} {sign}\n" for x, y, sign in rows), STACK)
    assert run.scales.pairs == 1
    assert places(run, -1) == pytest.approx(np.array([[0, 0.1, 0.2], [0.01, 0.21, 0.41]]))


def test_a_table_gives_each_layer_its_own_densities(tmp_path):
    rows = [f"{n},{x},{1 + n * x / 2},1\n" for n in range(3) for x in (-0.25, 0.25)]
    text = "layer,x,rho_plus,rho_minus\n" + "".join(rows)
    problem = from_table(tmp_path, text, STACK | {"pairs": 5}, "densities").problem()
    peaks = [problem.profile(1, layer).density(np.array([0.25]))[0] for layer in range(3)]
    assert peaks == pytest.approx([1, 1.125, 1.25])


def test_a_lone_layer_says_that_it_leaves_a_tables_y_unread(tmp_path):
    system = {"length": 1e4, "spacing": 100, "pairs": 1}
    run = from_table(tmp_path, "x,y,sign\n0.1,5,+\n0.2,7,-\n", system)
    assert places(run, -1).tolist() == [[0.2], [0.01]]
    assert "its y is not read" in notes(run)[0]


def test_immobile_marks_follow_their_dislocations(tmp_path):
    text = "x y sign immobile\n0 0.3 -1 1\n0.1 0.2 1 1\n0.2 0.1 1 0\n0.3 0.4 -1 0\n"
    held = from_table(tmp_path, text, immobile=[3]).problem().microstructure.immobile
    assert held.tolist() == [1, 2, 3]
    run = from_table(tmp_path, "x sign immobile\n0.2 1 1\n0.1 1 0\n0 -1 1\n", STACK)
    assert run.problem().microstructure.immobile.tolist() == [1, 3, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("text", "system", "words"),
    [
        (
            "0.1 0.2 1\n0.1 0.2 -1\n",
            BOX,
            "line 2: this dislocation coincides with the one on line 1",
        ),
        ("-0.5 0.2 1\n0.5 1.2 1\n", BOX, "line 2: this dislocation coincides"),
        ("100 0.2 1\n-300 0.1 -1\n", BOX, "x spans 400 times the box.*position_unit"),
        ("0.1 0.2 1\n", BOX | {"pairs": 4}, "Set positives = 1 and negatives = 0"),
        ("0.1 1\n0.2 -1\n", BOX, "needs one for each of x, y, sign"),
        ("0.1 0.1 1\n", STACK, "line 1: y is 0.1, but the nearest plane"),
        ("0.1 0 1\n0.1 0.2 1\n", STACK, "lie on 2 planes"),
        ("x y sign immobile\n0 0 1 2\n", BOX, "line 2: immobile must be 1"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, system, words):
    with pytest.raises(pdisl.InputError, match=words):
        from_table(tmp_path, text, system)


@pytest.mark.parametrize(
    ("system", "initial", "words"),
    [
        (BOX | {"pairs": 4}, {}, 'system.spacing is missing.*"random"'),
        (BOX, {"kind": "random"}, "system.pairs is missing"),
        (BOX | {"pairs": 0}, {"kind": "random"}, "nothing to solve"),
        (BOX | {"pairs": 6}, {"kind": "lattice", "columns": 4}, "initial.columns = 4.*multiple"),
        (BOX | {"pairs": 2}, {"kind": "random", "immobile": [4]}, "there are 4 dislocations"),
        (STACK | {"pairs": 4}, {"shift": [0, 0.1]}, "one for each of the 3 layers"),
        (STACK | {"pairs": 4, "planes": 2}, {}, "system.planes = 2"),
    ],
)
def test_a_start_that_does_not_fit_its_system_is_refused(system, initial, words):
    with pytest.raises(pdisl.InputError, match=words):
        described(system, **initial)
