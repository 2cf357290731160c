"""Sparse symmetric matrices as bare arrays.

On a small QP, SciPy's stacking and slicing would take ten times as long as all the arithmetic.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Mask
from qpcorrect.compiling.kernels import inlined, leaf, prompt_kernel
from qpcorrect.linalg.rows import Rows, Stored, by_rows, column, extent, two_sum

_SPLITTER = 2.0**27 + 1


class Triangle(NamedTuple):
    """The lower triangle of a symmetric matrix, in CSR form. Each row ends with its diagonal.

    The indices are unsigned, which spares compiled code the test for a negative one.
    """

    values: Array
    columns: Any
    starts: Any


@prompt_kernel
def bordered(P: Stored, G: Stored, A: Stored, n: int, m: int, p: int) -> Stored:
    """The fields of the `Triangle` of [[P, Gᵀ, Aᵀ], [G, 0, 0], [A, 0, 0]], with m and p rows."""
    data, indices, indptr = P
    P_rows = Rows(data, indices, indptr, n)  # P is symmetric, so its columns serve as its rows
    G_rows = by_rows(G, m, n)
    A_rows = by_rows(A, p, n)
    size = n + m + p
    most = (P_rows.values.size + 1) // 2 + G_rows.values.size + A_rows.values.size + size
    values = np.empty(most)
    columns = np.empty(most, np.uint32)
    starts = np.zeros(size + 1, np.uint32)
    _append_rows(P_rows, 0, n, values, columns, starts)
    _append_rows(G_rows, n, m, values, columns, starts)
    _append_rows(A_rows, n + m, p, values, columns, starts)
    return values[: starts[size]], columns[: starts[size]], starts


@leaf
def _append_rows(
    rows: Rows, offset: int, height: int, values: Array, columns: Any, starts: Any
) -> None:
    """Write the entries of these rows up to the diagonal into a triangle, from its row `offset`."""
    place = np.int64(starts[offset])
    for j in range(height):
        row = offset + j
        diagonal = 0.0
        first, last = extent(rows, j)
        for e in range(first, last):
            i = column(rows, e, first)
            if i == row:
                diagonal = rows.values[e]
            elif i < row and rows.values[e] != 0:
                values[place] = rows.values[e]
                columns[place] = i
                place += 1
        values[place] = diagonal
        columns[place] = row
        place += 1
        starts[row + 1] = place


@prompt_kernel
def scaled_block(values: Array, columns: Any, starts: Any, is_kept: Mask, scale: Array) -> Stored:
    """The fields of the `Triangle` of D M D, in the kept rows and columns."""
    new_values = np.empty(values.size)
    new_columns = np.empty(values.size, np.uint32)
    new_starts = np.zeros(starts.size, np.uint32)
    renumbered = np.empty(is_kept.size, np.uint32)
    size = place = 0
    for row in range(is_kept.size):
        if not is_kept[row]:
            continue
        renumbered[row] = size
        for e in range(starts[row], starts[row + 1]):
            i = columns[e]
            if is_kept[i]:
                new_values[place] = scale[row] * values[e] * scale[i]
                new_columns[place] = renumbered[i]
                place += 1
        size += 1
        new_starts[size] = place
    return new_values[:place], new_columns[:place], new_starts[: size + 1]


@leaf
def add_product(
    y: Array, values: Array, columns: Any, starts: Any, x: Array, first: Any, end: Any
) -> None:
    """y += M x, where M has these rows of a `Triangle`, and their mirror image."""
    for row in range(np.uint64(first), np.uint64(end)):
        diagonal = np.uint64(starts[row + np.uint64(1)] - 1)
        own = x[row]
        total = values[diagonal] * own
        for e in range(np.uint64(starts[row]), diagonal):
            total += values[e] * x[columns[e]]
            y[columns[e]] += values[e] * own
        y[row] += total


@prompt_kernel
def exact_residual(
    values: Array, columns: Any, starts: Any, x: Array, rhs: Array
) -> tuple[Array, Array]:
    """M x − rhs, summed in twice the working precision, and |M| |x| + |rhs|."""
    residual = np.empty(x.size)
    terms = np.empty(x.size)
    lost = np.zeros(x.size)
    for row in range(x.size):
        total = -rhs[row]
        own_lost = 0.0
        own_terms = abs(total)
        for e in range(starts[row], starts[row + 1]):
            i = columns[e]
            total, error, size = _plus_product(total, values[e], x[i])
            own_lost += error
            own_terms += size
            if i != row:
                residual[i], error, size = _plus_product(residual[i], values[e], x[row])
                lost[i] += error
                terms[i] += size
        residual[row] = total
        lost[row] = own_lost
        terms[row] = own_terms
    for row in range(x.size):
        residual[row] += lost[row]
    return residual, terms


@inlined
def _plus_product(total: float, a: float, b: float) -> tuple[float, float, float]:
    """total + a·b, the errors of both roundings (Dekker, 1971), and |a·b|."""
    product = a * b
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    of_product = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    total, of_sum = two_sum(total, product)
    return total, of_product + of_sum, abs(product)


@inlined
def _halves(number: float) -> tuple[float, float]:
    """Two numbers of 26 bits that add up to this one."""
    spread = _SPLITTER * number
    high = spread - (spread - number)
    return high, number - high
