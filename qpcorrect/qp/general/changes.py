"""Notice that arrays have been changed in place, by keeping a copy of their bytes.

Comparing bytes is exact, and takes less time than a hash or a product with a vector would.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpcorrect.arrays import Matrix

_SMALL = 8192  # bytes, up to which copying an array is quicker than lending it


class Watched:
    """The contents of two or more dense or sparse arrays, as they were when this was made."""

    __slots__ = "_arrays", "_before", "_is_small", "_sparse"

    def __init__(self, *arrays: Matrix) -> None:
        self._arrays: Sequence[Any] = arrays
        self._sparse: Sequence[tuple[Any, ...]] = ()
        try:
            self._before = [array.tobytes() for array in arrays]
        except AttributeError:  # only a dense array has that method
            self._sparse = [
                (matrix, matrix.data, matrix.indices, matrix.indptr, matrix.shape)
                for matrix in arrays
                if type(matrix) is not np.ndarray
            ]
            self._arrays = buffers(*arrays)
            self._before = [array.tobytes() for array in self._arrays]
        self._is_small = len(self._before[0]) + len(self._before[1]) < _SMALL

    def is_unchanged(self) -> bool:
        for matrix, data, indices, indptr, shape in self._sparse:
            if matrix.data is not data or matrix.indices is not indices:
                return False
            if matrix.indptr is not indptr or matrix.shape != shape:
                return False
        if self._is_small:
            return [array.tobytes() for array in self._arrays] == self._before
        return all(map(bytes.startswith, self._before, self._arrays))  # it copies nothing


def buffers(*matrices: Matrix) -> list[Any]:
    """The arrays that hold these dense or sparse matrices."""
    found = []
    for matrix in matrices:
        if type(matrix) is np.ndarray:
            found.append(matrix)
        else:
            found += matrix.data, matrix.indices, matrix.indptr
    return found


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
