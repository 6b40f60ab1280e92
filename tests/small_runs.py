"""A run that takes a moment in either model, and the comparison of two results."""

import numpy as np

import pdisl

# With one sign only the mean velocity is exactly the applied stress, so the slip is 2 ∫ τ_e dt.
ONE_SIGN = {"length": 6000, "spacing": 100, "positives": 12, "negatives": 0}
UNIFORM = {"amplitude": 0}
COPPER = {"preset": "copper", "drag": "2e-5 Pa*s"}


def small_run(**sections):
    """Twelve sliding dipoles at the paper's u = 0.4."""
    defaults = {
        "system": {"length": 6000, "spacing": 100, "pairs": 12},
        "load": {"stress": 0.3},
        "time": {"end": 0.4, "snapshots": 8},
        "continuum": {"cells": 48},
    }
    return pdisl.describe(**(defaults | sections))


def growing_run(**sections):
    """An empty box, which sources fill with some fifty dislocations, while others annihilate."""
    defaults = {
        "system": {"length": 4000, "height": 4000},
        "walls": {"x": [0.5]},
        "sources": {
            "x": [-0.21, 0.17, 0.02, -0.1],
            "y": [0.0, 0.0, 0.31, -0.27],
            "strength": 8,
            "delay": 0.004,
        },
        "annihilation": {"distance": 40},
        "load": {"stress": 30},
        "time": {"end": 0.04, "snapshots": 8},
    }
    return pdisl.describe(**(defaults | sections))


def write(run, folder):
    path = folder / "small.toml"
    path.write_text(run.to_toml())
    return path


def assert_same(results, expected, tolerance=0.0):
    assert results.models.keys() == expected.models.keys()
    for name, series in expected.models.items():
        other = results.models[name]
        pairs = [(getattr(other, key), getattr(series, key)) for key in ("t", "slip", "stress")]
        pairs += [(other.field(key), series.field(key)) for key in series.snapshot(0)]
        pairs += [
            (other.cycles[key], series.cycles[key]) for key in series.cycles if key != "steps"
        ]
        # A history has rows by the steps, which only an exact repeat shares.
        for table in ("events",) if tolerance else ("events", "history", "bursts"):
            columns = getattr(series, table)
            assert getattr(other, table).keys() == columns.keys()
            pairs += [(getattr(other, table)[key], columns[key]) for key in columns]
        assert other.loops.keys() == series.loops.keys()
        if not tolerance:
            pairs.append((other.cycles["steps"], series.cycles["steps"]))
            for cycle, loop in series.loops.items():
                pairs += [(other.loops[cycle][key], loop[key]) for key in loop]
        for got, wanted in pairs:
            assert got.shape == wanted.shape
            np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance, err_msg=name)
