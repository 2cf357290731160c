"""The Cholesky factorisation of a dense matrix, for compiled code."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import leaf
from qpcorrect.linalg.panels import subtract_combination
from qpcorrect.linalg.vectors import add_multiple, copy, dot, set_multiple

_LOST_PIVOT = 1e-11  # of its diagonal entry; with a smaller one, refinement would not converge
_LOST_RIDGE = 0.1  # of the ridge, which in exact arithmetic is a lower bound on the pivot


@leaf
def factorise(P: Array, ridge: Array, L: Array) -> bool:
    """Write the Cholesky factor of P + diag(ridge) into L (n, n), or return False if that fails.

    The array holds L under its diagonal, 1 / L_ii on it, and Lᵀ above it. The factorisation fails
    if a pivot is lost in rounding.
    """
    for i in range(P.shape[0]):
        row = L[i, i:]
        copy(row, P[i, i:])
        subtract_combination(row, L[i, :i], L)
        pivot = row[0] + ridge[i]
        least_pivot = _LOST_PIVOT * P[i, i] if ridge[i] == 0 else _LOST_RIDGE * ridge[i]
        if not pivot > max(least_pivot, 0.0):
            return False
        reciprocal = 1 / np.sqrt(pivot)
        set_multiple(row, reciprocal, row)
        row[0] = reciprocal
        for j in range(i + 1, P.shape[0]):
            L[j, i] = L[i, j]
    return True


@leaf
def solve_lower(L: Array, x: Array) -> None:
    """x ← L⁻¹ x, for an L from `factorise`."""
    for i in range(x.size):
        x[i] = (x[i] - dot(x[:i], L[i])) * L[i, i]


@leaf
def solve_upper(L: Array, x: Array) -> None:
    """x ← L⁻ᵀ x, for an L from `factorise`."""
    for i in range(x.size - 1, -1, -1):
        x[i] *= L[i, i]
        add_multiple(x, -x[i], L[i, :i])
