"""A Numba type for `LANES` numbers at once, one for each of as many time slices.

The kernels' inner loops are a few slices long, too short for the compiler's own vectorizer.
Arithmetic on `Lanes` maps straight onto the widest instructions that the processor has.

Lanes have the precision of the array that they were loaded from. Plain numbers adopt it, double
precision wins over single, and a store rounds to its array's.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from feuot.runtime.arrays import LANES

type Lanes = Any

_VECTOR, _SINGLES = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.FloatType()))
_INDEX = ir.IntType(32)
_BITS = ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(name=f"Lanes({number})")

    @property
    def vector(self) -> Any:
        return _VECTOR if self.number == types.float64 else _SINGLES


_lanes, _singles = _LanesType(types.float64), _LanesType(types.float32)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _common(*operands: Any) -> Any:
    return _singles if _singles in operands and _lanes not in operands else _lanes


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any, wanted: Any) -> Any:
    if numba_type == wanted:
        return value
    if isinstance(numba_type, _LanesType):
        return (builder.fpext if wanted == _lanes else builder.fptrunc)(value, wanted.vector)
    number = context.cast(builder, value, numba_type, wanted.number)
    first = builder.insert_element(wanted.vector(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs, wanted = zip(arguments, signature.args, strict=True), _common(*signature.args)
    return [_as_vector(context, builder, value, kind, wanted) for value, kind in pairs]


def _indices(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The row and the column, which are an intrinsic's second and third arguments."""
    return [context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2)]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, arguments[0])
    row, column = _indices(context, builder, signature, arguments)
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, [row, column])
    return builder.bitcast(pointer, _LanesType(array_type.dtype).vector.as_pointer())


def _is_matrix(array: Any) -> bool:
    return bool(array.ndim == 2 and array.layout == "C" and array.dtype in types.real_domain)


def _type_load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=signature.return_type.vector)

    return (_LanesType(array.dtype)(array, row, column), build) if _is_matrix(array) else None


def _type_store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        wanted = _LanesType(array.dtype)
        vector = _as_vector(context, builder, arguments[3], signature.args[3], wanted)
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return (types.none(array, row, column, value), build) if _is_matrix(array) else None


def _type_prefetch(typing: Any, array: Any, row: Any, column: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, arguments), byte)
        for offset in range(0, LANES * array.dtype.bitwidth // 8, 64):
            line = builder.gep(address, [_INDEX(offset)])
            builder.call(function, [line, _INDEX(0), _INDEX(2), _INDEX(1)])

    return (types.none(array, row, column), build) if _is_matrix(array) else None


def _type_doubled(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], value, _lanes)

    return _lanes(value), build


def _type_transpose(typing: Any, source: Any, row: Any, column: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        top, left = _indices(context, builder, signature, arguments)

        def address(which: int, first: Any, step: int, column: Any) -> Any:
            place = types.none(signature.args[which], types.intp, types.intp)
            row = builder.add(first, first.type(step))
            return _address(context, builder, place, [arguments[which], row, column])

        kind = _LanesType(source.dtype)
        sources = (address(0, top, k, left) for k in range(LANES))
        rows = [builder.load(each, align=4, typ=kind.vector) for each in sources]
        half = LANES // 2
        masks = [
            ir.VectorType(_INDEX, LANES)([start + k // 2 + k % 2 * LANES for k in range(LANES)])
            for start in (0, half)
        ]
        for _ in range(LANES.bit_length() - 1):  # perfect shuffles, one for each bit of an index
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
        for k, vector in enumerate(rows):
            builder.store(vector, address(3, left, k, top), align=4)

    valid = _is_matrix(source) and _is_matrix(target) and source.dtype == target.dtype
    return (types.none(source, row, column, target), build) if valid else None


def _binary(instruction: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    """An operation on two values, each lanes or a number that stands for equal lanes."""

    def operation(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *_operands(context, builder, signature, arguments))

        return (result or _common(left, right))(left, right), build

    return intrinsic(operation)


def _define(symbols: tuple[Any, Any], name: str) -> None:
    """Lower an operator in place; an `overload` would be compiled for each pair of types."""

    def result(left: Any, right: Any) -> Any:
        ours = isinstance(left, _LanesType) or isinstance(right, _LanesType)
        return _common(left, right) if ours else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _operands(context, builder, signature, arguments)
        return getattr(builder, name)(*operands, flags=["contract"])

    for symbol in symbols:
        type_callable(symbol)(lambda _: result)
        for pair in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *pair)(build)


def _any_greater(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _call(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


def _type_choose(typing: Any, left: Any, right: Any, greater: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, *choices = _operands(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", a, b), *choices)

    return _common(left, right, greater, otherwise)(left, right, greater, otherwise), build


def _times_power_of_two(builder: Any, value: Any, exponent: Any) -> Any:
    whole = builder.sext(builder.fptosi(exponent, ir.VectorType(_INDEX, LANES)), _BITS)
    bits = builder.add(builder.bitcast(value, _BITS), builder.shl(whole, _BITS([52] * LANES)))
    return builder.bitcast(bits, _VECTOR)


def _binary_exponent(builder: Any, value: Any, factor: Any) -> Any:
    bits = builder.lshr(builder.bitcast(builder.fmul(value, factor), _BITS), _BITS([52] * LANES))
    biased = builder.sitofp(builder.trunc(bits, ir.VectorType(_INDEX, LANES)), _VECTOR)
    return builder.fsub(biased, _VECTOR([1023.0] * LANES))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")

load = intrinsic(_type_load)
"""load(array, row, column): the lanes that start at that entry."""

store = intrinsic(_type_store)
"""store(array, row, column, value)."""

doubled = intrinsic(_type_doubled)
"""The same lanes in double precision."""

prefetch = intrinsic(_type_prefetch)
"""prefetch(array, row, column): start to bring those lanes into the cache. Any row is safe."""

transpose = intrinsic(_type_transpose)
"""transpose(source, row, column, target): copy the square block there to target[column, row]."""

larger = _binary(_larger)
"""The larger of two values in each lane; a NaN in the first is kept."""

smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
"""The smaller of two values in each lane; a NaN in the first is kept."""

choose = intrinsic(_type_choose)
"""choose(a, b, x, y): x in the lanes where a > b, and y in the others."""

# The next four are for double precision only.
rounded_product = _binary(lambda builder, a, b: _call(builder, "rint", builder.fmul(a, b)))
"""The whole number nearest to the product of two values."""

times_power_of_two = _binary(_times_power_of_two)
"""x 2^n for whole n, if x and the result are normal numbers."""

binary_exponent = _binary(_binary_exponent)
"""floor(log2(a b)), for a product that is positive and normal."""

root_of_larger = _binary(lambda builder, a, b: _call(builder, "sqrt", _larger(builder, a, b)))
"""The square root of `larger`."""

any_greater = _binary(_any_greater, types.boolean)
"""Whether the first value exceeds the second in some lane."""
