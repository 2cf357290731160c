"""Ruiz's scaling, which brings the largest entry of every row and column of a matrix near 1."""

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Matrix
from qpcorrect.linalg.jit import kernel


def equilibrate(P: Matrix, C: Matrix, passes: int = 10) -> tuple[Array, Array]:
    """The factors for the variables (n) and the rows (m) that balance [[P, Cᵀ], [C, 0]]."""
    n = C.shape[1]
    P, C = sparse.coo_matrix(P), sparse.coo_matrix(C)
    i, j = (np.concatenate(parts, dtype=np.int64) for parts in ([P.row, C.row + n], [P.col, C.col]))
    factors = symmetric_factors(i, j, np.concatenate([P.data, C.data]), n + C.shape[0], passes)
    return factors[:n], factors[n:]


@kernel
def symmetric_factors(i: Index, j: Index, values: Array, size: int, passes: int) -> Array:
    """The factors (size) that balance a symmetric matrix with these entries in either triangle."""
    factors, largest = np.ones(size), np.zeros(size)
    for _ in range(passes):
        for e in range(values.size):
            entry = abs(values[e]) * factors[i[e]] * factors[j[e]]
            largest[i[e]], largest[j[e]] = max(largest[i[e]], entry), max(largest[j[e]], entry)
        for k in range(size):
            factors[k], largest[k] = factors[k] / np.sqrt(largest[k] or 1.0), 0.0
    return factors
