"""The densities of either model on a grid of any size."""

import numpy as np

from pdisl.results import Series
from pdisl.support.arrays import Array


def cell_densities(
    series: Series, index: int, pairs: float, cells: int, layers: int = 1
) -> tuple[Array, Array]:
    """Cell averages of ρ⁺ and ρ⁻ in one snapshot. They keep each plane's count.

    Several `layers` give arrays of layer × cell.
    """
    snapshot = series.snapshot(index)
    if series.model == "ddd":
        signs = [[row_density(x, pairs, cells) for x in xs] for xs in layer_rows(snapshot, layers)]
    else:
        signs = [
            [_regrid(row, cells) for row in snapshot[name].reshape(layers, -1)]
            for name in ("rho_plus", "rho_minus")
        ]
    plus, minus = (np.array(rows) if layers > 1 else rows[0] for rows in signs)
    return plus, minus


def layer_rows(snapshot: dict[str, Array], layers: int) -> list[Array]:
    """For each sign, DDD's positions as layer × dislocation, ascending along each plane."""
    rows = []
    for sign in ("plus", "minus"):
        x = snapshot[f"x_{sign}"]
        if f"y_{sign}" in snapshot:
            x = x[np.lexsort((x, snapshot[f"y_{sign}"]))]
        rows.append(x.reshape(layers, x.size // layers))
    return rows


def row_density(positions: Array, pairs: float, cells: int) -> Array:
    """Cell averages of a smooth, non-negative density with one dislocation in every gap.

    The steps of 1/(N · gap) itself would turn into spikes in ρ⁺ − ρ⁻, as the rows are offset.
    """
    from scipy.interpolate import PchipInterpolator

    count = positions.size
    if count == 0:
        return np.zeros(cells)
    # One period, with two more dislocations at each end so that the slopes there are periodic.
    numbers = np.arange(-2, count + 3)
    places = positions[numbers % count] - positions[0] + numbers // count
    periods, within = np.divmod(np.linspace(-0.5, 0.5, cells + 1) - positions[0], 1)
    counted = PchipInterpolator(places, numbers)(within) + periods * count
    return np.maximum(np.diff(counted), 0.0) * cells / pairs


def _regrid(averages: Array, cells: int) -> Array:
    if averages.size == cells:
        return averages
    counted = np.concatenate([[0.0], np.cumsum(averages)]) / averages.size
    faces = np.linspace(0, 1, cells + 1)
    return np.diff(np.interp(faces, np.linspace(0, 1, counted.size), counted)) * cells
