"""The change of variables u = Lᵀx that turns a QP into a nearest-point problem. P is LLᵀ."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import leaf
from qpcorrect.linalg.panels import panel_column, panel_product, subtract_combination
from qpcorrect.linalg.simd import WIDTH, fma, load, splat, store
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
        if not pivot > least_pivot:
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


@leaf
def transform_rows(L: Array, panels: Array, inverse_norms: Array) -> None:
    """Turn each row c of the panels into the unit vector along L⁻¹c.

    `inverse_norms` gets 1 / ‖L⁻¹c‖ for each lane, or 0 if c is zero.
    """
    n = L.shape[0]
    for panel in range(panels.shape[0]):
        base = panel * n * WIDTH
        squares = splat(0.0)
        for i in range(n):  # forward substitution, in sixteen rows at once
            residual = panel_column(panels, panel, i) - panel_product(panels, panel, L[i, :i])
            entries = residual * L[i, i]
            store(panels, base + i * WIDTH, entries)
            squares = fma(entries, entries, squares)
        store(inverse_norms, panel * WIDTH, squares)
        for p in range(panel * WIDTH, (panel + 1) * WIDTH):
            square = inverse_norms[p]
            inverse_norms[p] = 1 / np.sqrt(square) if square > 0 else 0.0
        for i in range(n):
            unit = panel_column(panels, panel, i) * load(inverse_norms, panel * WIDTH)
            store(panels, base + i * WIDTH, unit)
