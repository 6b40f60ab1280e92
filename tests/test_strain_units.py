"""Slips given and shown as strains, and the units that are based on the dislocation density."""

import math

import pytest

import pdisl
from pdisl.results.display_units import units_of
from pdisl.runfile.run import notes

MODULUS, BURGERS, DRAG, POISSON = 48e9, 0.25e-9, 2e-5, 0.3
MATERIAL = {
    "shear_modulus": MODULUS,
    "poisson_ratio": POISSON,
    "burgers_vector": BURGERS,
    "drag": DRAG,
}
SYSTEM = {"length": "8 um", "height": "2 um", "positives": 30, "negatives": 34}
DENSITY = 64 / (8e-6 * 2e-6)


def loaded(system=SYSTEM, material=MATERIAL, **load):
    return pdisl.describe(
        material=material, system=system, initial={"kind": "random"}, load=load, time={"end": 1}
    )


def test_a_strain_is_a_slip_over_the_height():
    by_strain = loaded(kind="slip_rate", rate="1e-3 1/s", stiffness="48 GPa").load
    by_slip = loaded(kind="slip_rate", rate="2 nm/s", stiffness="24 MPa/nm").load
    assert by_strain.rate == pytest.approx(by_slip.rate, rel=1e-13, abs=0)
    assert by_strain.stiffness == pytest.approx(by_slip.stiffness, rel=1e-13)
    run = loaded(stress=0).changed({"time.stop_at_slip": "0.2 %"})
    assert run.time.stop_at_slip * run.si_units["slip"] == pytest.approx(4e-9, abs=0)
    strain = run.time.stop_at_slip * run.scales.strain_per_slip
    assert units_of(run).convert("strain", strain) == pytest.approx(0.2)


def test_a_strain_needs_no_material():
    run = loaded({"length": 1e4, "height": 5e3, "pairs": 10}, None, stress=0)
    assert run.changed({"time.stop_at_slip": "0.2 %"}).time.stop_at_slip == pytest.approx(1)


@pytest.mark.parametrize(
    ("heading", "value", "noted"),
    [("Shear strain (%)", 0.2, False), ("strain [mm/mm]", 0.002, False), ("strain", 0.002, True)],
)
def test_a_grip_follows_a_table_of_strains(tmp_path, heading, value, noted):
    (tmp_path / "grip.csv").write_text(f"Time (s),{heading}\n0,0\n2,{value}\n")
    run = loaded(kind="slip_table", file=tmp_path / "grip.csv", stiffness="48 GPa")
    stress = run.problem().load.history.stress(1 / run.si_units["time"], 0.0)
    assert stress * run.si_units["stress"] == pytest.approx(48e9 * 0.001)
    assert any("1 is 100 %" in note for note in notes(run)) == noted


def test_the_units_of_the_density_are_the_usual_ones():
    stress = MODULUS * BURGERS * math.sqrt(DENSITY) / (2 * math.pi * (1 - POISSON))
    time = DRAG / (BURGERS * stress * math.sqrt(DENSITY))
    run = loaded(stress="0.5 tau0").changed({"time.end": "3 t0", "time.stop_at_slip": "2 gamma0"})
    si, strain = run.si_units, run.time.stop_at_slip * run.scales.strain_per_slip
    assert run.load.stress * si["stress"] == pytest.approx(0.5 * stress)
    assert run.time.end * si["time"] == pytest.approx(3 * time, abs=0)
    assert strain == pytest.approx(2 * BURGERS * math.sqrt(DENSITY))
    shown = units_of(run, "density")
    values = {"stress": run.load.stress, "t": run.time.end, "strain": strain, "x": 1.0}
    assert [shown.convert(*pair) for pair in values.items()] == pytest.approx([0.5, 3, 2, 16])


def test_those_units_need_a_height():
    with pytest.raises(pdisl.InputError, match=r'load.stress = "1 tau0": .*system.height'):
        loaded({"length": 1e4, "pairs": 2}, stress="1 tau0")
