"""One run's stored state as the start of another, beyond the paper's two planes."""

import numpy as np
import pytest
from small_runs import COPPER

import pdisl

STACK = {"length": 1e4, "spacing": 100, "pairs": 24, "layers": 3, "height": 9e3}


def described(system, initial, stress=0.1, end=0.01, **sections):
    return pdisl.describe(
        system=system,
        initial=initial,
        load={"stress": stress},
        time={"end": end, "snapshots": 2},
        **{"continuum": {"cells": 48}} | sections,
    )


def assert_starts_as(run, state):
    for sign, suffix in ((1, "plus"), (-1, "minus")):
        x, y = run.problem().starting_places(sign, range(run.scales.total(sign)))
        assert sorted(zip(y, x, strict=True)) == sorted(
            zip(state[f"y_{suffix}"], state[f"x_{suffix}"], strict=True)
        )


def test_either_model_of_a_stack_starts_the_other(tmp_path):
    shifts = np.array([0, 0.27, 0.55])
    first = pdisl.simulate(described(STACK, {"amplitude": 0.2, "shift": shifts}), out=tmp_path)
    centres = first.continuum.x
    for model in ("continuum", "ddd"):
        run = described(STACK, {"kind": "snapshot", "file": tmp_path / f"{model}.h5"})
        second = pdisl.simulate(run)
        cells = second.continuum.snapshot(0)["rho_plus"]
        rows = second.ddd.snapshot(0)["x_plus"].reshape(3, -1)
        by_cells = (cells * np.exp(-2j * np.pi * centres)).mean(axis=1)
        by_rows = np.exp(-2j * np.pi * rows).mean(axis=1)
        for waves in (by_cells, by_rows):
            assert waves == pytest.approx(0.1j * np.exp(-2j * np.pi * shifts), abs=0.012)
    assert_starts_as(run, first.ddd.snapshot(-1))
    with pytest.raises(pdisl.InputError, match="it holds 3 layers"):
        described(STACK | {"layers": 2}, {"kind": "snapshot", "file": tmp_path / "continuum.h5"})


def test_a_snapshot_with_changing_counts_sets_the_counts_and_keeps_its_own_clock(tmp_path):
    box = {"length": 1e4, "height": 1e4}
    sources = {"x": [0.0, 0.1], "y": [0.0, 0.3], "strength": 4.0, "delay": 1e-3}
    run = described(box, {}, 20.0, 4e-3, sources=sources, material=COPPER, walls={"x": 0.5})
    first = pdisl.simulate(run, out=tmp_path).ddd
    middle = f"{first.t[1] * run.si_units['time']:.9g} s"
    start = {"kind": "snapshot", "file": tmp_path / "ddd.h5"}
    for index, time in ((1, middle), (2, None)):
        second = described(box, start | {"time": time}, material=COPPER)
        assert second.scales.pairs == first.snapshot(index)["x_plus"].size > 1
        assert_starts_as(second.changed({"load.stress": 0}), first.snapshot(index))
