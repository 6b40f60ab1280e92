"""Sines and cosines, circular and hyperbolic, of SIMD vectors."""

import math

import numpy as np

from pdisl.support.compiled import kernel
from pdisl.support.simd import Vector, broadcast

# Taylor series of sin(πz)/z and cos πz in z². _ALL_TERMS serve up to |z| = 1/2, and _FEW_TERMS up
# to |z| = NARROW.
_ALL_TERMS, _FEW_TERMS, NARROW = 11, 5, 1 / 16
_SINE = np.array(
    [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(_ALL_TERMS)]
)
_COSINE = np.array(
    [(-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(_ALL_TERMS)]
)


@kernel
def sine_and_cosine(z: Vector) -> tuple[Vector, Vector]:
    """sin πz and cos πz for |z| ≤ 1/2."""
    return _series(z, z * z)


@kernel
def _series(z: Vector, square: Vector) -> tuple[Vector, Vector]:
    sine, cosine = broadcast(_SINE[-1]), broadcast(_COSINE[-1])
    for k in range(_SINE.size - 2, -1, -1):
        sine, cosine = sine * square + _SINE[k], cosine * square + _COSINE[k]
    return sine * z, cosine


@kernel
def narrow_sine_and_cosine(z: Vector) -> tuple[Vector, Vector]:
    square = z * z
    sine, cosine = broadcast(_SINE[_FEW_TERMS - 1]), broadcast(_COSINE[_FEW_TERMS - 1])
    for k in range(_FEW_TERMS - 2, -1, -1):
        sine, cosine = sine * square + _SINE[k], cosine * square + _COSINE[k]
    return sine * z, cosine


@kernel
def sinh_and_cosh(z: Vector) -> tuple[Vector, Vector]:
    """sinh πz and cosh πz for |z| ≤ 8, from the series at z/16."""
    z = z * (1 / 16)
    sinh, cosh = _series(z, 0.0 - z * z)
    for _ in range(4):
        sinh, cosh = (sinh + sinh) * cosh, (sinh + sinh) * sinh + 1.0
    return sinh, cosh
