"""Looks for a growing disturbance where the Jacobian is too large to factorise."""

from collections.abc import Callable

import numpy as np

from pdisl.ddd.dislocations import Dislocations
from pdisl.ddd.implicit.linearised import Linearised
from pdisl.ddd.layout import Layout
from pdisl.parallel.petsc import MPI
from pdisl.support.arrays import Array

# Each costs a pair sum. This many cost about as much as the step that they check.
_DIRECTIONS = 16
# A direction of which less than this is new adds only rounding.
_LEAST_NEW = 1e-10


def fastest_growth(
    dislocations: Dislocations, linearised: Linearised, precondition: Callable[[Array], Array]
) -> float:
    """A lower bound on the largest eigenvalue of ∂v/∂x, by Davidson's method.

    Only every other direction is preconditioned. Those find slow disturbances, the rest fast ones.
    """
    layout = dislocations.layout
    basis, images = np.empty((2, _DIRECTIONS, layout.local_size))
    projected = np.zeros((_DIRECTIONS, _DIRECTIONS))
    direction, growth = dislocations.irregular() * dislocations.mobility, -np.inf
    for last in range(_DIRECTIONS):
        if last % 2 == 0:
            direction = precondition(direction)
        whole = _norm(layout, direction)
        # Twice, to take out what rounding leaves the first time.
        for _ in range(2):
            direction -= _mix(_overlaps(layout, basis[:last], direction), basis)
        new = _norm(layout, direction)
        if not new > _LEAST_NEW * whole:
            break
        basis[last] = direction / new
        linearised.apply(basis[last], images[last])
        projected[last, : last + 1] = _overlaps(layout, basis[: last + 1], images[last])
        rates, modes = np.linalg.eigh(projected[: last + 1, : last + 1])
        # Nothing within the error of the differences counts as growth.
        growth = rates[-1] - linearised.relative_error * abs(rates).max()
        direction = _mix(modes[:, -1], images) - rates[-1] * _mix(modes[:, -1], basis)
    return float(growth)


def _norm(layout: Layout, values: Array) -> float:
    return layout.sum(np.square(values).sum()) ** 0.5


def _overlaps(layout: Layout, rows: Array, values: Array) -> Array:
    # Unlike `@`, einsum starts no threads, so it always rounds alike.
    overlaps = np.einsum("ij,j", rows, values)
    layout.comm.Allreduce(MPI.IN_PLACE, overlaps)
    return overlaps


def _mix(weights: Array, rows: Array) -> Array:
    return np.einsum("i,ij", weights, rows[: weights.size])
