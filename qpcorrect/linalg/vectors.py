"""Plain loops over vectors, for compiled code. NumPy's forms would allocate."""

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, reduction, routine


@reduction
def dot(a: Array, b: Array) -> float:
    """The inner product, over the length of `a`."""
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result


@inlined
def add_multiple(y: Array, factor: float, x: Array) -> None:
    """y += factor·x, over the length of `x`."""
    for i in range(x.size):
        y[i] += factor * x[i]


@inlined
def set_multiple(y: Array, factor: float, x: Array) -> None:
    """y = factor·x, over the length of `x`."""
    for i in range(x.size):
        y[i] = factor * x[i]


@inlined
def copy(y: Array, x: Array) -> None:
    """y = x, over the length of `x`."""
    for i in range(x.size):
        y[i] = x[i]


@inlined
def fill(y: Array, value: float) -> None:
    for i in range(y.size):
        y[i] = value


@inlined
def is_equal(a: Array, b: Array) -> bool:
    """Whether b starts with the entries of a."""
    differences = 0
    for i in range(a.size):  # with no early exit, so that it can be vectorised
        differences += int(a[i] != b[i])
    return differences == 0


@routine
def arange(size: int) -> Index:
    """0, 1, ..., size − 1."""
    numbers = np.empty(size, np.int64)
    for i in range(size):
        numbers[i] = i
    return numbers


@routine
def taken(values: Array, indices: Index) -> Array:
    """``values[indices]``, which numba takes a second to compile."""
    chosen = np.empty(indices.size)
    for k in range(indices.size):
        chosen[k] = values[indices[k]]
    return chosen
