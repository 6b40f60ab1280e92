"""Where the subcell closure is known to fail: "Where it fails" of docs/closure.md, as data."""

import math
from dataclasses import dataclass

_ANY = (-math.inf, math.inf)
_EQUAL_COUNTS = (-math.inf, 1e-9)
_YES, _NO = (0.5, math.inf), (-math.inf, 0.5)


@dataclass(frozen=True)
class FailingRange:
    """Open intervals, for the uniform row of the run's mean density."""

    where: str
    effect: str
    density: tuple[float, float] = _ANY
    gnd_fraction: tuple[float, float] = _ANY
    # The peak load over f(u).
    load: tuple[float, float] = _ANY
    # A constant load over the highest of the unstable band; 0 for a load that varies.
    band_edge: tuple[float, float] = _ANY
    pairs_a_cell: tuple[float, float] = _ANY
    # These are 1 or 0: whether the load is periodic, whether the run starts with hops, and whether
    # there are other layers or images.
    cyclic: tuple[float, float] = _ANY
    hops: tuple[float, float] = _ANY
    stacked: tuple[float, float] = _ANY

    def holds(self, **values: float) -> bool:
        bounded = [(getattr(self, name), value) for name, value in values.items()]
        return all(bounds == _ANY or bounds[0] < value < bounds[1] for bounds, value in bounded)


SUBCELL_FAILS = (
    FailingRange(
        "at the very onset of sliding",
        "it can show growth for decay, and too little slip",
        density=(0.0, 0.7),
        gnd_fraction=_EQUAL_COUNTS,
        load=(0.96, 0.995),
        hops=_NO,
    ),
    FailingRange(
        "at the upper edge of the unstable band",
        "it can show growth for decay",
        gnd_fraction=_EQUAL_COUNTS,
        band_edge=(0.98, 1.01),
        hops=_NO,
    ),
    FailingRange(
        "for unequal counts near the load that unpins the excess dislocations",
        "a wave often decays too fast",
        gnd_fraction=(1e-9, 1.0),
        load=(0.25, 0.6),
    ),
    FailingRange(
        "for unequal counts cycled below the flow stress",
        "a loop's range can be far off",
        gnd_fraction=(1e-9, 1.0),
        load=(0.0, 1.0),
        cyclic=_YES,
    ),
    FailingRange(
        "inside the unstable band on a grid too coarse for its fastest wave",
        "the peak density rises with continuum.cells",
        gnd_fraction=_EQUAL_COUNTS,
        load=(0.995, math.inf),
        band_edge=(-math.inf, 1.0),
        pairs_a_cell=(12, math.inf),
    ),
    FailingRange(
        "for a stack that slides on the grid, without single hops",
        "a wave's size can be far off, though the slip is not",
        load=(0.5, math.inf),
        hops=_NO,
        stacked=_YES,
    ),
    FailingRange(
        "for rows as sparse as u < 0.2",
        "it has not been compared with DDD there",
        density=(0.0, 0.1999),
        gnd_fraction=(-math.inf, 1.0),
    ),
)
