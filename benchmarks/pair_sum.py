"""The direct sums: two planes against NumPy, and any planes on one and two ranks. Half a minute.

python benchmarks/pair_sum.py
"""

import json
import sys
from collections.abc import Callable
from typing import Any

# `report` limits the threads, so it comes before NumPy.
from report import Row, best_time, on_ranks  # isort: skip

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.all_pairs import AllPairs
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.parallel.petsc import MPI
from pdisl.physics.loads import AppliedStress, Constant
from pdisl.physics.periodic_pair import periodic_stress
from pdisl.physics.problem import Problem
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Listed
from pdisl.support.arrays import Array

COUNT = 1000
# The count, the height, and the number of planes, or 0 if each dislocation has its own.
SYSTEMS = {
    "64 random, square box": (64, 1.0, 0),
    "256 random, square box": (256, 1.0, 0),
    "1,024 random, square box": (1024, 1.0, 0),
    "16,384 random, square box": (16384, 1.0, 0),
    "1,024 random, open in y": (1024, None, 0),
    "1,024 random, height 0.01": (1024, 0.01, 0),
    "1,024 random, height 100": (1024, 100.0, 0),
    "1,024 on 8 planes, height 0.3": (1024, 0.3, 8),
    "1,024 on one plane, square box": (1024, 1.0, 1),
}


def stress(z: Array, w: float) -> Array:
    c = 2 * (np.sinh(np.pi * w) ** 2 + np.sin(np.pi * z) ** 2)
    return np.sin(2 * np.pi * z) * (c - 2 * np.pi * w * np.sinh(2 * np.pi * w)) / c**2


def _own_plane(x: Array, formula: Callable[[Array], Array]) -> Array:
    offsets = x[:, None] - x
    # Half a period away a dislocation exerts no force, which takes out its action on itself.
    np.fill_diagonal(offsets, 0.5)
    return formula(offsets).sum(axis=1)


def broadcasting(plus: Array, minus: Array, gap: float) -> Array:
    """The equation of motion as it is printed: G for every ordered pair."""
    rows = [
        _own_plane(own, lambda z: stress(z, 0.0)) - stress(own[:, None] - other, gap).sum(axis=1)
        for own, other in ((plus, minus), (minus, plus))
    ]
    return np.concatenate(rows) / (plus.size + minus.size)


def thrifty_broadcasting(plus: Array, minus: Array, gap: float) -> Array:
    """The same with a cotangent on each plane, and each pair across the planes once."""
    along = [_own_plane(own, lambda z: 1 / np.tan(np.pi * z)) for own in (plus, minus)]
    across = stress(plus[:, None] - minus, gap)
    rows = along[0] - across.sum(axis=1), along[1] + across.sum(axis=0)
    return np.concatenate(rows) / (plus.size + minus.size)


def jittered_rows(count: int) -> tuple[Array, Array, float]:
    """Two equal rows, and the plane gap that gives the density of the paper's instability case."""
    each = count // 2
    plus, minus = (np.arange(each) + 0.5 * np.random.default_rng(0).random((2, each))) / each - 0.5
    return plus, minus, 0.2 / each


def two_rows(plus: Array, minus: Array, gap: float, comm: Any = MPI.COMM_SELF) -> Dislocations:
    scales = Scales(1.0, gap, plus.size, minus.size)
    starts = (
        Listed(np.array(x, float), np.full(len(x), y)) for x, y in ((plus, 0.0), (minus, gap))
    )
    return Dislocations.of(comm, Problem(scales, AppliedStress(Constant(0.0)), *starts))


def our_sum(
    summation: str, plus: Array, minus: Array, gap: float, comm: Any = MPI.COMM_SELF
) -> Callable[[], Array]:
    """A function that returns this rank's velocities, already compiled."""
    dislocations = two_rows(plus, minus, gap, comm)
    method, out = choose_interaction(dislocations, summation), np.empty_like(dislocations.x)

    def evaluate() -> Array:
        method.stresses(dislocations.x, 0.0, out)
        return np.multiply(out, dislocations.sign, out=out)

    evaluate()
    return evaluate


def difference(found: Array, expected: Array) -> float:
    """The largest error, as a part of the largest velocity."""
    return float(abs(found - expected).max() / abs(expected).max())


def scattered(count: int, height: float | None, planes: int, comm: Any) -> Dislocations:
    x, y = np.random.default_rng(1).random((2, count))
    y = (np.floor(y * planes) / planes if planes else y) * (height or 1)
    starts = map(Listed, np.split(x, 2), np.split(y, 2))
    scales = Scales(1.0, None, count // 2, count // 2, height=height)
    return Dislocations.of(comm, Problem(scales, AppliedStress(Constant(0.0)), *starts))


def time_sum(dislocations: Dislocations) -> tuple[float, Array]:
    """The seconds of the slowest rank in the best of some batches of sums, and the stresses."""
    method, out, comm = (
        AllPairs(dislocations),
        np.empty_like(dislocations.x),
        dislocations.layout.comm,
    )
    repeats, seconds = 1 + int(5e-3 / method.cost), []
    for _ in range(40):
        comm.Barrier()
        start = MPI.Wtime()
        for _ in range(repeats):
            method.stresses(dislocations.x, 0.0, out)
        seconds.append(comm.allreduce(MPI.Wtime() - start, MPI.MAX) / repeats)
    return min(seconds), out


def term_by_term(dislocations: Dislocations, target: int) -> float:
    x, y, geometry = dislocations.x, dislocations.y, dislocations.geometry
    return sum(
        sign * periodic_stress(x[target] - x[j], y[target] - y[j], geometry.height)
        for j, sign in enumerate(dislocations.sign)
        if j != target
    ) / (2 * geometry.pairs)


def measure(quick: bool = False) -> list[Row]:
    rows = []
    for name, (count, *box) in SYSTEMS.items():
        dislocations = scattered(count, *box, MPI.COMM_SELF)
        seconds, found = time_sum(dislocations)
        targets = range(0, count, count // 16)
        error = difference(
            found[targets], np.array([term_by_term(dislocations, i) for i in targets])
        )
        each = 2e9 * seconds / (count * (count - 1))
        note = f"{seconds * 1e6:,.0f} µs a sum; differs by {error:.0e} from G term by term"
        rows.append(
            Row(
                f"direct sum of {name}: ns an unordered pair",
                each,
                1.4 if count > 64 else None,
                False,
                note,
            )
        )
    for count in (4096,) if quick else (1024, 4096, 16384):
        alone, together = (on_ranks(ranks, __file__, count)[0] for ranks in (1, 2))
        name = f"direct sum of {count:,} random: times faster on 2 ranks"
        note = f"{alone * 1e6:,.0f} against {together * 1e6:,.0f} µs"
        rows.append(Row(name, alone / together, 1.7 if count > 1024 else None, note=note))
    return rows


def main() -> None:
    if sys.argv[1:]:
        seconds, _ = time_sum(scattered(int(sys.argv[1]), 1.0, 0, MPI.COMM_WORLD))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([seconds]))
        return
    for row in measure():
        print(f"{row.name}: {row.measured:.3g} ({row.note})")
    rows = jittered_rows(COUNT)
    ours = our_sum("direct", *rows)
    seconds = best_time(ours)
    print(f"two planes: {seconds / COUNT**2 * 1e9:.3f} ns for each ordered pair of {COUNT}")
    for baseline in (broadcasting, thrifty_broadcasting):
        theirs = best_time(lambda baseline=baseline: baseline(*rows))
        print(
            f"NumPy {baseline.__name__.replace('_', ' ')}: {theirs / COUNT**2 * 1e9:.1f} ns, "
            f"{theirs / seconds:.0f} times as long; "
            f"the results differ by {difference(ours(), baseline(*rows)):.0e}"
        )


if __name__ == "__main__":
    main()
