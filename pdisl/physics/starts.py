"""How the dislocations of one sign start: along the planes of layers, or each at its own y."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdisl.physics.profiles import Profile
from pdisl.support.arrays import Array

# Random places are drawn this many at a time, and counted in this many strips of y.
_BATCH, _STRIPS = 2**16, 2**14


@dataclass(frozen=True)
class Stacked:
    """A profile for each layer, from the lowest up. A bare Profile serves all layers alike."""

    profiles: tuple[Profile, ...]


class Scattered(ABC):
    """Dislocations that belong to no layer."""

    @abstractmethod
    def places(self, owned: range) -> tuple[Array, Array]:
        """x and y, in L, of a stretch of them in order of y and then of x.

        All y lie within less than one height of the box, so a plane has only one.
        """


class Listed(Scattered):
    def __init__(self, x: Array, y: Array) -> None:
        order = np.lexsort((x, y))
        self.x, self.y = x[order], y[order]

    def places(self, owned: range) -> tuple[Array, Array]:
        return self.x[owned.start : owned.stop].copy(), self.y[owned.start : owned.stop].copy()


@dataclass(frozen=True)
class Drawn(Scattered):
    """Those numbered `drawn` among `total`, uniform in a strip of this `extent` about y = 0.

    The seed's stream gives first every x and then every y, which may be one of so many `planes`.
    """

    seed: int
    total: int
    drawn: range
    extent: float
    planes: int | None = None

    def places(self, owned: range) -> tuple[Array, Array]:
        # Counting first lets a rank keep only the strips that hold its own.
        counts = np.zeros(_STRIPS, np.int64)
        for _, _, strips in self._batches():
            counts += np.bincount(strips, minlength=_STRIPS)
        ends = np.cumsum(counts)
        low, high = np.searchsorted(ends, [owned.start, owned.stop - 1], "right")
        kept = [
            np.array([x, y])[:, (low <= strips) & (strips <= high)]
            for x, y, strips in self._batches()
        ]
        below = int(ends[low] - counts[low])
        return Listed(*np.hstack(kept)).places(range(owned.start - below, owned.stop - below))

    def _batches(self) -> Iterator[tuple[Array, Array, np.ndarray]]:
        for first in self.drawn[::_BATCH]:
            count = min(_BATCH, self.drawn.stop - first)
            x, y = (uniform(self.seed, skipped, count) for skipped in (first, self.total + first))
            heights = drawn_heights(y, self.extent, self.planes)
            strips = (heights / self.extent + 0.5) * _STRIPS
            yield x - 0.5, heights, strips.astype(np.int64).clip(0, _STRIPS - 1)


@dataclass(frozen=True)
class Lattice(Scattered):
    """`columns` walls of `rows` each, moved by these shares of a cell, in a strip like Drawn's.

    Each x strays by up to `jitter` cells, as the stream of `seed` says.
    """

    columns: int
    rows: int
    offset: tuple[float, float]
    extent: float
    jitter: float
    seed: tuple[int, ...]

    def places(self, owned: range) -> tuple[Array, Array]:
        row, column = np.divmod(np.arange(owned.start, owned.stop), self.columns)
        strays = self.jitter * (2 * uniform(self.seed, owned.start, len(owned)) - 1)
        x = (column + self.offset[0] + strays) / self.columns - 0.5
        return x, ((row + self.offset[1]) / self.rows - 0.5) * self.extent


def drawn_heights(shares: Array, extent: float, planes: int | None) -> Array:
    """From numbers in [0, 1): anywhere in the strip, or on equally spaced planes, one at y = 0."""
    if planes is None:
        return (shares - 0.5) * extent
    return (np.floor(shares * planes) - planes // 2) / planes * extent


def uniform(seed: int | Sequence[int], skipped: int, count: int) -> Array:
    """Numbers in [0, 1), those of `numpy.random.default_rng(seed).random` after the `skipped`."""
    # NumPy keeps a bit generator's raw stream fixed across releases, but not its distributions.
    stream = np.random.PCG64(seed)
    stream.advance(skipped)
    return (stream.random_raw(count) >> np.uint64(11)) / 2**53


Start = Profile | Stacked | Scattered


def stacked(profiles: Sequence[Profile]) -> Start:
    return profiles[0] if len(profiles) == 1 else Stacked(tuple(profiles))


@dataclass(frozen=True)
class Starts:
    """Of both signs, with the identities of those that never move."""

    positive: Start
    negative: Start
    immobile: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
