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


def as_array(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A dense, contiguous float64 copy that holds no NaN."""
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
            remedy = ", or ±inf for no bound" if infinite else ""
            raise InputError(f"{name} holds {kind}; every entry must be a number{remedy}")
        if not infinite:
            raise InputError(f"{name} holds an infinite entry; every entry must be finite")
    return array


def as_vector(name: str, value: Any, size: int | None = None, *, infinite: bool = False) -> Array:
    """A vector, from a row, a column or a scalar."""
    array = as_array(name, value, infinite=infinite)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise InputError(f"{name} must have length {size}, but has length {array.size}")
    return array.reshape(-1)


def as_matrix(name: str, value: Any) -> Matrix:
    """A matrix that is sparse if `value` is. A vector becomes one row."""
    if sparse.issparse(value) and value.ndim == 2:
        stored = sparse.csc_matrix(value)
        data = as_array(name, stored.data)
        matrix = sparse.csc_matrix(
            (data, stored.indices.copy(), stored.indptr.copy()), stored.shape
        )
        matrix.sum_duplicates()
        return matrix
    array = as_array(name, value)
    if array.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
    return np.atleast_2d(array)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray(order="C"))


def largest(array: Matrix) -> float:
    """The maximum norm, which is zero for an empty array."""
    values = array if isinstance(array, np.ndarray) else array.data
    return float(np.abs(values).max(initial=0.0))


def norm(array: Array) -> float:
    """The Euclidean or Frobenius norm, without the overhead of ``np.linalg.norm``."""
    flat = array.ravel()
    return math.sqrt(flat.dot(flat))
