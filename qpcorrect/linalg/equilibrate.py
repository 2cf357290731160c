"""Ruiz's scaling, which brings the largest entry of every row and column of a matrix near 1."""

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Matrix
from qpcorrect.compiling.kernels import prompt_kernel


def equilibrate(P: Matrix, C: Matrix, passes: int = 10) -> tuple[Array, Array]:
    """Scales for the variables (n) and the rows (m) that balance [[P, Cᵀ], [C, 0]]."""
    m, n = C.shape
    P = sparse.coo_matrix(P)
    C = sparse.coo_matrix(C)
    i = np.concatenate([P.row, C.row + n], dtype=np.int64)
    j = np.concatenate([P.col, C.col], dtype=np.int64)
    values = np.concatenate([P.data, C.data])
    scales = symmetric_scales(i, j, values, n + m, passes)
    return scales[:n], scales[n:]


@prompt_kernel
def symmetric_scales(i: Index, j: Index, values: Array, size: int, passes: int) -> Array:
    """The diagonal (size) of D such that D M D is balanced, for a symmetric M.

    M has ``values[e]`` at ``(i[e], j[e])``. An entry may be given in either triangle, or in both.
    """
    scales = np.ones(size)
    largest = np.zeros(size)
    for _ in range(passes):
        for e in range(values.size):
            row, column = i[e], j[e]
            entry = abs(values[e]) * scales[row] * scales[column]
            largest[row] = max(largest[row], entry)
            largest[column] = max(largest[column], entry)
        for k in range(size):
            if largest[k] != 0:
                scales[k] /= np.sqrt(largest[k])
            largest[k] = 0.0
    return scales
