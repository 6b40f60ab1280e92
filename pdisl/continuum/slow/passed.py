"""What passes the faces in a step: the unknown of the slow steps.

It has a row for each layer. TOTAL and NET alternate, for the right face of each cell and less their
means. The mean of the total flux and the mean slip follow.
"""

import math

from pdisl.continuum.grid import Cells, Grid
from pdisl.continuum.slow.slopes import NET, TOTAL
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel, strict_kernel


def sizes(grid: Grid, passed: Array) -> list[float]:
    """The root mean square change that `passed` makes to the densities, and to the local slip."""
    return [math.sqrt(mean) for mean in grid.means_of_layers(*squared_sizes(passed))]


def mean_slip(grid: Grid, passed: Array) -> float:
    """Of all layers."""
    return grid.means_of_layers(sum(passed[:, -1].tolist()))[0]


@kernel
def squared_sizes(layers: Array) -> tuple[float, float]:
    """Summed over this rank's layers."""
    cells = layers.shape[1] // 2 - 1
    densities = slips = 0.0
    for layer in range(len(layers)):
        passed = layers[layer]
        for i in range(cells):
            before = 2 * ((i - 1) % cells)
            for flux in range(2):
                densities += (passed[2 * i + flux] - passed[before + flux]) ** 2
            slips += (passed[2 * i + NET] + passed[-1]) ** 2
    return densities * cells / 4, slips / cells


# Summed in another order, an absent sign would not stay exactly zero.
@strict_kernel
def move(layers: Cells, all_passed: Array, only_sign: int, out: Cells, ghosts: int) -> None:
    """Each layer of `out` has so many `ghosts` on each side."""
    count = layers.shape[1]
    for layer in range(len(layers)):
        cells, passed, moved = layers[layer], all_passed[layer], out[layer, ghosts:]
        for i in range(count):
            before = 2 * ((i - 1) % count)
            net = passed[before + NET] - passed[2 * i + NET]
            total = only_sign * net if only_sign else passed[before + TOTAL] - passed[2 * i + TOTAL]
            moved[i].plus = cells[i].plus + 0.5 * count * (total + net)
            moved[i].minus = cells[i].minus + 0.5 * count * (total - net)
            moved[i].slip = cells[i].slip + (passed[2 * i + NET] + passed[-1])
        for i in range(ghosts):
            out[layer, i], moved[count + i] = out[layer, count + i], moved[i]
