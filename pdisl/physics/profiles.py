"""Periodic density profiles on [−1/2, 1/2), and the cells or dislocations that stand for them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pdisl.support.arrays import Array, Value

# A dislocation's place is first bracketed on a grid of this many points.
_BRACKETING_POINTS = 4097
# It is settled when the count misses by no more than rounding. Bisection alone would get there
# within these iterations.
_SETTLED_MISS, _MOST_ITERATIONS = 2e-16, 60
# Stands for a density of zero in a division.
_LEAST_DENSITY = 1e-300
# The least density of waves is sought on this many shifted grids, each of at least these points.
_SHIFTS, _FEWEST_POINTS = 16, 256


class Profile(ABC):
    """The distribution of one sign of dislocations, scaled to a mean density of 1."""

    @abstractmethod
    def density(self, x: Array) -> Array: ...

    @abstractmethod
    def excess(self, x: Array) -> Array:
        """The integral of density − 1 from −1/2 to x. Unlike the count it is periodic and small."""

    def cell_averages(self, cells: int, owned: range) -> Array:
        faces = np.arange(owned.start, owned.stop + 1) / cells - 0.5
        # Only rounding can make an empty cell negative.
        return np.maximum(1 + np.diff(self.excess(faces)) * cells, 0.0)

    def positions(self, count: int, owned: range) -> Array:
        """Dislocation i, from 0, sits where the count from −1/2 reaches i + 1/2."""
        target = (np.arange(owned.start, owned.stop) + 0.5) / max(count, 1) - 0.5
        grid = np.linspace(-0.5, 0.5, _BRACKETING_POINTS)
        reached = np.maximum.accumulate(grid + self.excess(grid))
        above = np.searchsorted(reached, target).clip(1, grid.size - 1)
        low, high = grid[above - 1], grid[above]
        x = np.interp(target, reached, grid).clip(low, high)
        # Newton's method, with bisection wherever it would leave the bracket.
        unsettled = np.arange(x.size)
        for _ in range(_MOST_ITERATIONS):
            miss = x[unsettled] + self.excess(x[unsettled]) - target[unsettled]
            missed = abs(miss) > _SETTLED_MISS
            unsettled, miss = unsettled[missed], miss[missed]
            if not unsettled.size:
                break
            here = x[unsettled]
            left = low[unsettled] = np.where(miss < 0, here, low[unsettled])
            right = high[unsettled] = np.where(miss > 0, here, high[unsettled])
            newton = here - miss / np.maximum(self.density(here), _LEAST_DENSITY)
            x[unsettled] = np.where((left < newton) & (newton < right), newton, (left + right) / 2)
        return x


@dataclass(frozen=True)
class Waves(Profile):
    """1 − Σ amplitude · sin(2π mode x + phase)."""

    modes: tuple[int, ...]
    amplitudes: tuple[float, ...]
    phases: tuple[float, ...]

    def density(self, x: Array) -> Array:
        density = np.ones_like(x)
        for mode, amplitude, phase in zip(self.modes, self.amplitudes, self.phases, strict=True):
            density -= amplitude * np.sin(2 * np.pi * mode * x + phase)
        return density

    def excess(self, x: Array) -> Array:
        excess = np.zeros_like(x)
        for mode, amplitude, phase in zip(self.modes, self.amplitudes, self.phases, strict=True):
            k = 2 * np.pi * mode
            excess += amplitude / k * (np.cos(k * x + phase) - np.cos(phase - k / 2))
        return excess

    def lowest(self) -> float:
        """The least density on a grid with at least 32 points to the shortest wave."""
        modes = np.array(self.modes)
        points = max(_FEWEST_POINTS, 2 << int(modes.max()).bit_length())
        lowest = np.inf
        # Shifted transforms need a fraction of the memory of one on the whole grid.
        for shift in np.arange(_SHIFTS) / (_SHIFTS * points):
            spectrum = np.zeros(points // 2 + 1, complex)
            turns = np.exp(1j * (np.array(self.phases) + 2 * np.pi * modes * shift))
            np.add.at(spectrum, modes, 0.5j * np.array(self.amplitudes) * turns)
            lowest = min(lowest, 1 + np.fft.irfft(spectrum, norm="forward").min())
        return float(lowest)


@dataclass(frozen=True)
class Packet(Profile):
    """A cos² bump of full width `width`, over a uniform density `background`."""

    centre: float
    width: float
    background: float

    def density(self, x: Array) -> Array:
        inside = np.clip(wrap(x - self.centre) / self.width, -0.5, 0.5)
        bump = (1 + np.cos(2 * np.pi * inside)) / self.width
        return self.background + (1 - self.background) * bump

    def excess(self, x: Array) -> Array:
        return self._excess_from_centre(x) - self._excess_from_centre(np.array([-0.5]))

    def _excess_from_centre(self, x: Array) -> Array:
        offset = wrap(x - self.centre)
        inside = np.clip(offset / self.width, -0.5, 0.5)
        return (1 - self.background) * (inside + np.sin(2 * np.pi * inside) / (2 * np.pi) - offset)


@dataclass(frozen=True)
class Moved(Profile):
    """Another profile, `shift` further along x."""

    profile: Profile
    shift: float

    def density(self, x: Array) -> Array:
        return self.profile.density(x - self.shift)

    def excess(self, x: Array) -> Array:
        start = np.array([-0.5 - self.shift])
        return self.profile.excess(x - self.shift) - self.profile.excess(start)

    def positions(self, count: int, owned: range) -> Array:
        return self.profile.positions(count, owned) + self.shift


class Tabulated(Profile):
    """A density that is linear on each piece of one period, which may start anywhere.

    Piece i runs from `edges[i]` to `edges[i + 1]`, and from the value `left[i]` to `right[i]`.
    """

    def __init__(self, edges: Array, left: Array, right: Array) -> None:
        widths = np.diff(edges)
        self.given_mean = float(np.sum(widths * (left + right) / 2))
        self._edges = edges
        self._left = left / self.given_mean
        self._slope = (right - left) / (widths * self.given_mean)
        gains = widths * ((left + right) / (2 * self.given_mean) - 1)
        self._excess = np.concatenate([[0.0], np.cumsum(gains)])

    @classmethod
    def through_points(cls, x: Array, density: Array) -> "Tabulated":
        return cls(np.append(x, x[0] + 1), density, np.roll(density, -1))

    @classmethod
    def from_cells(cls, averages: Array) -> "Tabulated":
        """Pieces with these averages, sloped as far as they can be without going negative."""
        averages = np.maximum(averages, 0.0)
        rise = np.clip((np.roll(averages, -1) - np.roll(averages, 1)) / 4, -averages, averages)
        return cls(np.linspace(-0.5, 0.5, averages.size + 1), averages - rise, averages + rise)

    def density(self, x: Array) -> Array:
        piece, depth = self._locate(x)
        return self._left[piece] + self._slope[piece] * depth

    def excess(self, x: Array) -> Array:
        return self._excess_from_start(x) - self._excess_from_start(np.array([-0.5]))

    def _excess_from_start(self, x: Array) -> Array:
        piece, depth = self._locate(x)
        mean_so_far = self._left[piece] + self._slope[piece] * depth / 2
        return self._excess[piece] + depth * (mean_so_far - 1)

    def _locate(self, x: Array) -> tuple[np.ndarray, Array]:
        inside = self._edges[0] + (x - self._edges[0]) % 1
        piece = (np.searchsorted(self._edges, inside, "right") - 1).clip(0, self._left.size - 1)
        return piece, inside - self._edges[piece]


class Placed(Tabulated):
    """Dislocations at given places, in order within one period. Each gap holds one of them."""

    def __init__(self, places: Array) -> None:
        self.places = places
        density = 1 / gaps(places)
        super().__init__(np.append(places, places[0] + 1), density, density)

    def positions(self, count: int, owned: range) -> Array:
        return self.places[owned.start : owned.stop].copy()


def gaps(positions: Array) -> Array:
    """The distance from each dislocation of an ordered periodic row to the next."""
    return np.diff(positions, append=positions[:1] + 1)


def gap_densities(positions: Array, pairs: float) -> tuple[Array, Array]:
    """The midpoints of a row's gaps, in order within the box, and the density 1/(N · gap) there."""
    widths = gaps(positions)
    midpoints = wrap(positions + widths / 2)
    order = np.argsort(midpoints, kind="stable")
    return midpoints[order], 1 / (pairs * widths[order])


def wrap(x: Value) -> Value:
    """Into the box [−1/2, 1/2)."""
    return (x + 0.5) % 1 - 0.5
