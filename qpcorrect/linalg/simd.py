"""Sixteen doubles as one value, for compiled code.

The compiler keeps such a value in the vector registers of whatever processor it targets. That
gives register-blocked kernels with a fixed order of operations, and without fast-math. Lanes have
``+``, ``-``, ``*``, ``/`` and ``abs``, and a plain number stands for itself in every lane. When a
kernel is interpreted, they are an array.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from qpcorrect.compiling.kernels import operation

WIDTH = 16

Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)
_SUFFIX = f"v{WIDTH}f64"  # of the names of LLVM's intrinsics for this type
_ALIGNMENT = 8  # bytes: lanes may start at any double


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES = _LanesType()


def _if_contiguous(array: Any, signature: Any, emit: Callable[..., Any]) -> Any:
    """An operation's signature and emitter, or None, with which numba refuses the array's type."""
    if isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64:
        return signature, emit
    return None


def _data(context: Any, builder: Any, signature: Any, values: Any, position: int) -> Any:
    """A pointer to the first entry of the array that is the argument at this position."""
    return context.make_array(signature.args[position])(context, builder, values[position]).data


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to the lanes that the first two arguments, an array and an offset, name."""
    data = _data(context, builder, signature, values, 0)
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, lanes: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), order)
    return builder.shuffle_vector(lanes, lanes, mask)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call the intrinsic ``llvm.<name>``, whose result has the type `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT(0)), [0] * WIDTH)


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """An emitter of ``build(builder, *operands)``, with each plain number put in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for value, kind in zip(values, signature.args, strict=True):
            if kind == _LANES:
                operands.append(value)
            else:
                number = context.cast(builder, value, kind, types.float64)
                operands.append(_broadcast(builder, number))
        return build(builder, *operands)

    return emit


def _first_lanes(builder: Any, count: Any) -> Any:
    """A mask that is true in the first `count` lanes."""
    numbers = ir.Constant(ir.VectorType(_INT, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", numbers, _broadcast(builder, builder.trunc(count, _INT)))


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduce(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the lower half of the lanes with the upper half, until one number is left."""
    while lanes.type.count > 1:
        half = lanes.type.count // 2
        low = _shuffle(builder, lanes, list(range(half)))
        high = _shuffle(builder, lanes, list(range(half, 2 * half)))
        lanes = combine(low, high)
    return builder.extract_element(lanes, _INT(0))


def _lanes_at(array: Any, offset: int, count: int) -> Any:
    return array.ravel()[offset : offset + count]


def _load_part(array: Any, offset: int, count: int) -> Any:
    lanes = np.zeros(WIDTH)
    lanes[:count] = _lanes_at(array, offset, count)
    return lanes


def _store_part(array: Any, offset: int, count: int, lanes: Any) -> None:
    _lanes_at(array, offset, count)[:] = lanes[:count]


@operation(lambda array, offset: _lanes_at(array, offset, WIDTH).copy())
def load(typer: Any, array: Any, offset: Any) -> Any:
    """The lanes at a flat offset of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=_ALIGNMENT)

    return _if_contiguous(array, _LANES(array, types.intp), emit)


@operation(lambda array, offset, lanes: _store_part(array, offset, WIDTH, lanes))
def store(typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write the lanes at a flat offset of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, _, lanes = values
        builder.store(lanes, _address(context, builder, signature, values), align=_ALIGNMENT)
        return context.get_dummy_value()

    return _if_contiguous(array, types.void(array, types.intp, _LANES), emit)


@operation(_load_part)
def load_part(typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """Read only the first `count` lanes. The others are zero, and their memory is not touched."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, _, count = values
        address = _address(context, builder, signature, values)
        mask = _first_lanes(builder, count)
        zeros = ir.Constant(_VECTOR, None)
        name = f"masked.load.{_SUFFIX}.p0"
        return _call(builder, name, _VECTOR, address, _INT(_ALIGNMENT), mask, zeros)

    return _if_contiguous(array, _LANES(array, types.intp, types.intp), emit)


@operation(_store_part)
def store_part(typer: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """Write only the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, _, count, lanes = values
        address = _address(context, builder, signature, values)
        mask = _first_lanes(builder, count)
        name = f"masked.store.{_SUFFIX}.p0"
        _call(builder, name, ir.VoidType(), lanes, address, _INT(_ALIGNMENT), mask)
        return context.get_dummy_value()

    return _if_contiguous(array, types.void(array, types.intp, types.intp, _LANES), emit)


@operation(lambda array, offset, starts: array.ravel()[starts + offset])
def gather(typer: Any, array: Any, offset: Any, starts: Any) -> Any:
    """Lane l is the entry at ``starts[l] + offset``. Single loads beat a gather instruction."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, offset, _ = values
        data = _data(context, builder, signature, values, 0)
        starts = _data(context, builder, signature, values, 2)
        origin = builder.gep(data, [offset])
        lanes = ir.Constant(_VECTOR, None)
        for lane in map(_INT, range(WIDTH)):
            start = builder.load(builder.gep(starts, [lane]))
            entry = builder.load(builder.gep(origin, [start]))
            lanes = builder.insert_element(lanes, entry, lane)
        return lanes

    return _if_contiguous(array, _LANES(array, types.intp, starts), emit)


@operation(lambda number: np.full(WIDTH, number, float))
def splat(typer: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _broadcast(builder, *values)


@operation(lambda: np.arange(WIDTH, dtype=float))
def lane_numbers(typer: Any) -> Any:
    """0, 1, ..., 15."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(WIDTH)])


@operation(lambda a, b, c: a * b + c)
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, with one rounding where the processor can."""
    emit = _lanewise(lambda builder, *lanes: _call(builder, f"fmuladd.{_SUFFIX}", _VECTOR, *lanes))
    return _LANES(a, b, c), emit


@operation(lambda a, b: np.where(a < b, a, b))
def lesser(typer: Any, a: Any, b: Any) -> Any:
    """In each lane, a if a < b, and otherwise b."""
    return _LANES(a, b), _lanewise(_lesser)


@operation(lambda a, b, then, otherwise: np.where(a < b, then, otherwise))
def where_less(typer: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if a < b, and `otherwise` if not."""

    def select(builder: Any, a: Any, b: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), *choices)

    return _LANES(a, b, then, otherwise), _lanewise(select)


@operation(lambda a, b: bool(np.any(a < b)))
def any_less(typer: Any, a: Any, b: Any) -> Any:
    """Whether a < b in any lane."""

    def test(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), _lanewise(test)


@operation(np.add.reduce)
def total(typer: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(_LANES), _lanewise(lambda builder, a: _reduce(builder, a, builder.fadd))


@operation(np.fmin.reduce)
def smallest(typer: Any, a: Any) -> Any:
    """The least of the lanes."""
    emit = _lanewise(lambda builder, a: _reduce(builder, a, partial(_lesser, builder)))
    return types.float64(_LANES), emit


def _define_arithmetic(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    """Let a binary operator take lanes on one side or on both, and emit this instruction."""

    def result_type(a: Any, b: Any) -> Any:
        return _LANES if _LANES in (a, b) else None

    type_callable(function)(lambda context: result_type)
    for kinds in (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES):
        lower_builtin(function, *kinds)(_lanewise(instruction))


def _define_abs() -> None:
    def result_type(a: Any) -> Any:
        return _LANES if a == _LANES else None

    def fabs(builder: Any, a: Any) -> Any:
        return _call(builder, f"fabs.{_SUFFIX}", _VECTOR, a)

    type_callable(abs)(lambda context: result_type)
    lower_builtin(abs, _LANES)(_lanewise(fabs))


_define_arithmetic(operator.add, ir.IRBuilder.fadd)
_define_arithmetic(operator.sub, ir.IRBuilder.fsub)
_define_arithmetic(operator.mul, ir.IRBuilder.fmul)
_define_arithmetic(operator.truediv, ir.IRBuilder.fdiv)
_define_abs()
