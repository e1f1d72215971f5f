"""Short vectors for numba kernels, written in portable LLVM.

LLVM splits a vector into whatever registers the CPU has, so every function here is correct on
every CPU. Vectors support ``+ − * / & | << >>``, comparisons, and ``vector[lane]``; the other
operand may be a scalar. Offsets count elements of a C-contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model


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


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [builder.shuffle_vector(value, value, _constants(range(k, k + half))) for k in (0, half)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = _constants(range(2 * parts[0].type.count))
        couples = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(*couple, both) for couple in couples]
    return parts[0]


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """``array.flat[offset : offset + lanes]``, where ``lanes`` is a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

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
        halves = _halves(builder, _joined(builder, pairs))
        picks = [_constants(range(k, 2 * vector.lanes, 2)) for k in (0, 1)]
        return context.make_tuple(
            builder, result, [builder.shuffle_vector(*halves, k) for k in picks]
        )

    return result(array, types.intp, offsets), emit


@intrinsic
def interleave(_: Any, even: Any, odd: Any) -> Any:
    """``even[0], odd[0], even[1], odd[1], …``"""
    if even != odd:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [lane + side for lane in range(even.lanes) for side in (0, even.lanes)]
        return builder.shuffle_vector(*args, _constants(order))

    return Vector(even.dtype, 2 * even.lanes)(even, odd), emit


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


sqrt, absolute = _function("sqrt"), _function("fabs")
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
        value, half = args[0], vector.lanes // 2
        while half:
            low = builder.shuffle_vector(value, value, _constants(range(half)))
            high = builder.shuffle_vector(value, value, _constants(range(half, 2 * half)))
            value, half = builder.fadd(low, high), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), emit


@intrinsic
def _lane(_: Any, vector: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return vector.dtype(vector, types.intp), emit


@overload(operator.getitem, strict=False)
def _getitem(vector: Any, lane: Any) -> Any:
    return (lambda vector, lane: _lane(vector, lane)) if isinstance(vector, Vector) else None


def _lanewise(on_floats: Any, on_integers: Any, *, gives_mask: bool = False) -> Any:
    """An intrinsic of two operands, from functions of ``(builder, left, right)``."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right
        if isinstance(right, Vector) and right != vector:
            return None
        operation = on_floats if isinstance(vector.dtype, types.Float) else on_integers

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = zip(args, (left, right), strict=True)
            return operation(builder, *(_broadcast(context, builder, *o, vector) for o in operands))

        return (Vector(types.boolean, vector.lanes) if gives_mask else vector)(left, right), emit

    return apply


def _instruction(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, **options)


def _comparisons(symbol: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return (
        lambda builder, left, right: builder.fcmp_ordered(symbol, left, right),
        lambda builder, left, right: builder.icmp_signed(symbol, left, right),
    )


def _choosing(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(compare(builder, left, right), left, right)


def _register(apply: Any, *operators: Any) -> None:
    def implementation(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: apply(left, right)
        return None

    for python_operator in operators:
        overload(python_operator, strict=False)(implementation)


# Where the first operand is NaN, both give the second.
minimum = _lanewise(*map(_choosing, _comparisons("<")))
maximum = _lanewise(*map(_choosing, _comparisons(">")))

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
    _register(
        _lanewise(_instruction(_float, flags=("contract",)), _instruction(_integer)),
        getattr(operator, f"__{_name}__"),
        getattr(operator, f"__i{_name}__"),
    )
for _name, _symbol in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")]:
    _register(_lanewise(*_comparisons(_symbol), gives_mask=True), getattr(operator, _name))
