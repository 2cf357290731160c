"""Sixteen doubles as one value, for compiled code.

The compiler keeps such a value in the vector registers of whatever processor it targets. That
gives register-blocked kernels with a fixed order of operations, and without fast-math. Lanes have
``+``, ``-``, ``*`` and ``abs``, and a plain number stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from qpcorrect.linalg.jit import operation

WIDTH = 16

Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)
_SUFFIX = f"v{WIDTH}f64"


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES = _LanesType()


def _contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, lanes: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), order)
    return builder.shuffle_vector(lanes, lanes, mask)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT(0)), [0] * WIDTH)


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """What emits ``build(builder, *operands)``, with each plain number spread over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            v if kind == _LANES else _spread(builder, context.cast(builder, v, kind, types.float64))
            for v, kind in zip(values, signature.args, strict=True)
        ]
        return build(builder, *operands)

    return emit


def _first_lanes(builder: Any, count: Any) -> Any:
    numbers = ir.Constant(ir.VectorType(_INT, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", numbers, _spread(builder, builder.trunc(count, _INT)))


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduce(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := lanes.type.count // 2) > 0:
        low, high = list(range(half)), list(range(half, 2 * half))
        lanes = combine(_shuffle(builder, lanes, low), _shuffle(builder, lanes, high))
    return builder.extract_element(lanes, _INT(0))


@operation
def load(typer: Any, array: Any, offset: Any) -> Any:
    """The lanes at a flat offset of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_LANES(array, types.intp), emit) if _contiguous(array) else None


@operation
def store(typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write the lanes at a flat offset of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _LANES), emit) if _contiguous(array) else None


@operation
def load_part(typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """Read only the first `count` lanes. The others are zero, and their memory is not touched."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        mask, zeros = _first_lanes(builder, values[2]), ir.Constant(_VECTOR, None)
        return _call(builder, f"masked.load.{_SUFFIX}.p0", _VECTOR, address, _INT(8), mask, zeros)

    return (_LANES(array, types.intp, types.intp), emit) if _contiguous(array) else None


@operation
def store_part(typer: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """Write only the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        operands = values[3], address, _INT(8), _first_lanes(builder, values[2])
        _call(builder, f"masked.store.{_SUFFIX}.p0", ir.VoidType(), *operands)
        return context.get_dummy_value()

    return (types.void(array, types.intp, types.intp, _LANES), emit) if _contiguous(array) else None


@operation
def gather(typer: Any, array: Any, offset: Any, starts: Any) -> Any:
    """Lane l is the entry at ``starts[l] + offset``. Single loads beat a gather instruction."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, places = (
            context.make_array(signature.args[k])(context, builder, values[k]).data for k in (0, 2)
        )
        origin, lanes = builder.gep(data, [values[1]]), ir.Constant(_VECTOR, None)
        for lane in map(_INT, range(WIDTH)):
            place = builder.load(builder.gep(places, [lane]))
            lanes = builder.insert_element(lanes, builder.load(builder.gep(origin, [place])), lane)
        return lanes

    return (_LANES(array, types.intp, starts), emit) if _contiguous(array) else None


@operation
def splat(typer: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _spread(builder, *values)


@operation
def lane_numbers(typer: Any) -> Any:
    """0, 1, ..., 15."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(WIDTH)])


@operation
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, with one rounding where the processor can."""
    emit = _lanewise(lambda builder, *lanes: _call(builder, f"fmuladd.{_SUFFIX}", _VECTOR, *lanes))
    return _LANES(a, b, c), emit


@operation
def lesser(typer: Any, a: Any, b: Any) -> Any:
    """In each lane, a if a < b, and otherwise b."""
    return _LANES(a, b), _lanewise(_lesser)


@operation
def where_less(typer: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if a < b, and `otherwise` if not."""

    def select(builder: Any, a: Any, b: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), *choices)

    return _LANES(a, b, then, otherwise), _lanewise(select)


@operation
def total(typer: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(_LANES), _lanewise(lambda builder, a: _reduce(builder, a, builder.fadd))


@operation
def smallest(typer: Any, a: Any) -> Any:
    """The least of the lanes."""
    emit = _lanewise(lambda builder, a: _reduce(builder, a, partial(_lesser, builder)))
    return types.float64(_LANES), emit


for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    type_callable(_operator)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for _kinds in (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES):
        lower_builtin(_operator, *_kinds)(_lanewise(getattr(ir.IRBuilder, _instruction)))

type_callable(abs)(lambda _: lambda a: _LANES if a == _LANES else None)
lower_builtin(abs, _LANES)(
    _lanewise(lambda builder, a: _call(builder, f"fabs.{_SUFFIX}", _VECTOR, a))
)
