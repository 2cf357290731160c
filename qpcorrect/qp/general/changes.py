"""Notice that arrays have been changed in place, by keeping a copy of their bytes.

Comparing bytes is exact, and takes less time than a hash or a product with a vector would.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpcorrect.arrays import Matrix


def buffers(*matrices: Matrix) -> list[Any]:
    """The arrays that hold these dense or sparse matrices."""
    found = []
    for matrix in matrices:
        if type(matrix) is np.ndarray:
            found.append(matrix)
        else:
            found += matrix.data, matrix.indices, matrix.indptr, np.array(matrix.shape)
    return found


def contents(arrays: Sequence[Any]) -> list[bytes]:
    """A copy of the bytes of each array."""
    return list(map(np.ndarray.tobytes, arrays))


def is_unchanged(arrays: Sequence[Any], before: list[bytes] | None) -> bool:
    """Whether the arrays still have these `contents`. None stands for a change."""
    if before is None:
        return False
    try:
        return all(map(bytes.startswith, before, arrays))  # unlike ==, it takes any buffer
    except (TypeError, ValueError):  # a sparse matrix was given data that are no contiguous array
        return False


def write_back(given: Any, checked: Matrix) -> Matrix:
    """The `checked` copy of a part, moved into the `given` object if that can hold it.

    A program may keep a reference to a part, and go on changing it.
    """
    if given is checked or type(given) is not type(checked) or given.shape != checked.shape:
        return checked
    if type(given) is not np.ndarray:
        for name in "data", "indices", "indptr":
            setattr(given, name, write_back(getattr(given, name), getattr(checked, name)))
        return given
    if given.dtype != checked.dtype or not given.flags.carray:
        return checked
    given[...] = checked
    return given
