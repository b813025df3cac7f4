"""Integer SIMD vectors of any length, for kernels. LLVM splits them to fit the processor.

Numba widens every scalar to 64 bits and keeps no sum in registers across a loop of slices, so its
own vectorisation is several times slower. These vectors keep their type, and wrap on overflow. A
scalar operand is broadcast, and a comparison gives -1 or 0.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# Numba's hooks take and give untyped objects.
_intrinsic: Callable[[Any], Any] = extending.intrinsic(prefer_literal=True)
_numba: Any = extending
_cgutils: Any = cgutils
_INDEX = ir.IntType(32)

VECTOR = 16  # the usual vector length, and the side of the square that `transpose` takes


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.llvm = ir.VectorType(ir.IntType(dtype.bitwidth), count)
        super().__init__(f"{count} x {dtype}")


class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)  # type: ignore[no-untyped-call]


_numba.register_model(_Vector)(_Model)


def _shuffled(builder: Any, first: Any, second: Any, places: Any) -> Any:
    places = list(places)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(places))


def _converted(builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    is_vector = isinstance(kind, _Vector)
    dtype, target = (kind.dtype, wanted.llvm) if is_vector else (kind, wanted.llvm.element)
    if dtype.bitwidth != wanted.dtype.bitwidth:
        widen = builder.sext if dtype.signed else builder.zext
        value = (widen if dtype.bitwidth < wanted.dtype.bitwidth else builder.trunc)(value, target)
    if is_vector:
        return value
    first = builder.insert_element(wanted.llvm(None), value, _INDEX(0))
    return _shuffled(builder, first, first, [0] * wanted.count)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.llvm.as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Load `count` values from a contiguous array at a flat `index`. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    vector = _Vector(array.dtype, count.literal_value)

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(
            _pointer(context, builder, array, values[0], values[1], vector), align=1
        )

    return vector(array, types.intp, count), build


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    stored = _Vector(array.dtype, vector.count)

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values[0], values[1], stored)
        builder.store(_converted(builder, values[2], vector, stored), pointer, align=1)

    return types.void(array, types.intp, vector), build


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Starts bringing a line into the cache. The index may lie outside the array."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values[0], values[1], _Vector(types.uint8, 1))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INDEX, _INDEX, _INDEX])
        call = _cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [pointer, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, types.intp), build


@_intrinsic
def cast(_: Any, vector: Any, dtype: Any) -> Any:
    wanted = _Vector(dtype.dtype, vector.count)
    return wanted(vector, dtype), lambda _, builder, __, values: _converted(
        builder, values[0], vector, wanted
    )


@_intrinsic
def paired(_: Any, vector: Any) -> Any:
    """Bytes two at a time, as 16-bit values with the first in the low half."""
    pairs = _Vector(types.uint16, vector.count // 2)
    return pairs(vector), lambda _, builder, __, values: builder.bitcast(values[0], pairs.llvm)


@_intrinsic
def interleaved(_: Any, even: Any, odd: Any) -> Any:
    places = [n // 2 + n % 2 * even.count for n in range(2 * even.count)]
    both = _Vector(even.dtype, len(places))
    return both(even, odd), lambda _, builder, __, values: _shuffled(
        builder, values[0], values[1], places
    )


def _elementwise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
            return operation(builder, values[0], _converted(builder, values[1], right, left))

        return left(left, right), build

    return _intrinsic(typed)


def _define(symbol: Any, operation: Callable[[Any, Any, Any], Any]) -> None:
    apply = _elementwise(operation)

    def choose(left, right):  # type: ignore[no-untyped-def]  # must match the lambda's
        return (lambda left, right: apply(left, right)) if isinstance(left, _Vector) else None

    _numba.overload(symbol, inline="always")(choose)


minimum = _elementwise(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
maximum = _elementwise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
unsigned_shift = _elementwise(ir.IRBuilder.lshr)  # brings in zeros, where >> keeps the sign
_define(operator.ge, lambda builder, a, b: builder.sext(builder.icmp_signed(">=", a, b), a.type))
_define(operator.ne, lambda builder, a, b: builder.sext(builder.icmp_signed("!=", a, b), a.type))
for _symbol, _name in {"and_": "and_", "or_": "or_", "lshift": "shl", "rshift": "ashr"}.items():
    _define(getattr(operator, _symbol), getattr(ir.IRBuilder, _name))
for _name in ("add", "sub", "mul", "xor"):
    _define(getattr(operator, _name), getattr(ir.IRBuilder, _name))


@_intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """The absolute values."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        is_negative = builder.icmp_signed("<", values[0], vector.llvm(None))
        return builder.select(is_negative, builder.sub(vector.llvm(None), values[0]), values[0])

    return vector(vector), build


def _reduction(name: str) -> Any:
    def typed(_: Any, vector: Any) -> Any:
        def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
            kind = ir.FunctionType(vector.llvm.element, [vector.llvm])
            symbol = f"llvm.vector.reduce.{name}.v{vector.count}i{vector.dtype.bitwidth}"
            return builder.call(
                _cgutils.get_or_insert_function(builder.module, kind, symbol), values
            )

        return vector.dtype(vector), build

    return _intrinsic(typed)


total, greatest = _reduction("add"), _reduction("smax")


@_intrinsic
def cumulative(_: Any, vector: Any) -> Any:
    """The cumulative sums."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums, count = values[0], vector.count
        for half in (1 << power for power in range(count.bit_length() - 1)):
            places = (i - i % half - 1 if i & half else count for i in range(count))
            sums = builder.add(sums, _shuffled(builder, sums, vector.llvm(None), places))
        return sums

    return vector(vector), build


@_intrinsic
def element(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, types.intp), lambda _, builder, __, values: builder.extract_element(
        *values
    )


@_intrinsic
def last(_: Any, vector: Any) -> Any:
    """The last value, broadcast to every element."""
    return vector(vector), lambda _, builder, __, values: _shuffled(
        builder, values[0], values[0], [vector.count - 1] * vector.count
    )


@_intrinsic
def transpose(
    _: Any, source: Any, index: Any, stride: Any, target: Any, places: Any, at: Any
) -> Any:
    """Transposes a square of bytes: its column c goes to target[places[c] + at :]."""
    row, word = _Vector(types.uint8, VECTOR), _Vector(places.dtype, VECTOR)

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        def pointer(kind: Any, array: Any, start: Any, more: Any, vector: Any = row) -> Any:
            return _pointer(context, builder, kind, array, builder.add(start, more), vector)

        array, first, step, out, table, column = values
        zero, half = first.type(0), VECTOR // 2
        rows = [
            builder.load(pointer(source, array, first, builder.mul(step, step.type(n))), align=1)
            for n in range(VECTOR)
        ]
        for _ in range(VECTOR.bit_length() - 1):  # log2(VECTOR) perfect shuffles make a transpose
            rows = [
                _shuffled(builder, a, b, (side + n // 2 + n % 2 * VECTOR for n in range(VECTOR)))
                for a, b in zip(rows[:half], rows[half:], strict=True)
                for side in (0, half)
            ]
        starts = builder.load(pointer(places, table, zero, zero, word), align=1)
        for n, transposed in enumerate(rows):
            start = builder.extract_element(starts, _INDEX(n))
            builder.store(transposed, pointer(target, out, start, column), align=1)

    return types.void(source, types.intp, types.intp, target, places, types.intp), build
