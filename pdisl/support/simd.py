"""SIMD vectors for compiled code, so that a loop is vectorised by construction.

The compiler's own vectoriser spends most of a short pair loop in its scalar remainder. A `Vector`
supports + − * / with others and with numbers, so the formulas of `physics` take it as it is. It
has `WIDTH` elements, or `WIDE` from the functions so named. LLVM maps it to whatever vector
registers the processor has. Its arithmetic is never reordered. Nothing here can be called from
Python, and no index is checked.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()

WIDTH = 4
# Eight elements work anywhere, but without AVX-512 a pair loop then runs out of registers.
WIDE = 8 if "+avx512f" in _FEATURES else WIDTH
Vector = Any

_INDEX = ir.IntType(32)
# In bytes. A table need be aligned only like its numbers.
_ALIGNMENT = 8


class VectorType(types.Type):
    def __init__(self, width: int) -> None:
        # Cached code is found by the names of its types, and must import their module.
        super().__init__(name=f"{__name__}.Vector{width}")
        self.width = width


_VECTOR, _WIDE_VECTOR = VectorType(WIDTH), VectorType(WIDE)


def _llvm_type(kind: VectorType) -> Any:
    return ir.VectorType(ir.DoubleType(), kind.width)


def _vector_among(*kinds: Any) -> Any:
    """The first of these Numba types that is a SIMD vector, or None."""
    return next((kind for kind in kinds if isinstance(kind, VectorType)), None)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, _llvm_type(numba_type))


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` vectors only, copying plain numbers into every element."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, vector_type = [], signature.return_type
        for value, kind in zip(values, signature.args, strict=True):
            if kind != vector_type:
                number = context.cast(builder, value, kind, types.float64)
                value = _llvm_type(vector_type)(ir.Undefined)
                for index in range(vector_type.width):
                    value = builder.insert_element(value, number, _INDEX(index))
            vectors.append(value)
        return emit(builder, *vectors)

    return generate


def _define(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=["contract"])

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _vector_among(left, right)(left, right), _elementwise(emit)

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _vector_among(left, right) else None

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """The same number in every element."""
    return _VECTOR(number), _elementwise(lambda builder, vector: vector)


@intrinsic
def broadcast_wide(_: Any, number: Any) -> Any:
    return _WIDE_VECTOR(number), _elementwise(lambda builder, vector: vector)


@intrinsic
def fold(_: Any, values: Any) -> Any:
    """`WIDTH` elements with the same total as these."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        picks = (range(first, first + WIDTH) for first in range(0, values.width, WIDTH))
        parts = (builder.shuffle_vector(vector, vector, _mask(pick)) for pick in picks)
        return functools.reduce(builder.fadd, parts)

    return _VECTOR(values), generate


def _mask(picks: Iterable[int]) -> Any:
    return ir.VectorType(_INDEX, WIDTH)(list(picks))


@intrinsic
def nearest_integer(_: Any, values: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(vector.type, [vector.type])
        rint = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{WIDTH}f64")
        return builder.call(rint, [vector])

    return _VECTOR(values), _elementwise(emit)


@intrinsic
def where_zero(_: Any, test: Any, if_zero: Any, otherwise: Any) -> Any:
    def emit(builder: Any, test: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", test, test.type(None)), *choices)

    return _VECTOR(test, if_zero, otherwise), _elementwise(emit)


@intrinsic
def where_below(_: Any, test: Any, limit: Any, if_below: Any, otherwise: Any) -> Any:
    def emit(builder: Any, test: Any, limit: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", test, limit), *choices)

    return _VECTOR(test, limit, if_below, otherwise), _elementwise(emit)


@intrinsic
def any_below(_: Any, test: Any, limit: Any) -> Any:
    """The compiler is told that this is rare."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(WIDTH))
        found = builder.icmp_unsigned("!=", bits, bits.type(0))
        kind = ir.FunctionType(found.type, [found.type] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [found, found.type(0)])

    return types.boolean(_VECTOR, _VECTOR), generate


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


@intrinsic
def upper_half(_: Any, values: Any) -> Any:
    """The last two elements, and then two zeros."""

    def emit(builder: Any, vector: Any) -> Any:
        return builder.shuffle_vector(vector, vector.type(None), _mask([2, 3, 4, 5]))

    return _VECTOR(values), _elementwise(emit)


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return _VECTOR(left, right), _elementwise(emit)


@intrinsic
def element(_: Any, values: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(values, types.int32), generate


@intrinsic
def borrowed(_: Any, table: Any) -> Any:
    """An argument without its reference count, which every call would else change atomically.

    The result must not outlive the call that the argument came with.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(table)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return table(table), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector_type: Any) -> Any:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, kind, table, arguments[1:3])
    return builder.bitcast(first, _llvm_type(vector_type).as_pointer())


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, signature.return_type)
    return builder.load(address, align=_ALIGNMENT)


@intrinsic
def load(_: Any, table: Any, row: Any, column: Any) -> Any:
    """table[row, column : column + WIDTH], of a C-ordered table."""
    return _VECTOR(table, types.intp, types.intp), _load


@intrinsic
def load_wide(_: Any, table: Any, row: Any, column: Any) -> Any:
    return _WIDE_VECTOR(table, types.intp, types.intp), _load


@intrinsic
def store(_: Any, table: Any, row: Any, column: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, values)
        builder.store(arguments[3], address, align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(table, types.intp, types.intp, values), generate


@kernel
def total(values: Vector) -> float:
    return (element(values, 0) + element(values, 2)) + (element(values, 1) + element(values, 3))


@kernel
def largest(values: Vector) -> float:
    return max(
        max(element(values, 0), element(values, 2)), max(element(values, 1), element(values, 3))
    )


@intrinsic
def totals(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The `total` of each argument, one to an element."""

    def emit(builder: Any, *vectors: Any) -> Any:
        def merge(left: Any, right: Any, *picks: list[int]) -> Any:
            return builder.fadd(*(builder.shuffle_vector(left, right, _mask(p)) for p in picks))

        halves = (merge(*two, [0, 4, 2, 6], [1, 5, 3, 7]) for two in (vectors[:2], vectors[2:]))
        return merge(*halves, [0, 1, 4, 5], [2, 3, 6, 7])

    return _VECTOR(first, second, third, fourth), _elementwise(emit)


def aligned_table(rows: int, columns: int) -> Array:
    """Zeros, placed so that the table starts on a boundary of the widest SIMD vector."""
    memory = np.zeros(rows * columns + WIDE)
    start = -(memory.ctypes.data // memory.itemsize) % WIDE
    return memory[start : start + rows * columns].reshape(rows, columns)
