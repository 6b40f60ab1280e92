"""From DDD's rows of each sign to single dislocations and single planes."""

from collections.abc import Mapping

import numpy as np

from pdisl.physics.profiles import gap_densities
from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array


def tracks(scales: Scales, fields: Mapping[str, Array]) -> dict[str, Array]:
    """`fields` are time × place in the row, filled up with NaN."""
    x = np.hstack([fields["x_plus"], fields["x_minus"]])
    sign = np.repeat([1.0, -1.0], [fields["x_plus"].shape[1], fields["x_minus"].shape[1]])
    if "y_plus" in fields:
        y = np.hstack([fields["y_plus"], fields["y_minus"]])
    else:
        y = np.broadcast_to(np.where(sign > 0, 0.0, scales.plane_gap), x.shape)
    if "id_plus" not in fields:
        return {"id": np.arange(sign.size), "sign": sign, "y": y[0].copy(), "x": x}
    numbers = np.hstack([fields["id_plus"], fields["id_minus"]])
    alive = times, places = np.nonzero(np.isfinite(numbers))
    identity, first, column = np.unique(numbers[alive], return_index=True, return_inverse=True)
    paths = np.full((len(x), identity.size), np.nan)
    paths[times, column] = x[alive]
    return {
        "id": identity.astype(int),
        "sign": sign[places[first]],
        "y": y[alive][first],
        "x": paths,
    }


def plane_densities(x: Array, y: Array | None, pairs: float) -> tuple[Array, Array]:
    """The gap densities of one sign, plane after plane. Without `y` there is one plane."""
    if y is None or not x.size:
        return gap_densities(x, pairs)
    order = np.lexsort((x % 1, y))
    rows = np.split(x[order] % 1, np.flatnonzero(np.diff(y[order])) + 1)
    places, densities = zip(*(gap_densities(row, pairs) for row in rows), strict=True)
    return np.concatenate(places), np.concatenate(densities)
