"""Unit rows for a general QP, with the zero rows dropped."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Matrix
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.vectors import dot, set_multiple


class UnitRows(NamedTuple):
    """The rows that constrain x, each divided by its norm."""

    matrix: Matrix
    rhs: Array
    kept: Index
    norms: Array
    longest: float

    def scale(self, multipliers: Array | None) -> Array | None:
        return None if multipliers is None else multipliers[self.kept] * self.norms

    def unscale(self, multipliers: Array | None, rows: int) -> Array:
        original = np.zeros(rows)
        if multipliers is not None and self.kept.size:
            original[self.kept] = multipliers / self.norms
        return original


def unit_rows(matrix: Matrix, rhs: Array) -> UnitRows:
    if isinstance(matrix, np.ndarray):
        return UnitRows(*_dense_unit_rows(matrix, rhs))
    norms = np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel())
    kept = np.flatnonzero((norms > 0) & (rhs < np.inf))
    norms = norms[kept]
    scaled = sparse.csc_matrix(matrix.tocsr()[kept].multiply(1 / norms[:, None]))
    return UnitRows(scaled, rhs[kept] / norms, kept, norms, float(norms.max(initial=0.0)))


@kernel
def _dense_unit_rows(matrix: Array, rhs: Array) -> tuple[Array, Array, Index, Array, float]:
    m = rhs.size
    rows, sides, norms = np.empty(matrix.shape), np.empty(m), np.empty(m)
    kept = np.empty(m, np.int64)
    count, longest = 0, 0.0
    for i in range(m):
        norm = np.sqrt(dot(matrix[i], matrix[i]))
        if norm > 0 and rhs[i] < np.inf:
            set_multiple(rows[count], 1 / norm, matrix[i])
            sides[count], norms[count], kept[count] = rhs[i] / norm, norm, i
            count, longest = count + 1, max(longest, norm)
    return rows[:count], sides[:count], kept[:count], norms[:count], longest
