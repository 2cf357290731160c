"""The change of variables u = Lᵀx that turns a QP into a nearest-point problem."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import leaf
from qpcorrect.linalg.panels import (
    panel_column,
    panel_product,
    subtract_combination,
)
from qpcorrect.linalg.simd import WIDTH, fma, load, splat, store
from qpcorrect.linalg.vectors import add_multiple, copy, dot, set_multiple

_LOST_PIVOT = 1e-11  # of its diagonal entry; with a smaller one, refinement would not converge


@leaf
def factorise(P: Array, ridge: Array, L: Array) -> bool:
    """Write the Cholesky factor of P + diag(ridge) into L (n, n), with 1/L_ii and Lᵀ above it.

    Returns False if a pivot is lost in the rounding of its diagonal entry.
    """
    for i in range(P.shape[0]):
        rest = L[i, i:]
        copy(rest, P[i, i:])
        subtract_combination(rest, L[i, :i], L)
        pivot = rest[0] + ridge[i]
        if not pivot > (_LOST_PIVOT * P[i, i] if ridge[i] == 0 else 0.1 * ridge[i]):
            return False
        reciprocal = 1 / np.sqrt(pivot)
        set_multiple(rest, reciprocal, rest)
        rest[0] = reciprocal
        for j in range(i + 1, P.shape[0]):
            L[j, i] = L[i, j]
    return True


@leaf
def solve_lower(L: Array, x: Array) -> None:
    for i in range(x.size):
        x[i] = (x[i] - dot(x[:i], L[i])) * L[i, i]


@leaf
def solve_upper(L: Array, x: Array) -> None:
    for i in range(x.size - 1, -1, -1):
        x[i] *= L[i, i]
        add_multiple(x, -x[i], L[i, :i])


@leaf
def transform_rows(L: Array, panels: Array, weights: Array) -> None:
    """Turn each row c into the unit vector along L⁻¹c, and note 1 / ‖L⁻¹c‖, or 0 if c is zero."""
    n = L.shape[0]
    for panel in range(panels.shape[0]):
        base, squares = panel * n * WIDTH, splat(0.0)
        for i in range(n):
            lanes = (panel_column(panels, panel, i) - panel_product(panels, panel, L[i, :i])) * L[
                i, i
            ]
            store(panels, base + i * WIDTH, lanes)
            squares = fma(lanes, lanes, squares)
        store(weights, panel * WIDTH, squares)
        for p in range(panel * WIDTH, (panel + 1) * WIDTH):
            weights[p] = 1 / np.sqrt(weights[p]) if weights[p] > 0 else 0.0
        for i in range(n):
            unit = panel_column(panels, panel, i) * load(weights, panel * WIDTH)
            store(panels, base + i * WIDTH, unit)
