"""Arrangements that are hard for a fast sum, and its errors on them. As a script, on MPI ranks."""

import json
import math

import numpy as np
from on_ranks.ddd_cases import joined, scattered_problem

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.parallel.petsc import MPI

PATTERNS = (
    "random",
    "walls",
    "lattice",
    "stack",
    "pile-ups",
    "cluster",
    "nested",
    "close pairs",
    "cross",
)
HEIGHTS = (None, 1.0, 0.7, 2.5, 0.02, 60.0, 1e-4, 1e4)


def arrangement(pattern, count, height, seed=0, positive=0.5):
    """x, y and signs. Clusters lie across a corner of the box, and x is not wrapped."""
    generator, k = np.random.default_rng(seed), np.arange(count)
    x, y = generator.random((2, count)) - 0.5
    short, tall = min(height or 1.0, 1.0), height or 1.0
    signs = np.where(generator.random(count) < positive, 1.0, -1.0)
    if pattern == "walls":
        x, y = (k % 3 / 3 + 1e-2 * x / count) * short, k / count - 0.5
        signs = np.where(k % 3 < 3 * positive, 1.0, -1.0)
    elif pattern == "lattice":
        side = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)
        x, y = (k // side + 1e-3 * x) * side / count, k % side / side - 0.5
        signs = np.where(k % side < side * positive, 1.0, -1.0)
    elif pattern == "stack":
        x, y = (k + 0.1 * x) / count + 0.01 * np.sin(2 * np.pi * k / count), k % 6 / 6 - 0.5
        signs = np.where(k % 6 < 6 * positive, 1.0, -1.0)
    elif pattern == "pile-ups":
        x, y = 0.5 - 0.4 * ((k + 1) / count) ** 2, k % 2 * 0.3
    elif pattern in ("cluster", "nested"):
        size = np.where(k % 10, 1e-7, 1.0) if pattern == "cluster" else 1e-9 ** (k / count)
        x, y = 0.5 + x * size * short, (y * size * short / tall + 1) % 1 - 0.5
    elif pattern == "close pairs":
        x[1::2], y[1::2] = x[: count - 1 : 2] + 3e-9 * short, y[: count - 1 : 2] * (1 - 1e-9)
    elif pattern == "cross":
        x, y = x * (k % 2), y * (1 - k % 2)
    return x + generator.integers(-3, 4, count), y * tall, signs


def textbook_stresses(x, y, signs, height, targets):
    """Σ σ G at some of the dislocations, as rows or as walls, in extended precision."""
    pi, flat = 4 * np.arctan(np.longdouble(1)), height is not None and height < 1
    x, y = x.astype(np.longdouble), y.astype(np.longdouble)
    z, w = x[targets, None] - x, y[targets, None] - y
    z, w = z - np.rint(z), w - height * np.rint(w / height) if height else w
    itself = targets[:, None] == np.arange(x.size)
    across, along, period = (w / height, z / height, 1 / height) if flat else (z, w, height)
    laps = int(6 / period + 0.5) if period else 0
    sine, total = np.sin(pi * across) ** 2, 0
    for lap in range(-laps, laps + 1):
        angle = pi * np.clip(along + lap * (period or 0), -30, 30)
        sinh = np.sinh(angle) ** 2
        c = 2 * (sinh + sine) + (itself & (lap == 0))
        if flat:
            total += 4 * angle * (sinh - sine - 2 * sinh * sine) / c**2 / height
        else:
            total += np.sin(2 * pi * across) * (c - 2 * angle * np.sinh(2 * angle)) / c**2
    return (total @ signs).astype(float)


def placed(x, y, signs, height, comm=MPI.COMM_SELF):
    return Dislocations.of(comm, scattered_problem(0.0, x, y, signs, height))


def summed(dislocations, summation="fast"):
    """Σ σ G at this rank's dislocations."""
    out = np.empty_like(dislocations.x)
    assert choose_interaction(dislocations, summation).stresses(dislocations.x, 0.0, out)
    return out * 2 * dislocations.geometry.pairs


def error_on_ranks(comm, pattern, count, height, positive=0.5):
    """The largest difference from the direct sum, over the largest stress."""
    dislocations = placed(*arrangement(pattern, count, height, 1, positive), height, comm)
    fast, direct = (joined(comm, summed(dislocations, each)) for each in ("fast", "direct"))
    return abs(fast - direct).max() / abs(direct).max()


def repeats_itself(comm):
    """Whether a sum that has seen other positions agrees with a new one, to the last bit."""
    dislocations = placed(*arrangement("random", 1500, 1.0), 1.0, comm)
    used, x = choose_interaction(dislocations, "fast"), dislocations.x
    found, expected = np.empty((2, x.size))
    used.stresses(1e-3 * x**3, 0.0, found)
    used.stresses(x, 0.0, found)
    choose_interaction(dislocations, "fast").stresses(x, 0.0, expected)
    return comm.allreduce(bool((found == expected).all()), MPI.LAND)


def most_held(comm, pattern, height, count=48_000):
    """The largest part of all dislocations that a rank holds, its own and others' together."""
    dislocations = placed(*arrangement(pattern, count, height), height, comm)
    method = choose_interaction(dislocations, "fast")
    method.stresses(dislocations.x, 0.0, np.empty_like(dislocations.x))
    blocks = len(method._tree.blocks) + len(method._others.tree.blocks)
    return comm.allreduce(4 * blocks, MPI.MAX) / count


def main(comm):
    errors = {
        f"{pattern}, {height}": error_on_ranks(comm, pattern, 1200, height)
        for pattern in PATTERNS
        for height in (None, 1.0, 0.02, 60.0)
    }
    errors["sparse"] = error_on_ranks(comm, "random", 1200, 1e3)
    errors["tight cluster"] = error_on_ranks(comm, "cluster", 1500, 1e-4, positive=1.0)
    errors["one sign"] = error_on_ranks(comm, "random", 1200, 1.0, positive=1.0)
    for count in (2, 3, 5):
        errors[f"only {count}"] = error_on_ranks(comm, "random", count, 1.0)
    for count in (0, 1):
        alone = joined(comm, summed(placed([0.2] * count, [0.1] * count, [1] * count, 1.0, comm)))
        errors[f"only {count}"] = abs(alone).max(initial=0.0) + abs(alone.size - count)
    held = {
        pattern: most_held(comm, pattern, height)
        for pattern, height in (
            ("random", 1.0),
            ("pile-ups", None),
            ("walls", 1.0),
            ("cluster", 1.0),
        )
    }
    return {"errors": errors, "repeats": repeats_itself(comm), "held": held}


if __name__ == "__main__":
    found = main(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
