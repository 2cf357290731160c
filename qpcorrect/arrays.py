"""Array types, and the conversion of whatever a user passes into them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qpcorrect.errors import InputError
from qpcorrect.runtime.memory import require_memory

Array = NDArray[np.float64]
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]
Matrix = Any  # an Array or a SciPy sparse matrix

EPS = float(np.finfo(np.float64).eps)
FINEST = 4 * EPS  # no solver is asked for a smaller relative error, which it would chase for ever
LEAST_NORMAL = float(np.finfo(float).tiny)  # a smaller number has lost digits, and may round to 0
NO_BOUND = 1e19  # a bound of this size or more is none, as in the usual file formats

FLOAT = np.dtype(np.float64)
_DENSE_SHARE = 0.25
_SMALL = 4096  # entries, under which the cost of a check is that of its calls


def as_array(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A dense, contiguous float64 copy that holds no NaN, nor ±∞ unless that is allowed."""
    if type(value) is np.ndarray and value.dtype == FLOAT and value.size < _SMALL:
        array = value.copy()
        squares = np.vdot(array, array)  # the quickest way to find a NaN or an infinity
        if squares < math.inf or (infinite and squares == math.inf):
            return array
    if sparse.issparse(value):
        require_memory(8.0 * np.prod(value.shape, dtype=float), f"{name} as a dense array")
        value = value.toarray()
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None:
            raise TypeError
        require_memory(8.0 * given.size, name)
        array = np.array(given, dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            kind = "None" if given.dtype.kind == "O" else "NaN"
            message = f"{name} holds {kind}; every entry must be a number"
            if infinite:
                message += ", or ±inf for no bound"
            raise InputError(message)
        if not infinite:
            raise InputError(f"{name} holds an infinite entry; every entry must be finite")
    return array


def as_vector(name: str, value: Any, size: int | None = None, *, infinite: bool = False) -> Array:
    """A vector, from a row, a column or a scalar."""
    array = as_array(name, value, infinite=infinite)
    if array.ndim == 1 and size in (None, array.size):
        return array
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise InputError(f"{name} must have length {size}, but has length {array.size}")
    return array.reshape(-1)


def as_matrix(name: str, value: Any) -> Matrix:
    """A copy, in CSC if `value` is sparse. A vector becomes one row."""
    if type(value) is not np.ndarray and sparse.issparse(value) and value.ndim == 2:
        return _as_csc(name, value)
    array = as_array(name, value)
    if array.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
    return array if array.ndim == 2 else array.reshape(1, -1)


def _as_csc(name: str, value: Any) -> Matrix:
    """A copy in CSC, with sorted 32-bit indices and no duplicates."""
    if type(value) is not sparse.csc_matrix:
        value = sparse.csc_matrix(value)
    if max(value.data.size, *value.shape) >= 2**31:
        raise InputError(f"{name} has 2³¹ rows, columns or entries, or more, which is too many")
    matrix = object.__new__(sparse.csc_matrix)  # a shallow copy, at a tenth of the cost
    vars(matrix).update(vars(value))
    matrix.data = as_array(name, value.data)
    matrix.indices = value.indices.astype(np.int32)
    matrix.indptr = value.indptr.astype(np.int32)
    matrix.sum_duplicates()
    return matrix


def dense(matrix: Matrix) -> Array:
    """The matrix as an array, which is not copied if it is one already."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray(order="C"))


def is_well_filled(*matrices: Matrix) -> bool:
    """Whether so many of their entries are not zero that dense algebra is the faster."""
    entries = nonzeros = 0
    for matrix in matrices:
        entries += math.prod(matrix.shape)
        nonzeros += int(np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data))
    return nonzeros > _DENSE_SHARE * entries


def equal(a: Matrix, b: Matrix) -> bool:
    """Whether two matrices have the same entries, and are both dense or both sparse."""
    if a is b:
        return True
    if a.shape != b.shape or sparse.issparse(a) != sparse.issparse(b):
        return False
    if sparse.issparse(a):
        return bool(a.nnz + b.nnz == 0 or (a != b).nnz == 0)
    return np.array_equal(a, b)


def largest(array: Matrix) -> float:
    """The maximum norm, which is zero for an empty array."""
    values = array if isinstance(array, np.ndarray) else array.data
    return float(np.abs(values).max(initial=0.0))


def norm(array: Array) -> float:
    """The Euclidean or Frobenius norm, without the overhead of ``np.linalg.norm``."""
    flat = array.ravel()
    return math.sqrt(flat.dot(flat))
