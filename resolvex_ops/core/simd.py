"""Short vectors for numba kernels, written in portable LLVM.

LLVM splits a vector into whatever registers the CPU has, so every function here is correct on
every CPU. Vectors support ``+ − * / & | << >>``, comparisons, ``len`` and ``vector[lane]``; the
other operand may be a scalar. Offsets count elements of a C-contiguous array and are not checked.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    """The numba type of ``lanes`` values of one scalar type."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _constants(values: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), list(values))


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _constants([0] * vector.lanes))


def _address(context: Any, builder: Any, array: Any, args: Any, vector: Vector) -> Any:
    element = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
    return builder.bitcast(element, context.get_value_type(vector).as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, signature, name), args)


def _pieces(builder: Any, value: Any, lanes: int) -> list[Any]:
    ranges = [range(first, first + lanes) for first in range(0, value.type.count, lanes)]
    return [builder.shuffle_vector(value, value, _constants(each)) for each in ranges]


def _halves(builder: Any, value: Any) -> list[Any]:
    return _pieces(builder, value, value.type.count // 2)


def _sides(builder: Any, value: Any) -> list[Any]:
    picks = [_constants(range(side, value.type.count, 2)) for side in (0, 1)]
    return [builder.shuffle_vector(value, value, pick) for pick in picks]


def _interleaved(builder: Any, even: Any, odd: Any, order: Any) -> Any:
    picks = [lane + side for lane in order for side in (0, even.type.count)]
    return builder.shuffle_vector(even, odd, _constants(picks))


def register_bits() -> int:
    """The width of the registers that are compiled for, which need not be this CPU's."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx2" in features else 128


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = _constants(range(2 * parts[0].type.count))
        couples = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(*couple, both) for couple in couples]
    return parts[0]


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """``array.flat[offset : offset + lanes]``. ``lanes`` is a constant, or a vector as long."""
    if not isinstance(lanes, types.IntegerLiteral | Vector):
        return None
    vector = Vector(array.dtype, lanes.lanes if isinstance(lanes, Vector) else lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args, vector), align=1)

    return vector(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + lanes] = vector``."""
    if vector.dtype != array.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args, vector), align=1)

    return types.none(array, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """A scalar in each of ``lanes`` lanes."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(types.unliteral(value), lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], vector.dtype, vector)

    return vector(vector.dtype, lanes), emit


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Each lane as ``dtype``, such as ``np.int32`` or ``array.dtype``. Floats are truncated."""
    source, target = vector.dtype, dtype.dtype
    converted = Vector(target, vector.lanes)
    widens = target.bitwidth > source.bitwidth
    if isinstance(source, types.Float):
        to_float = "fpext" if widens else "fptrunc"
        instruction = to_float if isinstance(target, types.Float) else "fptosi"
    elif isinstance(target, types.Float):
        instruction = "sitofp" if source.signed else "uitofp"
    else:
        instruction = ("sext" if source.signed else "zext") if widens else "trunc"

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], context.get_value_type(converted))

    return converted(vector, dtype), emit


@intrinsic
def gather(_: Any, array: Any, offsets: Any) -> Any:
    """``array.flat[offsets]``, by one scalar load a lane."""
    vector = Vector(array.dtype, offsets.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        values = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane in map(ir.IntType(32), range(vector.lanes)):
            offset = builder.extract_element(args[1], lane)
            offset = context.cast(builder, offset, offsets.dtype, types.intp)
            values = builder.insert_element(values, builder.load(builder.gep(data, [offset])), lane)
        return values

    return vector(array, offsets), emit


@intrinsic
def gather_pairs(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """``array.flat[start + offsets]`` and the values after them. No offset may be negative."""
    vector, pair = Vector(array.dtype, offsets.lanes), Vector(array.dtype, 2)
    result = types.UniTuple(vector, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        pointer, pairs = context.get_value_type(pair).as_pointer(), []
        for lane in map(ir.IntType(32), range(vector.lanes)):
            offset = builder.zext(builder.extract_element(args[2], lane), ir.IntType(64))
            pairs.append(
                builder.load(builder.bitcast(builder.gep(first, [offset]), pointer), align=1)
            )
        return context.make_tuple(builder, result, _sides(builder, _joined(builder, pairs)))

    return result(array, types.intp, offsets), emit


@intrinsic
def two_registers(_: Any, array: Any) -> Any:
    """Zeros that fill two registers, or 16 lanes if that is less. Four such sums never spill."""
    vector = Vector(array.dtype, min(2 * register_bits() // array.dtype.bitwidth, 16))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), None)

    return vector(array), emit


def _permuted(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """``table[indices]`` for floats of ``bits``, by x86's permutes where there are any."""
    size, count = table.type.count, indices.type.count
    lanes = min(register_bits() // bits, size, count)
    if lanes < 8:
        values = ir.Constant(ir.VectorType(table.type.element, count), ir.Undefined)
        for lane in map(ir.IntType(32), range(count)):
            index = builder.and_(builder.extract_element(indices, lane), lane.type(size - 1))
            values = builder.insert_element(values, builder.extract_element(table, index), lane)
        return values
    if count > lanes:
        parts = _pieces(builder, indices, lanes)
        return _joined(builder, [_permuted(builder, table, part, bits) for part in parts])
    wide = builder.zext(indices, ir.VectorType(ir.IntType(bits), lanes))
    if size == lanes:
        name = {(8, 32): "avx2.permps", (16, 32): "avx512.permvar.sf.512"}.get((lanes, bits))
        return _call(
            builder, f"llvm.x86.{name or 'avx512.permvar.df.512'}", table.type, table, wide
        )
    low, high = _halves(builder, table)
    if size * bits == 1024 and lanes * bits == 512:
        name = f"llvm.x86.avx512.vpermi2var.{'ps' if bits == 32 else 'pd'}.512"
        return _call(builder, name, low.type, low, wide, high)
    half = _constants([size // 2] * count)
    upper = builder.icmp_signed("==", builder.and_(indices, half), half)
    choices = [_permuted(builder, part, indices, bits) for part in (high, low)]
    return builder.select(upper, *choices)


@intrinsic
def permute(_: Any, table: Any, indices: Any) -> Any:
    """``table[indices % lanes]``, for a float vector whose length is a power of two.

    Far quicker than ``gather`` for a table of a few registers, each of 8 lanes or more.
    """
    if indices.dtype != types.int32 or not isinstance(table.dtype, types.Float):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _permuted(builder, args[0], args[1], table.dtype.bitwidth)

    return Vector(table.dtype, indices.lanes)(table, indices), emit


@intrinsic
def second_difference(_: Any, vector: Any) -> Any:
    """``v[i−1] − 2v[i] + v[i+1]``. The first lane is ``v[1] − v[0]``, and the last is 0."""
    last = vector.lanes - 1

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, zero = args[0], ir.Constant(args[0].type, None)
        after = builder.shuffle_vector(value, value, _constants([*range(1, last + 1), last]))
        rise = builder.fsub(after, value)
        before = builder.shuffle_vector(
            rise, zero, _constants([last + 1, *range(last - 1), last + 1])
        )
        return builder.fsub(rise, before)

    return vector(vector), emit


@intrinsic
def hinge_sums(_: Any, ticks: Any, array: Any, times: Any, values: Any) -> Any:
    """``Σ values · max(times, tick)`` for each tick, for two offsets of 16 times and of 16 values.

    Neighbouring lanes take two terms of one tick, so that 12 ticks fill whole registers, and each
    sum works while the other waits. This is one function because LLVM takes a vector of such a
    length apart if a loop carries it.
    """
    bits, eights = array.dtype.bitwidth, ticks.lanes // 8 * 8
    order = [*_pair_order(bits, eights), *range(eights, ticks.lanes)]
    add, multiply = (_instruction(name, flags=("contract",)) for name in ("fadd", "fmul"))
    result, offsets = types.UniTuple(ticks, 2), types.UniTuple(types.intp, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        doubled = _interleaved(builder, args[0], args[0], order)

        def repeated(both: Any, side: int, index: int) -> Any:
            place = args[1], builder.extract_value(both, side)
            pairs = _address(context, builder, array, place, Vector(array.dtype, 2))
            pair = builder.load(builder.gep(pairs, [ir.IntType(32)(index)]), align=1)
            return builder.shuffle_vector(pair, pair, _constants([0, 1] * ticks.lanes))

        def folded(sums: Any) -> Any:
            picks = [_constants([2 * lane + side for lane in order]) for side in (0, 1)]
            even, odd = (builder.shuffle_vector(sums, sums, pick) for pick in picks)
            # The fence keeps LLVM from x86's horizontal add, which is slower than its parts.
            fence = f"llvm.arithmetic.fence.v{ticks.lanes}f{bits}"
            return builder.fadd(even, _call(builder, fence, odd.type, odd))

        terms: list[Any] = []
        for k, side in itertools.product(range(8), (0, 1)):
            hinge = _choosing(_comparisons(">")[0])(builder, doubled, repeated(args[2], side, k))
            term = multiply(builder, hinge, repeated(args[3], side, k))
            terms.append(add(builder, term, terms[-2]) if k else term)
        return context.make_tuple(builder, result, [folded(sums) for sums in terms[-2:]])

    return result(ticks, array, offsets, offsets), emit


@intrinsic(prefer_literal=True)
def ramp(_: Any, array: Any, lanes: Any) -> Any:
    """``0, 1, 2, …`` in ``lanes`` lanes of an array's type."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), list(range(vector.lanes)))

    return vector(array, lanes), emit


@intrinsic
def shifted(_: Any, before: Any, vector: Any) -> Any:
    """The last lane of ``before``, and then all but the last of ``vector``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(
            *args, _constants(range(vector.lanes - 1, 2 * vector.lanes - 1))
        )

    return vector(vector, vector), emit


def _float_layout(vector: Vector) -> tuple[Any, Any, Any]:
    """The integers that hold a float vector's bits; its exponent's position; and its bias."""
    integers = ir.VectorType(ir.IntType(vector.dtype.bitwidth), vector.lanes)
    position, bias = (23, 127) if vector.dtype.bitwidth == 32 else (52, 1023)
    return integers, integers([position] * vector.lanes), integers([bias] * vector.lanes)


@intrinsic
def exponent(_: Any, vector: Any) -> Any:
    """``floor(log₂ vector)`` as int32, for positive, normal floats."""
    integers, position, bias = _float_layout(vector)
    result = Vector(types.int32, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        powers = builder.sub(builder.lshr(builder.bitcast(args[0], integers), position), bias)
        return builder.trunc(powers, context.get_value_type(result))

    return result(vector), emit


@intrinsic
def power_of_two(_: Any, powers: Any, dtype: Any) -> Any:
    """``2 ** powers`` as floats of ``dtype``, for int32 powers that keep them normal."""
    result = Vector(dtype.dtype, powers.lanes)
    integers, position, bias = _float_layout(result)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.shl(builder.add(builder.sext(args[0], integers), bias), position)
        return builder.bitcast(bits, context.get_value_type(result))

    return result(powers, dtype), emit


@intrinsic
def nearest_even(_: Any, vector: Any) -> Any:
    """The nearest even numbers, and their halves as indices for ``permute``, within ±2²².

    A sum so large that it counts in twos does the rounding. Its last bits are then the index.
    """
    result = types.Tuple([vector, Vector(types.int32, vector.lanes)])

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        large = args[0].type(
            [3.0 * 2 ** (23 if vector.dtype.bitwidth == 32 else 52)] * vector.lanes
        )
        total = builder.fadd(args[0], large)
        bits = builder.bitcast(total, _float_layout(vector)[0])
        indices = builder.trunc(bits, context.get_value_type(result[1]))
        return context.make_tuple(builder, result, [builder.fsub(total, large), indices])

    return result(vector), emit


@intrinsic
def deinterleave(_: Any, vector: Any) -> Any:
    """The even lanes and the odd ones."""
    result = types.UniTuple(Vector(vector.dtype, vector.lanes // 2), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, result, _sides(builder, args[0]))

    return result(vector), emit


@intrinsic
def interleave(_: Any, even: Any, odd: Any) -> Any:
    """``even[0], odd[0], even[1], odd[1], …``"""
    if even != odd:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _interleaved(builder, args[0], args[1], range(even.lanes))

    return Vector(even.dtype, 2 * even.lanes)(even, odd), emit


def _pair_order(bits: int, lanes: int) -> list[int]:
    """The order in which x86 pairs lanes without moving any between the halves of a register."""
    run = 64 // bits
    swapped = [k // 4 * 4 + (0, 2, 1, 3)[k % 4] for k in range(lanes // run)]
    return [k * run + lane for k in swapped for lane in range(run)]


@intrinsic
def paired(_: Any, even: Any, odd: Any) -> Any:
    """``interleave``, but quicker, with the pairs in the order that ``pair_of`` gives."""
    if even != odd:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _interleaved(builder, args[0], args[1], _pair_order(even.dtype.bitwidth, even.lanes))

    return Vector(even.dtype, 2 * even.lanes)(even, odd), emit


@intrinsic
def pair_of(_: Any, array: Any, lane: Any) -> Any:
    """Which pair a lane becomes, in ``paired`` vectors of an array's type and up to 16 lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = _constants(_pair_order(array.dtype.bitwidth, 16))
        return builder.zext(builder.extract_element(order, args[1]), args[1].type)

    return types.intp(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for ``array.flat[offset]`` to be cached. Any offset is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args, Vector(types.uint8, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 3, 1)))

    return types.none(array, types.intp), emit


def _function(name: str) -> Any:
    """An intrinsic that applies one of LLVM's functions to each lane of a float vector."""

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            suffix = f"v{vector.lanes}f{vector.dtype.bitwidth}"
            return _call(builder, f"llvm.{name}.{suffix}", args[0].type, args[0])

        return vector(vector), emit

    return apply


def _extreme(symbol: str) -> Any:
    """An intrinsic that picks one lane of a float vector, whose length is a power of two."""

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            while value.type.count > 1:
                value = _choosing(_comparisons(symbol)[0])(builder, *_halves(builder, value))
            return builder.extract_element(value, ir.IntType(32)(0))

        return vector.dtype(vector), emit

    return apply


sqrt, absolute, floor, ceil = map(_function, ("sqrt", "fabs", "floor", "ceil"))
lowest, highest = _extreme("<"), _extreme(">")


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """``chosen`` in the lanes where ``mask`` holds, and ``other`` elsewhere."""
    vector = chosen if isinstance(chosen, Vector) else other

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        yes = _broadcast(context, builder, args[1], chosen, vector)
        return builder.select(args[0], yes, _broadcast(context, builder, args[2], other, vector))

    return vector(mask, chosen, other), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes of a float vector, whose length is a power of two."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while value.type.count > 1:
            value = builder.fadd(*_halves(builder, value))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), emit


# Operators are typed and lowered directly. An overload would compile a function for every use.


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda vector: types.intp if isinstance(vector, Vector) else None


@lower_builtin(len, Vector)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].lanes)


@type_callable(operator.getitem)
def _type_lane(_: Any) -> Any:
    def result(vector: Any, lane: Any) -> Any:
        return vector.dtype if isinstance(vector, Vector) else None

    return result


@lower_builtin(operator.getitem, Vector, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_element(*args)


def _lanewise(
    functions: Any, on_floats: Any, on_integers: Any, *, gives_mask: bool = False
) -> None:
    """Define ``functions`` of two operands, from functions of ``(builder, left, right)``."""

    def result(left: Any, right: Any) -> Any:
        vectors = {operand for operand in (left, right) if isinstance(operand, Vector)}
        if len(vectors) != 1:
            return None
        (vector,) = vectors
        return Vector(types.boolean, vector.lanes) if gives_mask else vector

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = next(operand for operand in signature.args if isinstance(operand, Vector))
        operation = on_floats if isinstance(vector.dtype, types.Float) else on_integers
        operands = zip(args, signature.args, strict=True)
        return operation(builder, *(_broadcast(context, builder, *o, vector) for o in operands))

    for function in functions:
        type_callable(function)(lambda _: result)
        lower_builtin(function, Vector, Vector)(emit)
        for scalar in (types.Number, types.Boolean):
            lower_builtin(function, Vector, scalar)(emit)
            lower_builtin(function, scalar, Vector)(emit)


def _instruction(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, **options)


def _comparisons(symbol: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return (
        lambda builder, left, right: builder.fcmp_ordered(symbol, left, right),
        lambda builder, left, right: builder.icmp_signed(symbol, left, right),
    )


def _choosing(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(compare(builder, left, right), left, right)


def minimum(left: Any, right: Any) -> Any:
    """The lesser in each lane, or ``right`` where either is NaN."""
    raise TypeError("vectors exist only in kernels")


def maximum(left: Any, right: Any) -> Any:
    """The greater in each lane, or ``right`` where either is NaN."""
    raise TypeError("vectors exist only in kernels")


_lanewise([minimum], *map(_choosing, _comparisons("<")))
_lanewise([maximum], *map(_choosing, _comparisons(">")))
for _name, _float, _integer in [
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("lshift", "", "shl"),
    ("rshift", "", "ashr"),
]:
    _lanewise(
        [getattr(operator, f"__{_name}__"), getattr(operator, f"__i{_name}__")],
        _instruction(_float, flags=("contract",)),
        _instruction(_integer),
    )
for _name, _symbol in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")]:
    _lanewise([getattr(operator, _name)], *_comparisons(_symbol), gives_mask=True)
