"""Checks the FFT and the tridiagonal solver against NumPy, on the first 1, 2, ... of the ranks."""

import json

import numpy as np
from mpi4py import MPI

from pdisl.parallel.fft import create_fft
from pdisl.parallel.tridiagonal import PeriodicTridiagonal

SIZES = (1, 2, 3, 4, 6, 7, 9, 16, 35, 64, 97, 2 * 101, 210, 243, 31 * 37, 4096, 10_007, 30_030)


def piece(comm, size, random, least=0):
    """Uneven, and maybe empty."""
    cuts = [0, *np.sort(random.integers(0, size - least * comm.size + 1, comm.size - 1)), None]
    start = cuts[comm.rank] + least * comm.rank
    last = comm.rank == comm.size - 1
    return range(start, size if last else cuts[comm.rank + 1] + least * (comm.rank + 1))


def fft_error(comm, size, random):
    values, owned = random.normal(size=size), piece(comm, size, random)
    fft = create_fft(comm, size, owned)
    modes, expected = fft.modes(), np.fft.fft(values)
    found = set().union(*comm.allgather(set(abs(modes).ravel().tolist())))
    assert found == set(range(size // 2 + 1))
    spectrum = fft.forward(values[owned])
    forward = abs(spectrum - expected[modes]).max(initial=0) / abs(expected).max()
    spectrum *= np.exp(2j * np.pi * modes / size)
    moved = np.empty(len(owned))
    fft.backward(spectrum, moved)
    return max(forward, abs(moved - np.roll(values, -1)[owned]).max(initial=0))


def largest_share(comm):
    size = 6000
    owned = range(size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size)
    return create_fft(comm, size, owned).modes().size / (size / 2 / comm.size)


def tridiagonal_error(comm, size, random):
    lower, upper, right_side = random.normal(size=(3, size))
    diagonal = abs(lower) + abs(upper) + 0.01
    identity = np.eye(size)
    matrix = np.diag(diagonal) + lower[:, None] * np.roll(identity, -1, axis=1)
    expected = np.linalg.solve(matrix + upper[:, None] * np.roll(identity, 1, axis=1), right_side)
    owned = piece(comm, size, random, least=2)
    system = PeriodicTridiagonal(len(owned), comm)
    system.factor(lower[owned], diagonal[owned], upper[owned])
    values = np.pad(right_side[owned], 1, constant_values=np.nan)
    system.solve(values)
    with_neighbours = np.arange(owned.start - 1, owned.stop + 1) % size
    return abs(values - expected[with_neighbours]).max() / abs(expected).max()


world, report = MPI.COMM_WORLD, {}
for ranks in range(1, world.size + 1):
    comm = world.Split(int(world.rank < ranks))
    if world.rank < ranks:
        random = np.random.default_rng(ranks)
        rows = (2 * ranks, 2 * ranks + 1, 23, 300)
        mine = (
            np.max([fft_error(comm, size, random) for size in SIZES]),
            np.max([tridiagonal_error(comm, size, random) for size in rows]),
            largest_share(comm),
        )
        worst = np.max(comm.allgather(mine), axis=0)
        report[ranks] = dict(zip(("fft", "tridiagonal", "share"), worst, strict=True))
if world.rank == 0:
    print(json.dumps(report))
