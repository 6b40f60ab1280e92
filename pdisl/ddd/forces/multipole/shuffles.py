"""SIMD vectors of four chosen elements, for complex arithmetic."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from pdisl.support.simd import _INDEX, _VECTOR, _elementwise, _llvm_type, _mask


@intrinsic
def vector(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
        result = _llvm_type(_VECTOR)(None)
        for index, number in enumerate(numbers):
            result = builder.insert_element(result, number, _INDEX(index))
        return result

    return _VECTOR(*[types.float64] * 4), generate


@intrinsic
def swap_pairs(_: Any, values: Any) -> Any:
    return _VECTOR(values), _picking(1, 0, 3, 2)


@intrinsic
def reverse(_: Any, values: Any) -> Any:
    return _VECTOR(values), _picking(3, 2, 1, 0)


def _picking(*picks: int) -> Any:
    return _elementwise(lambda builder, each: builder.shuffle_vector(each, each, _mask(picks)))
