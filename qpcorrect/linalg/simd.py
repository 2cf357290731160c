"""Sixteen doubles as one value, for compiled code.

The compiler keeps such a value in the vector registers of whatever processor it targets. That
gives register-blocked kernels with a fixed order of operations, and without fast-math.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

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
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _LANES), emit) if _contiguous(array) else None


@operation
def load_part(typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """`load` for the first `count` lanes. The others are zero, and their memory is not touched."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        mask, zeros = _first_lanes(builder, values[2]), ir.Constant(_VECTOR, None)
        return _call(builder, f"masked.load.{_SUFFIX}.p0", _VECTOR, address, _INT(8), mask, zeros)

    return (_LANES(array, types.intp, types.intp), emit) if _contiguous(array) else None


@operation
def store_part(typer: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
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
def counting(typer: Any) -> Any:
    """0, 1, ..., 15."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(WIDTH)])


@operation
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"fmuladd.{_SUFFIX}", _VECTOR, *values)

    return _LANES(_LANES, _LANES, _LANES), emit


@operation
def plus(typer: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fadd(*values)


@operation
def minus(typer: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fsub(*values)


@operation
def times(typer: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fmul(*values)


@operation
def lesser(typer: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: _lesser(builder, *values)


@operation
def magnitude(typer: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"fabs.{_SUFFIX}", _VECTOR, *values)

    return _LANES(_LANES), emit


@operation
def where_less(typer: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


@operation
def total(typer: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _reduce(builder, values[0], builder.fadd)

    return types.float64(_LANES), emit


@operation
def smallest(typer: Any, a: Any) -> Any:
    """The least of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _reduce(builder, values[0], lambda low, high: _lesser(builder, low, high))

    return types.float64(_LANES), emit
