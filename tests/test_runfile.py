"""Reading a run: defaults, settings, units, and the message for each kind of mistake."""

import numpy as np
import pytest
from helpers import ROOT, RUNS
from hypothesis import given
from hypothesis import strategies as st
from small_runs import assert_same, small_run

import pdisl
from pdisl.runfile import parse_setting, reference
from pdisl.runfile.run import notes, snapshot_times

INSTABILITY = RUNS / "instability.toml"
METAL = {"shear_modulus": "40 GPa", "poisson_ratio": 0.2, "burgers_vector": "2.5 Å", "drag": 1e-4}


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("system.lenght=3", ["system.lenght = 3", "Did you mean length?"]),
        ("sytem.length=3", ["[sytem]", "Did you mean system?"]),
        ("load.end=3", ["load.end", "[time]"]),
        ("load.period=3", ["load.period", 'kind = "cyclic"']),
        ("load.kind=cyclic", ["load.amplitude is missing"]),
        ("load.kind=cyclc", ['load.kind = "cyclc"', "cyclic?"]),
        ("system.length=-1", ["system.length = -1", "greater than 0"]),
        ("load.stress=nan", ["load.stress = nan", "finite"]),
        ("time.end=inf", ["time.end = inf", "finite"]),
        ("time.end=true", ["time.end = true", "number"]),
        ("initial.amplitude=1.5", ["initial.amplitude = 1.5", "less than or equal to 1"]),
        ("system.pairs=1.5", ["system.pairs = 1.5", "whole number"]),
        ("continuum.cells=1e12", ["continuum.cells", "268435456"]),
        ("continuum.closure=paper", ["'published' or 'subcell'"]),
        ("load.stress=12 MPa", ['load.stress = "12 MPa"', "[material]"]),
        ("system.length=3 s", ["system.length", "wrong dimension"]),
        ("system.length=3 zorks", ["system.length", "not a known unit"]),
        ("system.length=2,5 nm", ["system.length", "25 nm"]),
        ("time.end=1e-3 1/s", ["1/s has the wrong dimension"]),
        ('time.end="1e5"', ["without quotes"]),
        ("load.stress=“12 MPa”", ["curly quotes"]),
        ("system.length=1 m**9**9**9", ["not a known unit"]),
        ("material.preset=coper", ["copper?"]),
        ("material.preset=copper", ["material.drag is missing"]),
        ("title.text=a", ["title is not a section"]),
        ("stress", ["SECTION.KEY=VALUE"]),
    ],
)
def test_a_mistake_is_named_with_its_remedy(setting, expected):
    with pytest.raises(pdisl.InputError) as error:
        pdisl.load(INSTABILITY, dict([parse_setting(setting)]))
    for text in expected:
        assert text in str(error.value)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"pairs": 3, "positives": 2}, "not both"),
        ({"positives": 2}, "system.negatives is missing"),
        ({"positives": 0, "negatives": 0}, "nothing to solve"),
    ],
)
def test_counts_must_be_unambiguous(counts, expected):
    with pytest.raises(pdisl.InputError, match=expected):
        small_run(system={"length": 1e3, "spacing": 10} | counts)


def test_settings_may_give_the_counts_in_the_other_way():
    run = pdisl.load(INSTABILITY, {"system.negatives": 80})
    assert (run.scales.positives, run.scales.negatives) == (100, 80)
    assert run.changed({"system.pairs": np.int64(7)}).scales.pairs == 7


KEYS = st.sampled_from(
    [
        f"{name}.{key}"
        for name, part in reference.PLAIN_SECTIONS.items()
        for key in part.model_fields
    ]
    + [
        "title",
        "load",
        "load.kind",
        "load.stress",
        "initial.kind",
        "initial.positive",
        "initial.mode",
    ]
)
SCALARS = st.floats() | st.integers() | st.booleans() | st.text(max_size=8) | st.just("3 b")


@given(st.lists(st.tuples(KEYS, SCALARS | st.lists(SCALARS, max_size=2)), min_size=10, max_size=10))
def test_any_setting_is_either_refused_or_survives_being_written(tmp_path_factory, settings):
    path = tmp_path_factory.getbasetemp() / "resolved.toml"
    for setting in settings:
        try:
            run = pdisl.load(INSTABILITY, dict([setting]))
        except pdisl.InputError:
            continue
        path.write_bytes(run.to_toml().encode())
        assert pdisl.load(path) == run


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_run_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "windows.toml"
    path.write_bytes(INSTABILITY.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert pdisl.load(path) == pdisl.load(INSTABILITY)


def test_a_run_in_physical_units_equals_its_scaled_twin():
    # μ/(1−ν) = 50 GPa and L/b = 6000 make one scaled stress 100 MPa, and one scaled time 6 ns.
    physical = small_run(
        material=METAL,
        system={"length": "1.5 um", "spacing": "100 b", "pairs": 12},
        load={"kind": "ramp", "stress": "24 MPa", "rate": "5 MPa/ns"},
        time={"end": "0.0024 µs", "snapshots": 8},
    )
    scaled = small_run(load={"kind": "ramp", "stress": 0.24, "rate": 0.3})
    assert physical.si_units == pytest.approx(
        {"position": 1.5e-6, "density": 8e6, "stress": 1e8, "time": 6e-9, "slip": 3e-9},
        rel=1e-14,
        abs=0,
    )
    assert_same(pdisl.simulate(physical), pdisl.simulate(scaled), tolerance=1e-7)


def test_a_change_of_the_system_keeps_physical_values_physical():
    run = small_run(
        material=METAL, load={"kind": "slip_rate", "rate": "2 b/ns", "stiffness": "1 MPa/nm"}
    )
    assert (run.load.rate, run.load.stiffness) == pytest.approx((1.0, 0.03))
    assert run.changed({"system.pairs": 24}).load.rate == pytest.approx(0.25)


def test_a_preset_can_be_overridden():
    material = small_run(material={"preset": "Copper", "poisson_ratio": 0.3, "drag": 1e-5}).material
    assert (material.shear_modulus, material.poisson_ratio) == (48e9, 0.3)


@pytest.mark.parametrize(
    ("symbol", "name"), [("Cu", "copper"), ("Al", "aluminium"), ("fe", "iron"), ("W", "tungsten")]
)
def test_a_preset_may_be_a_chemical_symbol(symbol, name):
    first, second = (small_run(material={"preset": p, "drag": 1e-5}) for p in (symbol, name))
    assert first.si_units == second.si_units


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"shear_modulus": 48}, ['"48 GPa"']),
        ({"shear_modulus": 48000.0}, ['"48000 MPa"']),
        ({"burgers_vector": 0.256}, ['"0.256 nm"']),
        ({"shear_modulus": 48e9, "burgers_vector": 2.56e-10}, []),
        ({"shear_modulus": "48 Pa"}, []),
    ],
)
def test_a_material_without_its_unit_gets_a_note(keys, expected):
    found = [note for note in notes(small_run(material=METAL | keys)) if "crystal" in note]
    assert [note[note.index('"') :] for note in found] == expected


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("load.stress=.3", 0.3),
        ("load.stress=-.5e-1", -0.05),
        ("time.end=3.", 3.0),
        ("initial.amplitudes=[.1, −.2]", [0.1, -0.2]),
        ("title=2026-12-21", "2026-12-21"),
        ("title=1.10", "1.10"),
        ("title=true", "true"),
        ('title="in quotes"', "in quotes"),
        ("load.file=2024", "2024"),
        ("load.time_column=2", 2),
    ],
)
def test_a_setting_is_taken_as_it_was_meant(typed, value):
    assert parse_setting(typed)[1] == value


def test_a_strain_rate_is_told_from_a_slip_rate():
    for rate in ("1e-3 1/s", "1e-3/s", "1e-3 s^-1", "1e-3 s-1"):
        with pytest.raises(pdisl.InputError, match=r"a strain, which needs system.height"):
            small_run(material=METAL, load={"kind": "slip_rate", "rate": rate, "stiffness": 1})


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("title = “ramp”", "curled the quotes"),
        ('title = "ramp”', "curled the quotes"),
        ("stress = .3", "a digit on each side"),
        ("stress = −0.3", "minus sign"),
        ('file = "C:\\data\\x.csv"', "Write a path with /"),
        ("stress = 12 MPa", "need quotes"),
        ("end = 1\nend = 2", "given twice"),
        ("modes = " + "[" * 1000 + "]" * 1000, "more than 16 deep"),
        ("a." * 1000 + "a = 1", "more than 16 deep"),
        ("seed = " + "1" * 5000, "not valid TOML"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_faulty_toml_gets_the_hint_that_fits(tmp_path, line, hint):
    (tmp_path / "run.toml").write_text(line + "\n", "utf-8")
    with pytest.raises(pdisl.InputError, match=hint):
        pdisl.load(tmp_path / "run.toml")


@pytest.mark.parametrize("depth", [20, 1000])
def test_a_deeply_nested_setting_is_refused(depth):
    with pytest.raises(pdisl.InputError, match="more than 16 deep"):
        pdisl.load(INSTABILITY, dict([parse_setting("initial.mode=" + "[" * depth + "]" * depth)]))


def test_a_longer_run_meets_the_same_snapshot_times():
    short, long = (small_run(time={"end": end, "snapshots": n}) for end, n in [(0.1, 7), (0.3, 21)])
    assert snapshot_times(long)[:8] == snapshot_times(short)


def test_the_page_of_keys_is_current():
    assert (ROOT / "docs" / "keys.md").read_text("utf-8") == reference.page()
