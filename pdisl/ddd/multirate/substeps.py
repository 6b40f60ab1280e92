"""The short steps of one cluster:  du/ds = (its own pairs' velocities) + (a polynomial in s).

u are the members' displacements, and s is the time in lengths of the long step. The method is
RODAS, an L-stable Rosenbrock scheme of order 4: Hairer and Wanner, "Solving Ordinary Differential
Equations II".
"""

import math

import numpy as np

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

# The most coefficients of the polynomial, and the most moments of a path.
TERMS = 4
# The rows of `members`, which has a column for each member.
MOBILE, SHIFT, TRIAL, RATE = range(4)
DRIVE = 4
MOMENT = DRIVE + TERMS
_STAGE = MOMENT + TERMS
MEMBER_ROWS = _STAGE + 6
# The rows of `pairs`: at the start z, then w², and the factor of the pair's velocity.
OFFSET, GAP_SQUARED, STRENGTH = range(3)

_GAMMA = 0.25
_TIMES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_TIME_SLOPES = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_LAST_PLACE = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_PLACES = np.array([
    [0, 0, 0, 0, 0],
    [1.544, 0, 0, 0, 0],
    [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
    [*_LAST_PLACE, 0],
    [*_LAST_PLACE, 1],
])  # fmt: skip
_COUPLINGS = np.array([
    [0, 0, 0, 0, 0],
    [-5.6688, 0, 0, 0, 0],
    [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
])  # fmt: skip
# The path leaves its chord by r (1 − r) (first + r · second), at the share r of a substep.
_BULGES = np.array([
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
     1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
     -6.594389125716872],
])  # fmt: skip

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 6.0
# No error may exceed this share of the distance within a pair, or the two could leap past.
_SHARE_OF_DISTANCE = 0.01
# Opposite signs on one plane are followed until their gap is down to this share.
_CLOSING = 0.1
# A cluster that needs more is left to a shorter long step.
_MOST_SUBSTEPS = 5000


@kernel
def pair_rates(members: Array, pairs: Array, count: int) -> None:
    """Fill the row RATE with the velocities that members give each other at the shifts TRIAL."""
    pair = 0
    for a in range(count):
        total, here = 0.0, members[TRIAL, a]
        for b in range(a):
            z, w2 = pairs[OFFSET, pair] + (here - members[TRIAL, b]), pairs[GAP_SQUARED, pair]
            push = pairs[STRENGTH, pair] * z * (z * z - w2) / (z * z + w2) ** 2
            total += push
            members[RATE, b] -= push
            pair += 1
        members[RATE, a] = total


@kernel
def follow(
    members: Array, pairs: Array, matrix: Array, count: int, allowed: float, size: float
) -> tuple[float, float]:
    """Fill the rows SHIFT with u(1) and MOMENT + k with ∫ u s^k ds, from the rows DRIVE + k.

    Returns the s that was reached, which is 1 unless two are about to meet, and a first substep
    for the next time.
    """
    for a in range(count):
        members[SHIFT, a] = 0.0
        for k in range(TERMS):
            members[MOMENT + k, a] = 0.0
    time, first, most = 0.0, 1.0, _MOST_FACTOR
    for _ in range(_MOST_SUBSTEPS):
        left = 1 - time
        size = left if size > 0.95 * left else min(size, 0.5 * left)
        error = math.inf
        if _factorise(members, pairs, matrix, count, size):
            _stages(members, pairs, matrix, count, time, size)
            error, closing = _review(members, pairs, count, allowed)
            if closing and error <= 1:
                return time + 0.5 * size, first
        factor = max(_SAFETY / math.sqrt(math.sqrt(error)), _LEAST_FACTOR)
        if error <= 1:
            _accept(members, count, time, size)
            if time == 0:
                first = size * min(max(factor, 1.0), 2.0)
            if size == left:
                return 1.0, first
            time += size
        size *= min(factor, most)
        most = _MOST_FACTOR if error <= 1 else 1.0
    return time, first


@kernel
def _factorise(members: Array, pairs: Array, matrix: Array, count: int, size: float) -> bool:
    """1/(γ size) − Jacobian = L D Lᵀ. False if a disturbance grows too fast for this substep.

    L is kept below the diagonal, and 1/D on it. Held members have a zero there.
    """
    pair = 0
    for a in range(count):
        diagonal = 1 / (_GAMMA * size)
        for b in range(a):
            z = pairs[OFFSET, pair] + (members[SHIFT, a] - members[SHIFT, b])
            z2, w2 = z * z, pairs[GAP_SQUARED, pair]
            slope = pairs[STRENGTH, pair] * (6 * z2 * w2 - z2 * z2 - w2 * w2) / (z2 + w2) ** 3
            matrix[a, b] = slope
            matrix[b, b] -= slope
            diagonal -= slope
            pair += 1
        matrix[a, a] = diagonal
    for a in range(count):
        pivot = matrix[a, a]
        for b in range(a):
            entry = matrix[a, b]
            for c in range(b):
                entry -= matrix[c, a] * matrix[b, c]
            matrix[b, a], matrix[a, b] = entry, entry * matrix[b, b]
            pivot -= entry * matrix[a, b]
        if members[MOBILE, a] and not pivot * size > 0.5 / _GAMMA:
            return False
        matrix[a, a] = 1 / pivot if members[MOBILE, a] else 0.0
    return True


@kernel
def _stages(
    members: Array, pairs: Array, matrix: Array, count: int, time: float, size: float
) -> None:
    """Leaves the result in the row TRIAL, and its error in the last stage."""
    per_size = 1 / size
    for stage in range(6):
        for a in range(count):
            place = members[SHIFT, a]
            for before in range(stage):
                place += _PLACES[stage, before] * members[_STAGE + before, a]
            members[TRIAL, a] = place
        pair_rates(members, pairs, count)
        now, lead, row = time + _TIMES[stage] * size, _TIME_SLOPES[stage] * size, _STAGE + stage
        linear, square = now + lead, now * now + 2 * time * lead
        cube = now**3 + 3 * time * time * lead
        for a in range(count):
            rate = 0.0
            for before in range(stage):
                rate += _COUPLINGS[stage, before] * members[_STAGE + before, a]
            rate = rate * per_size + members[RATE, a] + members[DRIVE, a]
            rate += linear * members[DRIVE + 1, a] + square * members[DRIVE + 2, a]
            rate += cube * members[DRIVE + 3, a]
            for b in range(a):
                rate -= matrix[a, b] * members[row, b]
            members[row, a] = rate
        for a in range(count - 1, -1, -1):
            value = members[row, a] * matrix[a, a]
            for b in range(a + 1, count):
                value -= matrix[b, a] * members[row, b]
            members[row, a] = value
    for a in range(count):
        members[TRIAL, a] += members[_STAGE + 5, a]


@kernel
def _review(members: Array, pairs: Array, count: int, allowed: float) -> tuple[float, bool]:
    """The error over that allowed, and whether two on one plane have all but met."""
    worst, closing, pair = 0.0, False, 0
    for a in range(count):
        error = members[_STAGE + 5, a]
        if not abs(error) < math.inf:
            return math.inf, False
        worst = max(worst, (error / allowed) ** 2)
        for b in range(a):
            start, w2 = pairs[OFFSET, pair], pairs[GAP_SQUARED, pair]
            z = start + (members[TRIAL, a] - members[TRIAL, b])
            apart = (error - members[_STAGE + 5, b]) / _SHARE_OF_DISTANCE
            worst = max(worst, apart * apart / (z * z + w2))
            if w2 == 0:
                if not z * start > 0:
                    return math.inf, False
                closing |= pairs[STRENGTH, pair] < 0 and z / start < _CLOSING
            pair += 1
    return math.sqrt(worst), closing


@kernel
def _accept(members: Array, count: int, time: float, size: float) -> None:
    for a in range(count):
        start, chord = members[SHIFT, a], members[TRIAL, a] - members[SHIFT, a]
        first = second = 0.0
        for stage in range(5):
            first += _BULGES[0, stage] * members[_STAGE + stage, a]
            second += _BULGES[1, stage] * members[_STAGE + stage, a]
        # The moments over this substep, in powers of the time since its start.
        m0 = size * (start + chord / 2 + first * (1 / 6) + second * (1 / 12))
        m1 = size**2 * (start / 2 + chord * (1 / 3) + first * (1 / 12) + second * (1 / 20))
        m2 = size**3 * (start * (1 / 3) + chord / 4 + first * (1 / 20) + second * (1 / 30))
        m3 = size**4 * (start / 4 + chord * (1 / 5) + first * (1 / 30) + second * (1 / 42))
        members[MOMENT, a] += m0
        members[MOMENT + 1, a] += m1 + time * m0
        members[MOMENT + 2, a] += m2 + time * (2 * m1 + time * m0)
        members[MOMENT + 3, a] += m3 + time * (3 * m2 + time * (3 * m1 + time * m0))
        members[SHIFT, a] = members[TRIAL, a]
