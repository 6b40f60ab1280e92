"""A direct solver for a periodic tridiagonal system whose rows are divided among ranks.

    lower[i] x[i−1] + diagonal[i] x[i] + upper[i] x[i+1] = b[i]

Each rank's last unknown is a separator. Between two separators the solution is

    x = particular + (separator before) · left + (own separator) · right,

found without communication. That leaves one row a rank, again periodic and tridiagonal, which
every rank solves for itself. Nothing is pivoted, so the diagonal must dominate.
"""

from typing import Any

import numpy as np

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# A separator's influence dies away geometrically; cut it before it turns denormal and slow.
_NEGLIGIBLE = 1e-100


class PeriodicTridiagonal:
    """`rows` is this rank's number of them, at least 2. Without `comm` there is only one rank.

    One rank may have several `systems`. They are then the first axis of every argument.
    """

    def __init__(self, rows: int, comm: Any = None, systems: int = 1) -> None:
        self._comm = comm
        self._rank: int = comm.rank if comm else 0
        ranks = comm.size if comm else 1
        assert ranks == 1 or systems == 1
        self._factors = np.empty((systems, 5, rows - 1))
        # Of each separator's row: its lower and upper entries, and the pivot if it is the only one.
        self._last_rows = np.empty((systems, 3))
        self._separator_system = PeriodicTridiagonal(ranks) if ranks > 1 else None
        self._next = np.arange(1, ranks + 1) % ranks
        self._separators = np.empty(ranks + 2)

    def factor(self, lower: Array, diagonal: Array, upper: Array) -> None:
        shape = len(self._factors), -1
        entries = lower.reshape(shape), diagonal.reshape(shape), upper.reshape(shape)
        _factor_each(*entries, self._factors, self._last_rows)
        if self._separator_system is None:
            return
        left, right = self._factors[0, 3:]
        last_lower, last_upper, _ = self._last_rows[0]
        own = last_lower * left[-1], diagonal.flat[-1] + last_lower * right[-1], last_upper
        before, centre, self._uppers, lefts, rights = self._gather(*own, left[0], right[0])
        self._separator_system.factor(
            before,
            centre + self._uppers * lefts[self._next],
            self._uppers * rights[self._next],
        )
        following = self._next[self._rank]
        self._following = following, lefts[following], rights[following]

    def solve(self, values: Array) -> None:
        """Replace b, in `values[1:-1]`, by x. The two ends receive the neighbours' nearest x."""
        if self._separator_system is None:
            _solve_each(self._factors, self._last_rows, values.reshape(len(self._factors), -1))
            return
        factors, values = self._factors[0], values.reshape(-1)
        _sweep(factors, values)
        remainder = values[-2] - self._last_rows[0, 0] * values[-3]
        remainders, firsts = self._gather(remainder, values[1])
        separators = self._separators
        separators[1:-1] = remainders - self._uppers * firsts[self._next]
        self._separator_system.solve(separators)
        values[0], values[-2], after = separators[self._rank : self._rank + 3]
        _add_separators(factors, values)
        following, left, right = self._following
        values[-1] = firsts[following] + values[-2] * left + after * right

    def _gather(self, *numbers: float) -> Array:
        table = np.empty((self._comm.size, len(numbers)))
        self._comm.Allgather(np.array(numbers), table)
        return table.T.copy()


@kernel
def _factor_each(
    lower: Array, diagonal: Array, upper: Array, factors: Array, last_rows: Array
) -> None:
    for system in range(len(factors)):
        _factor(lower[system], diagonal[system], upper[system], factors[system])
        left, right = factors[system, 3], factors[system, 4]
        before, after = lower[system, -1], upper[system, -1]
        pivot = diagonal[system, -1] + before * (left[-1] + right[-1])
        last_rows[system, 0], last_rows[system, 1] = before, after
        last_rows[system, 2] = pivot + after * (left[0] + right[0])


@kernel
def _solve_each(factors: Array, last_rows: Array, values: Array) -> None:
    for system in range(len(factors)):
        own, last_row = values[system], last_rows[system]
        _sweep(factors[system], own)
        own[0] = own[-2] = (own[-2] - last_row[0] * own[-3] - last_row[1] * own[1]) / last_row[2]
        _add_separators(factors[system], own)
        own[-1] = own[1]


@kernel
def _factor(lower: Array, diagonal: Array, upper: Array, factors: Array) -> None:
    """Thomas's elimination between the separators, and the response to each of them."""
    inverse, down, up, left, right = factors[0], factors[1], factors[2], factors[3], factors[4]
    last = inverse.size - 1
    reciprocal, coupling, response = 0.0, 0.0, 1.0
    for i in range(last + 1):
        reciprocal = 1 / (diagonal[i] - coupling * reciprocal)
        coupling = lower[i + 1] * upper[i]
        inverse[i], down[i], up[i] = reciprocal, lower[i] * reciprocal, upper[i] * reciprocal
        response = -down[i] * response if abs(response) > _NEGLIGIBLE else 0.0
        left[i] = response
    from_left, from_right = 0.0, 1.0
    for i in range(last, -1, -1):
        from_left = left[i] - up[i] * from_left
        from_right = -up[i] * from_right if abs(from_right) > _NEGLIGIBLE else 0.0
        left[i], right[i] = from_left, from_right


@kernel
def _sweep(factors: Array, values: Array) -> None:
    inverse, down, up, inner = factors[0], factors[1], factors[2], values[1:]
    carried = 0.0
    for i in range(inverse.size):
        carried = inner[i] * inverse[i] - down[i] * carried
        inner[i] = carried
    carried = 0.0
    for i in range(inverse.size - 1, -1, -1):
        carried = inner[i] - up[i] * carried
        inner[i] = carried


@kernel
def _add_separators(factors: Array, values: Array) -> None:
    left, right, inner = factors[3], factors[4], values[1:]
    before, own = values[0], values[-2]
    for i in range(left.size):
        inner[i] += before * left[i] + own * right[i]
