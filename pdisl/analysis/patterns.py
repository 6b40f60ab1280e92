"""How dislocations are arranged in the x-y plane: density maps and pair correlations."""

import math
from dataclasses import dataclass

import numpy as np

from pdisl.analysis.columns import Columns
from pdisl.analysis.dislocations import dislocation_table, y_range
from pdisl.results import Results
from pdisl.runfile import Run
from pdisl.support.arrays import Array
from pdisl.support.errors import InputError
from pdisl.support.schema import cell_centres

# Pairs are counted round at most this many dislocations.
_MOST_CENTRES = 60_000
_MARGIN, _LOWEST_MAP = 0.04, 0.25


@dataclass(frozen=True)
class Region:
    """The whole box along x, and a stretch of y that is a period or else has nothing outside."""

    bottom: float
    top: float
    periodic: bool

    @property
    def height(self) -> float:
        return self.top - self.bottom

    def mean_spacing(self, count: int) -> float:
        """1/√ρ. In a strip too thin to hold a square of that size, the spacing along it."""
        count = max(count, 1)
        return max(math.sqrt(self.height / count), 1 / count)

    def grid(self, points: int) -> tuple[Array, Array]:
        """The centres of about this many cells, as nearly square as 16 to a side allow."""
        columns = int(np.clip(round(math.sqrt(points / self.height)), 16, points // 16))
        rows = max(round(points / columns), 16)
        return cell_centres(columns), self.bottom + (cell_centres(rows) + 0.5) * self.height


def region_of(results: Results) -> Region:
    return Region(*y_range(results), results.run.scales.geometry.periodic_in_y)


def mapped_region(results: Results) -> Region:
    """Where y is open, that has room above and below."""
    region = region_of(results)
    room = max(_MARGIN * max(region.height, 1), (_LOWEST_MAP - region.height) / 2)
    return region if region.periodic else Region(region.bottom - room, region.top + room, False)


def layer_bands(run: Run) -> Region:
    """What the layers fill, if each stands for a band that reaches halfway to the next."""
    scales = run.scales
    pitch = (scales.layer_spacing or scales.height or _LOWEST_MAP * scales.length) / scales.length
    bottom = (scales.plane_gap - pitch) / 2
    return Region(bottom, bottom + scales.layers * pitch, False)


def density_map(x: Array, y: Array, region: Region, shape: tuple[int, int], blur: float) -> Array:
    """Points an area as y × x, each spread into a Gaussian of width `blur`. The count is kept."""
    from scipy.ndimage import gaussian_filter

    rows, columns = shape
    row = np.floor((y - region.bottom) / region.height * rows).astype(int)
    row = row % rows if region.periodic else row.clip(0, rows - 1)
    column = np.floor((x + 0.5) * columns).astype(int) % columns
    counts = np.bincount(row * columns + column, minlength=rows * columns).reshape(shape)
    # Wider than the box, a Gaussian is flat anyway.
    widths = min(blur / region.height, 1) * rows, min(blur, 1) * columns
    edges = "wrap" if region.periodic else "reflect", "wrap"
    return gaussian_filter(counts * (rows * columns / region.height), widths, mode=edges)


def has_pairs(results: Results) -> bool:
    """Whether the dislocations are spread over an area, and not in rows."""
    return results.run.scales.spacing is None and region_of(results).height > 0


def pair_correlations(
    results: Results, index: int = -1, reach: float = 2.0, bins: int | None = None
) -> dict[str, Array]:
    """How the density round a dislocation differs from that of a random arrangement.

    The keys are the offsets `dx` and `dy` of the bins' centres, in L, and `same` and `opposite`
    as dy × dx: the density of a dislocation's own sign at that offset from it, and of negatives
    round a positive, each over its mean. They are 1 for unrelated places, and NaN without pairs.

    Args:
        results: With DDD on many planes.
        index: Which snapshot; by default the last.
        reach: The largest offset, in mean spacings 1/√ρ. It ends at half the box.
        bins: Along each axis. By default as many as the number of pairs can fill.
    """
    if not has_pairs(results):
        raise InputError(
            "pair correlations need dislocations that are spread over the x-y plane, and these "
            "lie in rows. Their densities along x are among the derived fields (--fields)."
        )
    return correlations(dislocation_table(results, index), region_of(results), reach, bins)


def correlations(
    table: Columns, region: Region, reach: float = 2.0, bins: int | None = None
) -> dict[str, Array]:
    from scipy.spatial import cKDTree

    sign, count, height = table["sign"], table["sign"].size, region.height
    limits = np.minimum(reach * region.mean_spacing(count), [0.5, height / 2])
    # In units of the limits, so that the window is a square. An open strip gets an empty twin.
    periods = np.array([1, height if region.periodic else 2 * height]) / limits
    places = np.column_stack([table["x"] + 0.5, table["y"] - region.bottom]) / limits % periods
    places[places >= periods] = 0
    centres = np.random.default_rng(0).permutation(count)[:_MOST_CENTRES]
    near = cKDTree(places[centres], boxsize=periods).sparse_distance_matrix(
        cKDTree(places, boxsize=periods, balanced_tree=False), 1, np.inf, output_type="ndarray"
    )
    first, second = centres[near["i"]], near["j"]
    first, second = first[first != second], second[first != second]
    offsets = (places[second] - places[first] + periods / 2) % periods - periods / 2

    # An odd number puts walls, at dx = 0, into the middle of a bin.
    bins = bins or int(np.clip(math.sqrt(first.size / 40), 9, 61)) // 2 * 2 + 1
    edges = np.linspace(-1, 1, bins + 1)
    dx, dy = np.outer(limits, (edges[1:] + edges[:-1]) / 2)
    # The chance that an unrelated partner falls into a bin. In an open strip few are far apart.
    chance = np.full((bins, 1), 4 * limits.prod() / bins**2 / height)
    if not region.periodic:
        ends = edges * limits[1] / height
        chance = np.diff(ends * (1 - abs(ends) / 2))[:, None] * 2 * limits[0] / bins
    alike = np.where(sign[centres] > 0, np.sum(sign > 0), np.sum(sign < 0))
    kinds = {
        "same": (sign[first] == sign[second], np.sum(alike - 1)),
        "opposite": (sign[first] > sign[second], np.sum(sign[centres] > 0) * np.sum(sign < 0)),
    }
    found = {"dx": dx, "dy": dy}
    for name, (chosen, pairs) in kinds.items():
        counted = np.histogram2d(offsets[chosen, 1], offsets[chosen, 0], bins, [(-1, 1)] * 2)[0]
        found[name] = counted / (chance * (pairs or np.nan))
    return found
