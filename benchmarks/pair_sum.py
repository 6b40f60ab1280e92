"""The direct pair sum against NumPy broadcasting, at 1,000 dislocations. It takes a few seconds.

python benchmarks/pair_sum.py
"""

from collections.abc import Callable
from typing import Any

# `report` limits the threads, so it comes before NumPy.
from report import best_time  # isort: skip

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.forces.choice import choose_interaction
from pdisl.parallel.petsc import MPI
from pdisl.physics.loads import AppliedStress, Constant
from pdisl.physics.problem import Problem
from pdisl.physics.scales import Scales
from pdisl.physics.starts import Listed
from pdisl.support.arrays import Array

COUNT = 1000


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


def main() -> None:
    rows = jittered_rows(COUNT)
    ours = our_sum("direct", *rows)
    seconds = best_time(ours)
    print(f"pdisl: {seconds / COUNT**2 * 1e9:.3f} ns for each ordered pair of {COUNT} dislocations")
    for baseline in (broadcasting, thrifty_broadcasting):
        theirs = best_time(lambda baseline=baseline: baseline(*rows))
        print(
            f"NumPy {baseline.__name__.replace('_', ' ')}: {theirs / COUNT**2 * 1e9:.1f} ns, "
            f"{theirs / seconds:.0f} times as long; "
            f"the results differ by {difference(ours(), baseline(*rows)):.0e}"
        )


if __name__ == "__main__":
    main()
