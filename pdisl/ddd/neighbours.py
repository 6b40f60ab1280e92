"""The part of the Jacobian ∂v/∂x that comes from each dislocation's nearest neighbours."""

from collections.abc import Callable

import numpy as np

from pdisl.arrays import Array
from pdisl.compiled import kernel
from pdisl.ddd.layout import Indices, Layout
from pdisl.physics.pair_stress import pair_stress_slope

# How many on either side, on each plane.
_REACH = 4
_WINDOW = 2 * _REACH + 1
# 0, 1, …, _REACH, −_REACH, …, −1.
_STEPS = np.roll(np.arange(-_REACH, _REACH + 1), -_REACH)


def near_jacobian(layout: Layout, positions: Array, plane_gap: float) -> tuple[Indices, Array]:
    """Global columns and values, equally many for each row of this rank. The diagonal is first."""
    columns, values = [], []
    for row, here in enumerate(layout.rows(positions)):
        own = np.arange(layout.owned[row].start, layout.owned[row].stop)
        windows: list[tuple[int, Indices]] = [(row, own)]
        if layout.totals[1 - row]:
            windows.append((1 - row, _next_on_row(layout, positions, 1 - row, here)))
        places, there = [], []
        for other_row, centres in windows:
            count = layout.totals[other_row]
            steps = np.arange(count) if count < _WINDOW else _STEPS
            indices = (centres[:, None] + steps) % max(count, 1)
            places.append(layout.places(other_row, indices))
            there.append(_positions_of(layout, positions, other_row, indices))
        columns.append(np.hstack(places))
        values.append(_slopes(here, np.hstack(there), places[0].shape[1], plane_gap))
    return np.vstack(columns), np.vstack(values) / sum(layout.totals)


@kernel
def _slopes(here: Array, there: Array, own_width: int, plane_gap: float) -> Array:
    """The slopes fade out towards the nearest end of a window.

    A sharp cut could part a distant dipole, whose two large slopes all but cancel.
    """
    slopes = np.zeros(there.shape)
    for i in range(here.size):
        radius = np.inf
        for start, stop in ((0, own_width), (own_width, there.shape[1])):
            if stop - start == _WINDOW:
                for end in range(start + _REACH, start + _REACH + 2):
                    offset = here[i] - there[i, end]
                    radius = min(radius, abs(offset - np.rint(offset)))
        for j in range(1, there.shape[1]):
            offset = here[i] - there[i, j]
            offset -= np.rint(offset)
            if abs(offset) < radius:
                sign, gap = (1.0, 0.0) if j < own_width else (-1.0, plane_gap)
                slope = sign * pair_stress_slope(offset, gap) * (1 - (offset / radius) ** 4) ** 2
                slopes[i, j] = -slope
                slopes[i, 0] += slope
    return slopes


def _next_on_row(layout: Layout, positions: Array, row: int, places: Array) -> Indices:
    """The index of the first dislocation of a row at or beyond each place."""
    values = layout.rows(positions)[row]
    firsts = np.empty(layout.comm.size)
    layout.comm.Allgather(values[:1] if values.size else np.zeros(1), firsts)
    holders = np.flatnonzero(layout.counts[row])
    origin = firsts[holders[0]]
    inside = origin + (places - origin) % 1
    owners = holders[np.searchsorted(firsts[holders], inside, "right") - 1]
    start = layout.owned[row].start
    return _ask(layout, owners, inside, lambda asked: start + np.searchsorted(values, asked))


def _positions_of(layout: Layout, positions: Array, row: int, indices: Indices) -> Array:
    values, start = layout.rows(positions)[row], layout.owned[row].start
    if layout.comm.size == 1:
        return values[indices]
    wanted, back = np.unique(indices.ravel(), return_inverse=True)
    found = _ask(layout, layout.owners(row, wanted), wanted, lambda asked: values[asked - start])
    return found[back].reshape(indices.shape)


def _ask(
    layout: Layout,
    owners: Indices,
    questions: np.ndarray,
    answer: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Have each question answered by the rank that owns it."""
    comm = layout.comm
    if comm.size == 1:
        return answer(questions)
    order = np.argsort(owners, kind="stable")
    asking = np.bincount(owners, minlength=comm.size)
    answering = np.empty_like(asking)
    comm.Alltoall(asking, answering)
    asked = np.empty(answering.sum(), questions.dtype)
    comm.Alltoallv([questions[order], (asking, None)], [asked, (answering, None)])
    given = answer(asked)
    received = np.empty(questions.size, given.dtype)
    comm.Alltoallv([given, (answering, None)], [received, (asking, None)])
    answers = np.empty_like(received)
    answers[order] = received
    return answers
