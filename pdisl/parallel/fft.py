"""The Fourier transform of a real periodic row that is divided among ranks.

The four-step method reads the row as a table, item j at (j // columns, j % columns):

    pieces of the row  ->  whole columns  ->  whole rows
                           real FFT,          complex FFT; mode k1 + rows·k2
                           twiddle factors    ends at (k1, k2)

Each arrow is one MPI_Alltoallv. The spectrum stays in that order, which `modes` names.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from pdisl.parallel.partition import share
from pdisl.support.arrays import Array

Spectrum = NDArray[np.complex128]
Integers = NDArray[np.int64]


class SerialFFT:
    """The same interface on one rank, where it also takes many rows at once."""

    def __init__(self, size: int) -> None:
        self._size = size

    def modes(self) -> Integers:
        return np.arange(self._size // 2 + 1)

    def forward(self, values: Array) -> Spectrum:
        return scipy.fft.rfft(values)

    def backward(self, spectrum: Spectrum, out: Array) -> None:
        out[:] = scipy.fft.irfft(spectrum, self._size, overwrite_x=True)


class FourStepFFT:
    """Ranks own consecutive pieces of any length, in the order of their numbers.

    The spectrum is held by the first `workers` ranks.
    """

    def __init__(self, comm: Any, size: int, owned: range, workers: int) -> None:
        self._size = size
        self._height, width = height, _ = table_shape(size)
        idle = [range(0)] * (comm.size - workers)
        columns = [share(width, workers, rank) for rank in range(workers)] + idle
        rows = [share(height // 2 + 1, workers, rank) for rank in range(workers)] + idle
        my_columns, self._rows = _numbers(columns[comm.rank]), _numbers(rows[comm.rank])
        holder = np.repeat(np.arange(comm.size), [len(part) for part in columns])
        self._to_columns = _Exchange(comm, holder[_numbers(owned) % width], np.float64)
        self._from_rows = _Exchange(comm, np.tile(holder, self._rows.size), np.complex128)
        self._column_block = np.empty((height, my_columns.size))
        self._row_block = np.empty((self._rows.size, width), complex)
        turns = np.outer(np.arange(height // 2 + 1), my_columns) / size
        self._twiddle = np.exp(-2j * np.pi * turns)
        self._untwiddle = self._twiddle.conj()
        self._half_way = np.empty_like(self._twiddle)

    def modes(self) -> Integers:
        """The signed mode of each entry of this rank's spectrum. Of ±k, one at least appears."""
        modes = self._rows[:, None] + self._height * np.arange(self._row_block.shape[1])
        return np.where(2 * modes > self._size, modes - self._size, modes)

    def forward(self, values: Array) -> Spectrum:
        """This rank's part of the spectrum, valid until the next call."""
        self._to_columns.send(values, self._column_block)
        np.multiply(scipy.fft.rfft(self._column_block, axis=0), self._twiddle, out=self._half_way)
        self._from_rows.fetch(self._half_way, self._row_block)
        return scipy.fft.fft(self._row_block, overwrite_x=True)

    def backward(self, spectrum: Spectrum, out: Array) -> None:
        """Undo `forward`, using up `spectrum`."""
        self._from_rows.send(scipy.fft.ifft(spectrum, overwrite_x=True), self._half_way)
        self._half_way *= self._untwiddle
        self._to_columns.fetch(scipy.fft.irfft(self._half_way, self._height, axis=0), out)


def create_fft(
    comm: Any, size: int, owned: range, workers: int | None = None
) -> SerialFFT | FourStepFFT:
    """Communicators of any size hold the same modes, rank for rank, if given the same `workers`."""
    if comm.size == 1 and workers is None:
        return SerialFFT(size)
    return FourStepFFT(comm, size, owned, workers or comm.size)


def table_shape(size: int) -> tuple[int, int]:
    """The rows and columns that give the most ranks a part in both transforms."""
    small = [factor for factor in range(1, math.isqrt(size) + 1) if size % factor == 0]
    shapes = [(factor, size // factor) for factor in small]
    return max(shapes + [shape[::-1] for shape in shapes], key=_busy_ranks)


def divides_well(size: int, ranks: int) -> bool:
    """False if, for want of factors, a few ranks must hold the whole row between them."""
    return _busy_ranks(table_shape(size)) >= min(ranks, math.isqrt(size) // 2)


def nearest_good_sizes(size: int, ranks: int) -> tuple[int, int]:
    """The next sizes below and above that divide well and have only small prime factors."""

    def good(candidate: int) -> bool:
        fast = scipy.fft.next_fast_len(candidate, real=True) == candidate
        return fast and divides_well(candidate, ranks)

    return next(filter(good, range(size, 0, -1))), next(filter(good, itertools.count(size)))


def _busy_ranks(shape: tuple[int, int]) -> int:
    return min(shape[0] // 2 + 1, shape[1])


def _numbers(items: range) -> Integers:
    return np.arange(items.start, items.stop)


class _Exchange:
    """Sends each item to a given rank, where they arrive by sender and then in their old order."""

    def __init__(self, comm: Any, destinations: Integers, dtype: type) -> None:
        self._comm = comm
        self._packing = np.argsort(destinations, kind="stable")
        self._unpacking = np.empty_like(self._packing)
        self._unpacking[self._packing] = np.arange(destinations.size)
        self._packed: NDArray[Any] = np.empty(destinations.size, dtype)
        self._sent = np.bincount(destinations, minlength=comm.size).tolist()
        self._received = comm.alltoall(self._sent)

    def send(self, here: NDArray[Any], there: NDArray[Any]) -> None:
        # In any mode but "raise", take writes straight into `out`.
        here.take(self._packing, out=self._packed, mode="clip")
        self._comm.Alltoallv([self._packed, self._sent], [there, self._received])

    def fetch(self, there: NDArray[Any], here: NDArray[Any]) -> None:
        """The way back."""
        there = np.ascontiguousarray(there)
        self._comm.Alltoallv([there, self._received], [self._packed, self._sent])
        self._packed.take(self._unpacking, out=here.reshape(-1), mode="clip")
