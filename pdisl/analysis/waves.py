"""The density waves of each layer of a stack, and how far they line up across the layers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pdisl.analysis.densities import layer_rows
from pdisl.results import Results
from pdisl.support.arrays import Array

Waves = NDArray[np.complex128]

LINED_UP = 0.9
# A smaller wave is rounding error, and has no phase.
_NO_WAVE = 1e-10


def layer_waves(
    results: Results, model: str, modes: Sequence[int], indices: Sequence[int] | None = None
) -> Waves:
    """The a of ρ_tot = mean · (1 + Σ Re a exp(2πi · mode · x)), as time × layer × mode.

    `indices` chooses among the snapshots.
    """
    series, scales = results.models[model], results.run.scales
    indices = range(series.t.size) if indices is None else indices
    waves = np.empty((len(indices), scales.layers, len(modes)), complex)
    for found, index in zip(waves, indices, strict=True):
        snapshot = series.snapshot(index)
        if model == "ddd":
            turns = np.exp(-2j * np.pi * np.hstack(layer_rows(snapshot, scales.layers)))
            for column, mode in enumerate(modes):
                found[:, column] = (turns**mode).sum(axis=1) / scales.pairs
        else:
            total = np.atleast_2d(snapshot["rho_plus"] + snapshot["rho_minus"])
            cells = total.shape[1]
            # The sinc undoes the averaging over a cell.
            phases = np.exp(-2j * np.pi * np.outer(series.x, modes))
            found[:] = total @ phases / (cells * np.sinc(np.divide(modes, cells)))
    return waves


def alignment(waves: Waves) -> Array:
    """|mean wave| / mean |wave| over the layers, which are axis 1. NaN where there is no wave.

    It is 1 for walls straight across the planes, and near 1/√layers for unrelated phases.
    """
    size = abs(waves).mean(axis=1)
    return abs(waves.mean(axis=1)) / np.where(size > _NO_WAVE, size, np.nan)


def lining_up_time(t: Array, aligned: Array, level: float = LINED_UP) -> float:
    """When an alignment first reaches `level`, between its snapshots. NaN if it never does."""
    for after in np.flatnonzero(aligned >= level)[:1]:
        around = slice(max(after - 1, 0), after + 1)
        return float(np.interp(level, np.nan_to_num(aligned[around]), t[around]))
    return np.nan


def leading_mode(results: Results, model: str, index: int = -1) -> int:
    """`output.mode`, or else the mode that is strongest in the layers of one snapshot."""
    run = results.run
    if run.output.mode:
        return run.output.mode
    # Beyond this a row's own lattice would count as a wave.
    highest = min(64, run.continuum.cells // 2, int(run.scales.pairs) // 3)
    waves = layer_waves(results, model, range(1, max(highest, 1) + 1), [index])[0]
    return 1 + int(np.argmax(abs(waves).mean(axis=0).round(9)))
