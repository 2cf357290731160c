"""Ruiz's scaling, which brings the largest entry of every row and column of a matrix near 1."""

from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix, as_matrix
from qpcorrect.compiling.kernels import prompt_kernel
from qpcorrect.linalg.rows import stored
from qpcorrect.linalg.symmetric import bordered

_PASSES = 10
_NEAR_ONE = 0.7  # for the largest entry of a row, and the reciprocal of that


def equilibrate(P: Matrix | None, C: Matrix) -> tuple[Array, Array]:
    """Scales for the variables (n) and the rows (m) that balance [[P, Cᵀ], [C, 0]]."""
    m, n = C.shape
    P = as_matrix("P", sparse.csc_matrix((n, n)) if P is None else P)
    C = as_matrix("C", C)
    scales = np.ones(n + m)
    balance(*bordered(stored(P), stored(C), stored(np.empty((0, n))), n, m, 0), scales)
    return scales[:n], scales[n:]


@prompt_kernel
def balance(values: Array, columns: Any, starts: Any, scales: Array) -> None:
    """Change the diagonal D in `scales` until D M D is balanced, for the M of a `Triangle`."""
    largest = np.zeros(scales.size)
    for _ in range(_PASSES):
        for row in range(scales.size):
            own = 0.0
            for e in range(starts[row], starts[row + 1]):
                entry = abs(values[e]) * scales[row] * scales[columns[e]]
                own = max(own, entry)
                largest[columns[e]] = max(largest[columns[e]], entry)
            largest[row] = own  # only later rows have entries in its column
        is_balanced = True
        for row in range(scales.size):
            if largest[row] != 0:
                scales[row] /= np.sqrt(largest[row])
                is_balanced &= _NEAR_ONE < largest[row] < 1 / _NEAR_ONE
        if is_balanced:
            break
