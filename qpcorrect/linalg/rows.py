"""The rows of a dense or sparse matrix, for compiled code that serves both."""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index, Matrix
from qpcorrect.compiling.kernels import inlined, prompt_kernel, routine
from qpcorrect.linalg.panels import dot_and_terms

# A matrix as kernels take it: the data, indices and indptr of CSC, or else its entries in C order.
Stored = tuple[Array, Any, Any]

_SHORT = 256  # entries, which a vectorised sum adds with an error of a rounding or two
_NO_INDICES = np.empty(0, np.int32)


def stored(matrix: Matrix) -> Stored:
    """The arrays that a kernel takes for a contiguous array, or a CSC matrix of 32-bit indices."""
    if type(matrix) is np.ndarray:
        return matrix.ravel(), _NO_INDICES, _NO_INDICES
    return matrix.data, matrix.indices, matrix.indptr


@routine
def stored_dense(P: Array, G: Array, A: Array) -> tuple[Stored, Stored, Stored]:
    """`stored`, for a QP's three dense matrices in compiled code."""
    none = np.empty(0, np.int32)
    return (
        (P.reshape(P.size), none, none),
        (G.reshape(G.size), none, none),
        (A.reshape(A.size), none, none),
    )


def entries(matrix: Matrix) -> tuple[Index, Index, Array]:
    """The rows, columns and values of the entries of a dense or a CSC matrix."""
    if type(matrix) is np.ndarray:
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices.astype(np.int64), columns, matrix.data


def as_dense(matrix: Matrix) -> Array:
    """The matrix as an array. On a tiny QP, SciPy's own conversion takes longer than the solve."""
    if type(matrix) is np.ndarray:
        return matrix
    dense = np.zeros(matrix.shape)
    _scatter_csc(matrix.data, matrix.indices, matrix.indptr, dense)
    return dense


@prompt_kernel
def _scatter_csc(data: Array, indices: Any, indptr: Any, dense: Array) -> None:
    for i in range(dense.shape[1]):
        for e in range(indptr[i], indptr[i + 1]):
            dense[indices[e], i] = data[e]


class Rows(NamedTuple):
    """A matrix that can be read row by row: in CSR form, or dense in C order."""

    values: Array
    columns: Any  # of the values
    starts: Any  # of each row in the values; empty if the matrix is dense
    width: int


@routine
def by_rows(matrix: Stored, height: int, width: int) -> Rows:
    """The rows of a stored matrix. A dense one is used as it is, and CSC is converted to CSR."""
    data, indices, indptr = matrix
    if indptr.size == 0:
        return Rows(data, indices, indptr, width)
    count = indptr[width]
    values = np.empty(count)
    columns = np.empty(count, np.int32)
    # A counting sort. starts[j + 1] is first made the start of row j, and serves as its next free
    # place. Once the row is filled, that is the start of row j + 1.
    starts = np.zeros(height + 2, np.int32)
    for e in range(count):
        starts[indices[e] + 2] += 1
    for j in range(height):
        starts[j + 2] += starts[j + 1]
    for i in range(width):
        for e in range(indptr[i], indptr[i + 1]):
            row = indices[e]
            place = starts[row + 1]
            values[place] = data[e]
            columns[place] = i
            starts[row + 1] = place + 1
    return Rows(values, columns, starts[: height + 1], width)


@inlined
def extent(rows: Rows, j: int) -> tuple[int, int]:
    """Where row j starts and ends in the values."""
    if rows.starts.size == 0:
        return j * rows.width, (j + 1) * rows.width
    return int(rows.starts[j]), int(rows.starts[j + 1])


@inlined
def column(rows: Rows, e: int, first: int) -> int:
    """The column of value e, in the row that starts at `first`."""
    if rows.starts.size == 0:
        return e - first
    return int(rows.columns[e])


@inlined
def two_sum(a: float, b: float) -> tuple[float, float]:
    """a + b, and the error of its rounding (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inlined
def row_product(rows: Rows, j: int, x: Array) -> tuple[float, float]:
    """Row j times x, and the sum of the terms' absolute values. Long sums are compensated."""
    first, last = extent(rows, j)
    if rows.starts.size == 0 and rows.width <= _SHORT:
        return dot_and_terms(rows.values[first:last], x)
    product = lost = terms = 0.0
    for e in range(first, last):
        term = rows.values[e] * x[column(rows, e, first)]
        product, error = two_sum(product, term)
        lost += error
        terms += abs(term)
    return product + lost, terms


@inlined
def entry_range(rows: Rows, j: int) -> tuple[float, float]:
    """The least and the largest non-zero |entry| of row j, or (∞, 0) if there is none."""
    first, last = extent(rows, j)
    least = np.inf
    largest = 0.0
    for e in range(first, last):
        size = abs(rows.values[e])
        least = min(least, size if size > 0 else np.inf)
        largest = max(largest, size)
    return least, largest
