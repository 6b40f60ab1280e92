"""Four numbers that compiled code treats as one, so that a loop is vectorised by construction.

The compiler's own vectoriser spends most of a short pair loop in its scalar remainder. `Lanes`
support + − * / with each other and with numbers, so the formulas of `physics` take them as they
are. LLVM maps them to whatever vector registers the processor has. Their arithmetic is never
reordered. Nothing here can be called from Python, and no index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from pdisl.compiled import kernel

WIDTH = 4
Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` vectors only, copying plain numbers into every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, kind in zip(values, signature.args, strict=True):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float64)
                value = _VECTOR(ir.Undefined)
                for index in range(WIDTH):
                    value = builder.insert_element(value, number, _INDEX(index))
            vectors.append(value)
        return emit(builder, *vectors)

    return generate


def _define(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=["contract"])

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _LANES(left, right), _lanewise(emit)

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _LANES in (left, right) else None

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), _lanewise(lambda builder, vector: vector)


@intrinsic
def nearest_integer(_: Any, values: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        rint = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{WIDTH}f64")
        return builder.call(rint, [vector])

    return _LANES(values), _lanewise(emit)


@intrinsic
def where_zero(_: Any, test: Any, if_zero: Any, otherwise: Any) -> Any:
    def emit(builder: Any, test: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", test, _VECTOR([0.0] * WIDTH)), *choices)

    return _LANES(test, if_zero, otherwise), _lanewise(emit)


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return _LANES(left, right), _lanewise(emit)


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(values, types.int32), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, kind, table, arguments[1:3])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, table: Any, row: Any, column: Any) -> Any:
    """table[row, column : column + WIDTH], of a C-ordered table."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(table, types.intp, types.intp), generate


@intrinsic
def store(_: Any, table: Any, row: Any, column: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(table, types.intp, types.intp, _LANES), generate


@kernel
def total(values: Lanes) -> float:
    return (lane(values, 0) + lane(values, 2)) + (lane(values, 1) + lane(values, 3))


@kernel
def largest(values: Lanes) -> float:
    return max(max(lane(values, 0), lane(values, 2)), max(lane(values, 1), lane(values, 3)))


@intrinsic
def totals(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The `total` of each argument, one to a lane."""

    def emit(builder: Any, *vectors: Any) -> Any:
        def fold(left: Any, right: Any, *picks: list[int]) -> Any:
            masks = (ir.VectorType(_INDEX, WIDTH)(pick) for pick in picks)
            return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))

        halves = (fold(*two, [0, 4, 2, 6], [1, 5, 3, 7]) for two in (vectors[:2], vectors[2:]))
        return fold(*halves, [0, 1, 4, 5], [2, 3, 6, 7])

    return _LANES(first, second, third, fourth), _lanewise(emit)
