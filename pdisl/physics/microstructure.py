"""What stops, makes and destroys dislocations. Places and lengths are in L, the rest is scaled."""

from dataclasses import dataclass, field

import numpy as np

from pdisl.support.arrays import Array


@dataclass(frozen=True)
class Walls:
    """Slabs across all planes, with their middles at `x`: ascending, in [−1/2, 1/2)."""

    x: tuple[float, ...]
    thickness: float


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Points that hold a dislocation of their plane until the stress on it exceeds `strength`.

    A y that is meant to be a plane's equals that plane's to the last bit. x lies in [−1/2, 1/2).
    """

    x: Array
    y: Array
    strength: Array


@dataclass(frozen=True, eq=False)
class Sources:
    """Points that emit a dipole once their stress has exceeded `strength` for the time `delay`.

    x and y are as for obstacles.
    """

    x: Array
    y: Array
    strength: Array
    delay: Array


@dataclass(frozen=True, eq=False)
class Microstructure:
    walls: Walls | None = None
    obstacles: Obstacles | None = None
    sources: Sources | None = None
    # Opposite signs on one plane vanish at this distance.
    annihilation: float | None = None
    # The identities of those dislocations of the start that never move.
    immobile: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def changes_counts(self) -> bool:
        return self.sources is not None or self.annihilation is not None
