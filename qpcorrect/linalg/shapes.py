"""Views of a contiguous array in another shape, for compiled code."""

from math import prod
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed

from qpcorrect.compiling.kernels import operation


@operation(lambda array, shape: array.ravel()[: prod(shape)].reshape(shape))
def shaped(typer: Any, array: Any, shape: Any) -> Any:
    """The first entries of an array, in this shape. `reshape` would call out to check it."""
    if not (isinstance(array, types.Array) and array.layout == "C"):
        return None
    result = array.copy(ndim=len(shape))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = context.make_array(array)(context, builder, values[0])
        lengths = cgutils.unpack_tuple(builder, values[1])
        strides = [given.itemsize]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(length, strides[0]))
        view = context.make_array(result)(context, builder)
        context.populate_array(
            view,
            data=given.data,
            shape=lengths,
            strides=strides,
            itemsize=given.itemsize,
            meminfo=given.meminfo,
        )
        return impl_ret_borrowed(context, builder, result, view._getvalue())

    return result(array, types.UniTuple(types.intp, len(shape))), emit
